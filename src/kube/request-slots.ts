export const MAX_REQUESTS = 64;

/**
 * Bounds the requests in flight, first come first served. An agent's `maxSockets` is not enough: it does not count
 * a connection that a proxy is still opening, and it opens sockets for queued requests that were given up.
 */
export class RequestSlots {
  #free = MAX_REQUESTS;
  readonly #waiting = new Set<() => void>();

  /** Calls `start` once there is room. Returns the way to leave, the queue or the slot, which is to be called once. */
  enter(start: () => void): () => void {
    if (this.#free > 0) {
      this.#free--;
      start();
    } else {
      this.#waiting.add(start);
    }
    return () => {
      // Later, so that requests that are given up together are all out of the queue first.
      if (!this.#waiting.delete(start)) queueMicrotask(() => this.#handOn());
    };
  }

  #handOn(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}
