// Runs the user's `validate`. Each rejection costs a pod, so a run of them slows the client to one try at a time, with
// growing pauses, until a pod passes. A check runs to its verdict even if its caller leaves, since the pod may be good.
import { abortable, afterUnref, onAbort } from '../../model/async/time.js';
import type { Basics } from '../config/basics.js';
import type { LeaseState } from '../lease/lease-state.js';
import { detached } from '../runtime/detached.js';
import { backoffMs } from '../runtime/retry.js';

const REJECTIONS_BEFORE_BACKOFF = 3;
const BACKOFF = { firstMs: 250, maxMs: 10_000 };
/** Stands in for a timeout of `Infinity`, so that a `validate` that never settles cannot hold its pod for ever. */
const LIMIT_FOR_INFINITY_MS = 60_000;

export class Validator {
  /** How many pods in a row were rejected. */
  rejections = 0;
  lastRejection?: { readonly at: number; readonly cause: unknown };
  isPaused = false;
  /** The leases for which `validate` has not answered yet, with when it was called, the oldest first. */
  readonly running = new Map<LeaseState, number>();

  readonly #basics: Basics;
  readonly #onResume: () => void;
  #cancelPause = (): void => {};

  /** `onResume` runs when a pause ends. */
  constructor(basics: Basics, onResume: () => void) {
    this.#basics = basics;
    this.#onResume = onResume;
    // The checks that are under way are aborted, and their pods go back to the pool.
    onAbort(basics.closing, () => this.running.forEach((_, held) => held.revoke('closed')));
  }

  get isBackingOff(): boolean {
    return this.rejections >= REJECTIONS_BEFORE_BACKOFF;
  }

  /** Ends the lease unless the pod passes. `timeoutMs` is the caller's. */
  async check(held: LeaseState, timeoutMs: number): Promise<void> {
    const { validate } = this.#basics.settings;
    if (!validate) return;
    const limitMs = this.#limitFor(timeoutMs);
    const cancel = afterUnref(limitMs, () => {
      const late = new Error(`\`validate\` gave no answer within ${limitMs} ms (\`validateTimeoutMs\`).`);
      this.#reject(late);
      held.revoke('expired', late);
    });
    this.running.set(held, performance.now());
    try {
      if (await abortable((async () => validate(held.lease))(), held.lost.signal)) return this.#accept();
      this.#reject(undefined);
    } catch (error) {
      if (held.loss) return;
      this.#basics.warn(error);
      this.#reject(error);
    } finally {
      cancel();
      this.running.delete(held);
    }
    held.discardInBackground();
  }

  #limitFor(timeoutMs: number): number {
    const { validateTimeoutMs, acquireTimeoutMs } = this.#basics.settings;
    const finite = (limitMs: number): number => (limitMs === Infinity ? LIMIT_FOR_INFINITY_MS : limitMs);
    return validateTimeoutMs ?? Math.max(finite(timeoutMs), finite(acquireTimeoutMs));
  }

  #accept(): void {
    this.#cancelPause();
    this.isPaused = false;
    this.rejections = 0;
  }

  #reject(cause: unknown): void {
    this.rejections++;
    this.lastRejection = { at: performance.now(), cause };
    if (!this.isBackingOff || this.isPaused) return;
    this.isPaused = true;
    const pauseMs = backoffMs(BACKOFF, this.rejections - REJECTIONS_BEFORE_BACKOFF + 1);
    const resume = (): void => {
      this.isPaused = false;
      this.#onResume();
    };
    this.#cancelPause = detached(() => afterUnref(pauseMs, resume));
  }
}
