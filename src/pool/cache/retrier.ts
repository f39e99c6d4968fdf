// Retries a client's requests until they succeed or fail for good. It remembers the last failure to explain timeouts,
// and the last time that the API server was out of reach, because a server that is starting answers 401 or 403.
import { isNonRetryable, isUnreachable, mayBeFromStartUp, retry, SETTLING_MS } from '../runtime/retry.js';
import type { Reflector } from './reflector.js';

/** Can end the retries at an error that could be retried. */
type GiveUp = (error: unknown, failures: number) => boolean;

export class Retrier {
  readonly #reflector: Pick<Reflector, 'isSettled'>;
  #lastFailure?: { readonly error: unknown; readonly at: number };
  #unreachableAt = -Infinity;

  constructor(reflector: Pick<Reflector, 'isSettled'>) {
    this.#reflector = reflector;
  }

  run<T>(request: () => Promise<T>, signal: AbortSignal, giveUp?: GiveUp): Promise<T> {
    return this.#retry(request, signal, (error) => this.excuses(error), giveUp);
  }

  /** For a request that does not depend on the watch, so that the lack of one excuses nothing. */
  runUnwatched<T>(request: () => Promise<T>, signal: AbortSignal, giveUp?: GiveUp): Promise<T> {
    const isExcused = (error: unknown): boolean => this.#wasJustUnreachable && mayBeFromStartUp(error);
    return this.#retry(request, signal, isExcused, giveUp);
  }

  /** Every failed request is reported here, because a watch that lags is the last to learn that the server has gone. */
  readonly noteFailure = (error: unknown): void => {
    if (isUnreachable(error)) this.#unreachableAt = performance.now();
  };

  /** Whether this is a 401 or 403 from an API server that may be starting, and so is not to be believed yet. */
  excuses(error: unknown): boolean {
    return (!this.#reflector.isSettled || this.#wasJustUnreachable) && mayBeFromStartUp(error);
  }

  /** The last failure, if it came after `since`, which is a time of `performance.now()`. */
  failureSince(since: number): unknown {
    return this.#lastFailure && this.#lastFailure.at >= since ? this.#lastFailure.error : undefined;
  }

  get #wasJustUnreachable(): boolean {
    return performance.now() - this.#unreachableAt < SETTLING_MS;
  }

  #retry<T>(
    request: () => Promise<T>,
    signal: AbortSignal,
    isExcused: (error: unknown) => boolean,
    giveUp: GiveUp | undefined,
  ): Promise<T> {
    const isFinal: GiveUp = (error, failures) => {
      this.#lastFailure = { error, at: performance.now() };
      this.noteFailure(error);
      return isNonRetryable(error) ? !isExcused(error) : Boolean(giveUp?.(error, failures));
    };
    return retry(request, signal, isFinal);
  }
}
