// The signals for one command. They are sent in order through another shell, and wait until the command has started.
import { invalid } from '../../model/input/expect.js';
import { perform } from '../perform.js';
import { SIGNAL, SIGNAL_NUMBERS } from '../shell/operations/spawn.js';
import type { Origin } from '../shell/operations/stop.js';
import type { Target } from '../target.js';

export class Signals {
  readonly #over = new AbortController();
  readonly #waiting = new Set<string>();
  #deliver: ((name: string) => Promise<void>) | undefined;
  #sending: Promise<void> = Promise.resolve();

  /** Aborts once the command has ended. */
  get over(): AbortSignal {
    return this.#over.signal;
  }

  /** As in the kernel, a signal that is still waiting is not queued twice. */
  send(signal: unknown): void {
    if (typeof signal !== 'string' || !Object.hasOwn(SIGNAL_NUMBERS, signal)) {
      throw invalid('signal', "the name of a signal, such as 'SIGTERM' or 'SIGKILL'", signal);
    }
    this.#waiting.add(signal.slice('SIG'.length));
    this.#flush();
  }

  /** A signal that cannot be sent fails the call, which stops the command or else says that it may be running. */
  open(target: Target, { id, name, shellPid, timerPid, keeperPid }: Origin): void {
    this.#deliver = (signal) =>
      perform(target, { operation: SIGNAL, args: [signal, id, name, shellPid, timerPid, keeperPid] }).catch(
        (error: unknown) => target.abort(error),
      );
    this.#flush();
  }

  /** Resolves once no signal is on its way. */
  close(): Promise<void> {
    this.#over.abort();
    return this.#sending;
  }

  #flush(): void {
    this.#sending = this.#sending.then(async () => {
      for (const name of this.#waiting) {
        if (!this.#deliver || this.over.aborted) return;
        this.#waiting.delete(name);
        await this.#deliver(name);
      }
    });
  }
}
