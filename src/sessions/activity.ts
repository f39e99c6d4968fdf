// Keeps one session from expiring while this replica uses it. A renewal covers every call that ends within a third of
// the idle time after it was sent, so most calls need no request. Only this replica's own renewals count for that,
// because it cannot tell how late it heard of another's.
import { afterUnref } from '../model/async/time.js';
import { MAX_DELAY_MS } from '../model/input/expect.js';
import { detached, jittered, retryAfterMs } from '../pool/internal.js';
import { RENEWAL_SHARE } from './record.js';

const FIRST_RETRY_MS = 50;
const MAX_RETRY_MS = 1000;

interface Deps {
  readonly idleMs: number;
  /** How long a reaper waits after an outage. A renewal has to be tried several times within it. */
  readonly graceMs: number;
  /** Makes one try, and says whether there was anything to renew. */
  readonly renew: () => Promise<boolean>;
  readonly warn: (problem: unknown) => void;
}

/** Its times are those of `performance.now()`. */
export class Activity {
  /** When the last renewal by this replica that is known to have landed was sent. */
  renewedAt = -Infinity;

  readonly #deps: Deps;
  #running = 0;
  #usedAt = -Infinity;
  #failures = 0;
  #isStopped = false;
  /** Present while the timer for the next try runs. */
  #cancel?: () => void;
  #isRenewing = false;
  #onSettled: (() => void)[] = [];

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether this replica's own calls are reason enough for the session to live. */
  get isInUse(): boolean {
    return performance.now() - this.#lastUse < this.#deps.idleMs;
  }

  /** Counts a call as running, until the callback that this returns is called. */
  begin(): () => void {
    this.#running++;
    this.touch();
    return () => {
      this.#running--;
      this.touch();
    };
  }

  touch(): void {
    this.#usedAt = performance.now();
    if (this.#isRenewing || this.#failures > 0) return;
    if (!this.#cancel || this.#isDue) detached(() => this.#review());
  }

  /** Resolves when every call so far is covered by a renewal. */
  settled(): Promise<void> {
    return this.#isDue ? new Promise((resolve) => this.#onSettled.push(resolve)) : Promise.resolve();
  }

  stop(): void {
    this.#isStopped = true;
    this.#review();
  }

  get #lastUse(): number {
    return this.#running > 0 ? performance.now() : this.#usedAt;
  }

  get #coveredUntil(): number {
    return this.renewedAt + this.#deps.idleMs * RENEWAL_SHARE;
  }

  get #isDue(): boolean {
    return !this.#isStopped && this.isInUse && this.#lastUse >= this.#coveredUntil;
  }

  #review(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    if (this.#isDue) return void this.#renew();
    this.#failures = 0;
    this.#onSettled.splice(0).forEach((resolve) => resolve());
    if (this.#running > 0) this.#reviewAfter(this.#coveredUntil - performance.now());
  }

  #reviewAfter(delayMs: number): void {
    if (this.#isStopped) return;
    this.#cancel = afterUnref(Math.min(Math.ceil(delayMs), MAX_DELAY_MS), () => this.#review());
  }

  async #renew(): Promise<void> {
    const { renew, graceMs, warn } = this.#deps;
    const sentAt = performance.now();
    this.#isRenewing = true;
    try {
      if (await renew()) this.renewedAt = sentAt;
      else this.#isStopped = true;
      this.#failures = 0;
      this.#isRenewing = false;
      this.#review();
    } catch (error) {
      this.#isRenewing = false;
      if (this.#failures === 0 && !this.#isStopped) warn(error);
      const backoffMs = Math.min(FIRST_RETRY_MS * 2 ** this.#failures++, graceMs / 4, MAX_RETRY_MS);
      this.#reviewAfter(retryAfterMs(error) + jittered(backoffMs));
    }
  }
}
