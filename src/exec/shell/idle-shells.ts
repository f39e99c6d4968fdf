// Bounds the idle shells of one client, in number and in time. Each costs a socket here, and some on the API server.
import { afterUnref } from '../../model/async/time.js';
import type { Shell } from './shell.js';

const MAX_IDLE_PER_CLIENT = 128;
const IDLE_MS = 30_000;

export class IdleShells {
  /** The way to cancel each shell's timer. The shell that has been idle longest comes first. */
  readonly #timers = new Map<Shell, () => void>();

  /** The shell is closed when its time or its place is up. It gets more time for as long as `isAwaited` says so. */
  add(shell: Shell, isAwaited: () => boolean): void {
    const wait = (): void => {
      this.#timers.set(
        shell,
        afterUnref(IDLE_MS, () => (isAwaited() ? wait() : shell.close())),
      );
    };
    wait();
    if (this.#timers.size > MAX_IDLE_PER_CLIENT) this.#timers.keys().next().value!.close();
  }

  delete(shell: Shell): void {
    this.#timers.get(shell)?.();
    this.#timers.delete(shell);
  }
}
