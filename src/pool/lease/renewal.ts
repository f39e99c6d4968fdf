// Keeps one claim from expiring while its pod is in use. A renewal covers all use within a period after it was sent,
// so most of a session's calls need no request. A lease is one long use. A failed renewal is retried for as long as it
// is needed, because a holder never gives up a pod just because the API server is away.
import { afterUnref } from '../../model/async/time.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import { detached } from '../runtime/detached.js';
import { backoffMs } from '../runtime/retry.js';
import type { Decision } from './claim-writer.js';
import type { RenewalTerms, Renewer } from './renewer.js';

/** A claim is renewed this often, as a share of the time for which its pod is kept. */
export const RENEWAL_SHARE = 1 / 3;
const BACKOFF = { firstMs: 100, maxMs: 2000 };

/** Its times are those of `performance.now()`. */
export class Renewal {
  /** When this client's last write that is known to have landed was sent. No reaper's count began before that. */
  renewedAt: number;
  /** The latest trouble, if there has been any since the last renewal landed. */
  trouble?: unknown;

  readonly #deps: { readonly renewer: Renewer; readonly warn: (problem: unknown) => void };
  readonly #terms: RenewalTerms;
  #running = 0;
  #usedAt = -Infinity;
  #isStopped = false;
  /** Present while a renewal is due, and resolves when it no longer is. */
  #renewing?: Promise<void>;
  /** Ends the wait for the next renewal, or the pause before the next try. */
  #endWait?: () => void;

  constructor(
    deps: { renewer: Renewer; warn: (problem: unknown) => void },
    terms: RenewalTerms,
    renewedAt: number,
  ) {
    this.#deps = deps;
    this.#terms = terms;
    this.renewedAt = renewedAt;
  }

  /** Whether this client's own use is reason enough for the pod to be kept. */
  get isInUse(): boolean {
    return performance.now() - this.#lastUse < this.#terms.periodMs / RENEWAL_SHARE;
  }

  /** Counts the pod as in use, until the callback that this returns is called. */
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
    this.check();
  }

  /** Renews the claim if that has become due. */
  check(): void {
    if (!this.#renewing && (!this.#endWait || this.#isDue)) detached(() => this.#review());
  }

  /** Resolves when all use so far is covered by a renewal. */
  async settled(): Promise<void> {
    while (this.#renewing) await this.#renewing;
  }

  stop(): void {
    this.#isStopped = true;
    this.#endWait?.();
  }

  get #lastUse(): number {
    return this.#running > 0 ? performance.now() : this.#usedAt;
  }

  get #isDue(): boolean {
    if (this.#isStopped || !this.isInUse) return false;
    const { periodMs, mustRecord } = this.#terms;
    return this.#lastUse >= this.renewedAt + periodMs || Boolean(mustRecord?.(this.#lastUse));
  }

  #review(): void {
    this.#endWait?.();
    this.#endWait = this.#renewing = undefined;
    if (this.#isDue) this.#renewing = this.#renew().then(() => this.#review());
    else if (this.#running > 0 && !this.#isStopped) {
      const leftMs = Math.ceil(this.renewedAt + this.#terms.periodMs - performance.now());
      this.#endWait = afterUnref(Math.min(leftMs, MAX_DELAY_MS), () => this.#review());
    }
  }

  async #renew(): Promise<void> {
    const backoff = { ...BACKOFF, maxMs: Math.min(this.#terms.marginMs / 3, BACKOFF.maxMs) };
    const onTrouble = (error: unknown): void => {
      if (this.trouble === undefined && !this.#isStopped) this.#deps.warn(error);
      this.trouble = error;
    };
    // The write that this one conflicts with may have recorded the same use.
    let wasDue = true;
    const decide: Decision = (own) => {
      wasDue = this.#isDue;
      return wasDue ? this.#terms.decide(own) : undefined;
    };
    for (let failures = 1; this.#isDue; failures++) {
      try {
        const sentAt = await this.#deps.renewer.send({ ...this.#terms, decide }, onTrouble);
        if (sentAt === undefined && wasDue) this.stop();
        [this.renewedAt, this.trouble] = [sentAt ?? this.renewedAt, undefined];
        return;
      } catch (error) {
        await new Promise<void>((resolve) => {
          this.#endWait = resolve;
          afterUnref(backoffMs(backoff, failures, error), resolve);
        });
      }
    }
  }
}
