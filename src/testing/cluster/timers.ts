import { afterUnref } from '../../model/async/time.js';

/** The cluster's own delays. None keeps the process alive, and `close()` cancels them all. */
export class Timers {
  readonly #pending = new Set<() => void>();
  #closed = false;

  /** A delay of 0 calls back at once, so that a test with no delays never has to advance a fake clock. */
  after(delayMs: number, callback: () => void): () => void {
    if (delayMs === 0) callback();
    if (delayMs === 0 || delayMs === Infinity || this.#closed) return () => {};
    const clear = afterUnref(delayMs, () => {
      this.#pending.delete(clear);
      callback();
    });
    this.#pending.add(clear);
    return () => {
      if (this.#pending.delete(clear)) clear();
    };
  }

  close(): void {
    this.#closed = true;
    this.#pending.forEach((clear) => clear());
    this.#pending.clear();
  }
}
