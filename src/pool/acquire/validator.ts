// Runs the user's `validate`. Each rejection costs a pod, so a run of them slows the client to one try at a time, with
// growing pauses, until a pod passes. A check runs to its verdict even if its caller leaves, since the pod may be good.
import { abortable, afterUnref } from '../../model/async/time.js';
import type { Settings } from '../config/options.js';
import type { LeaseState } from '../lease/lease-state.js';
import { detached } from '../runtime/detached.js';
import { jittered } from '../runtime/retry.js';

const REJECTIONS_BEFORE_BACKOFF = 3;
const MAX_PAUSE_MS = 10_000;
/** Stands in for a timeout of `Infinity`, so that a `validate` that never settles cannot hold its pod for ever. */
const LIMIT_FOR_INFINITY_MS = 60_000;

type Options = Pick<Settings, 'validate' | 'validateTimeoutMs' | 'acquireTimeoutMs'>;

export class Validator {
  /** How many pods in a row were rejected. */
  rejections = 0;
  lastRejection?: { readonly at: number; readonly cause: unknown };
  isPaused = false;
  /** The leases for which `validate` has not answered yet, with when it was called, the oldest first. */
  readonly running = new Map<LeaseState, number>();

  readonly #options: Options;
  readonly #warn: (problem: unknown) => void;
  readonly #onResume: () => void;
  #cancelPause = (): void => {};

  /** `onResume` runs when a pause ends. */
  constructor(options: Options, warn: (problem: unknown) => void, onResume: () => void) {
    this.#options = options;
    this.#warn = warn;
    this.#onResume = onResume;
  }

  get isBackingOff(): boolean {
    return this.rejections >= REJECTIONS_BEFORE_BACKOFF;
  }

  /** Ends the lease unless the pod passes. `timeoutMs` is the caller's. */
  async check(held: LeaseState, timeoutMs: number): Promise<void> {
    const { validate } = this.#options;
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
      if (held.lost.signal.aborted) return;
      this.#warn(error);
      this.#reject(error);
    } finally {
      cancel();
      this.running.delete(held);
    }
    held.discardInBackground();
  }

  /** Aborts the checks that are under way. Their pods go back to the pool. */
  close(): void {
    this.#cancelPause();
    for (const held of this.running.keys()) held.revoke('closed');
  }

  #limitFor(timeoutMs: number): number {
    const { validateTimeoutMs, acquireTimeoutMs } = this.#options;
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
    const pauseMs = Math.min(250 * 2 ** (this.rejections - REJECTIONS_BEFORE_BACKOFF), MAX_PAUSE_MS);
    const resume = (): void => {
      this.isPaused = false;
      this.#onResume();
    };
    this.#cancelPause = detached(() => afterUnref(jittered(pauseMs), resume));
  }
}
