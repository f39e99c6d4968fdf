// Lets an operation in the fake wait for a process or a port with no timer, so that it works under a fake clock.
import { nextCall } from '../../model/async/time.js';

export class Changes {
  readonly #waiting = new Set<() => void>();

  notify(): void {
    for (const wake of this.#waiting) wake();
  }

  async until(condition: () => boolean, signal: AbortSignal): Promise<void> {
    const subscribe = (wake: () => void): (() => void) => (
      this.#waiting.add(wake),
      () => this.#waiting.delete(wake)
    );
    while (!condition()) {
      signal.throwIfAborted();
      await nextCall(subscribe, Infinity, signal);
    }
  }
}
