// Each start that fails costs a pod. So a key whose starts keep failing, on any replica, waits longer before each one.
import { afterUnref } from '../model/async/time.js';
import { detached } from '../pool/runtime/detached.js';
import { backoffMs } from '../pool/runtime/retry.js';

const BACKOFF = { firstMs: 250, maxMs: 10_000 };
const MEMORY_MS = 60_000;

export interface FailedStart {
  /** The id in the start's record. */
  readonly id: string;
  /** How many starts have failed in a row. */
  readonly count: number;
  /** When the next may begin, by `performance.now()`. */
  readonly retryAt: number;
  /** The latest error, if one of those starts was this replica's. */
  cause: unknown;
  readonly cancelTimer: () => void;
}

export class FailedStarts {
  readonly #byKey = new Map<string, FailedStart>();

  get(key: string): FailedStart | undefined {
    return this.#byKey.get(key);
  }

  /** A replica's own start is noted twice, because its record comes back through the cache. */
  note({ key, id }: { key: string; id: string }, cause?: unknown): void {
    const last = this.get(key);
    if (last?.id === id) return void (last.cause = cause ?? last.cause);
    this.forget(key);
    const count = (last?.count ?? 0) + 1;
    const retryAt = performance.now() + backoffMs(BACKOFF, count);
    const cancelTimer = detached(() => afterUnref(MEMORY_MS, () => this.forget(key)));
    this.#byKey.set(key, { id, count, retryAt, cause: cause ?? last?.cause, cancelTimer });
  }

  clear(): void {
    for (const key of this.#byKey.keys()) this.forget(key);
  }

  forget(key: string): void {
    this.get(key)?.cancelTimer();
    this.#byKey.delete(key);
  }
}
