// Delivers events and warnings to a user's listeners. A listener that throws cannot harm the code that emits.
import createDebug from 'debug';
import type { EventEmitter } from 'eventemitter3';
import { messageOf } from '../../model/errors.js';
import { detached } from './detached.js';
import { guardListeners, listenerError } from './guarded-listeners.js';
import { isNonRetryable } from './retry.js';

const debug = createDebug('kube-idle-pool:warning');

/** Maps each event's name to its listeners' arguments. */
type EventMap<Events> = Record<keyof Events, unknown[]> & { warning: [error: Error] };

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown });
}

export class EventBus<Events extends EventMap<Events>> {
  /** How often each event has been emitted. */
  readonly counts: Partial<Record<keyof Events, number>> = {};
  readonly #emitter: EventEmitter;
  readonly #stopped: AbortSignal;
  #hasWarnedProcess = false;

  /** Warnings end when `stopped` aborts, because stopping fails every request that is still in flight. */
  constructor(emitter: EventEmitter<Events>, stopped: AbortSignal) {
    this.#emitter = emitter as unknown as EventEmitter;
    this.#stopped = stopped;
    guardListeners(emitter, (name, cause) => {
      const error = listenerError(name, cause);
      if (name === 'warning') debug('%s', error.message);
      else this.warn(error);
    });
  }

  /** Says whether the event had a listener. */
  emit<Name extends keyof Events & string>(name: Name, ...args: Events[Name]): boolean {
    this.counts[name] = (this.counts[name] ?? 0) + 1;
    return this.#emitter.emit(name, ...args);
  }

  /** Reports trouble in the background. With no listener, a Role that lacks `delete` would leak every pod in silence. */
  readonly warn = (problem: unknown): void => {
    const error = asError(problem);
    this.#warn(error, isNonRetryable(error) || isNonRetryable(error.cause));
  };

  /** The same as `warn`, for a mistake in the program or a loss of data, which has to be heard with no listener too. */
  insist(message: string, cause?: unknown): void {
    this.#warn(new Error(message, cause === undefined ? {} : { cause }), true);
  }

  #warn(error: Error, mustBeHeard: boolean): void {
    if (this.#stopped.aborted) return;
    debug('%s', error.message);
    const wasHeard = detached(() => this.emit('warning', ...([error] as Events['warning'])));
    if (wasHeard || this.#hasWarnedProcess || !mustBeHeard) return;
    this.#hasWarnedProcess = true;
    process.emitWarning(error.message, 'KubeIdlePoolWarning');
  }
}
