// When a failed request is sent again, and how long after.
import { sleep } from '../../model/async/time.js';
import { messageOf, PodOpsError, PoolClosedError, PoolConfigError, statusOf } from '../../model/errors.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';

/**
 * An API server that is starting answers 401 or 403 for a moment, so after an outage those are retried for this long.
 * Such an answer to another request can arrive after the watch is back, or come from a slower replica.
 */
export const SETTLING_MS = 10_000;

/** The request itself is at fault, so sending it again would change nothing. */
export function isNonRetryable(error: unknown): boolean {
  const status = statusOf(error);
  if (status === undefined) return error instanceof PoolConfigError || error instanceof PoolClosedError;
  // A status of 200 is a write that admission has altered.
  return status === 200 || (status >= 400 && status < 500 && ![408, 409, 410, 429].includes(status));
}

/** A 401 or a 403. An API server that is starting answers so too, until it has loaded its roles. */
export function isAuthError(error: unknown): boolean {
  return statusOf(error) === 401 || statusOf(error) === 403;
}

/** The error's message without its quoted names, which may hold any word. */
function wordingOf(error: unknown): string {
  return messageOf(error).replace(/"[^"]*"/g, '');
}

/** A 403 from a webhook or a policy. */
export function isPolicyRefusal(error: unknown): boolean {
  return statusOf(error) === 403 && /admission|policy|denied|violates/i.test(wordingOf(error));
}

/** A 401 or 403 that an API server could give while it is starting. It gives admission's verdicts only afterwards. */
export function mayBeFromStartUp(error: unknown): boolean {
  return isAuthError(error) && !isPolicyRefusal(error) && !/quota|blockOwnerDeletion/.test(wordingOf(error));
}

/** The request got no answer, or got one from a gateway that could not reach the API server. */
export function isUnreachable(error: unknown): boolean {
  const status = statusOf(error);
  return status === undefined ? !isNonRetryable(error) : status >= 502;
}

/** From half of the delay to all of it, so that clients that failed together do not return together. */
export function jittered(delayMs: number): number {
  return (delayMs * (1 + Math.random())) / 2;
}

/** The longest pause after the first failure. It doubles with each further failure, up to `maxMs`. */
export interface Backoff {
  readonly firstMs: number;
  readonly maxMs: number;
}

/** The pause after this many failures in a row. If the last error has a `Retry-After`, that comes on top. */
export function backoffMs({ firstMs, maxMs }: Backoff, failures: number, error?: unknown): number {
  const askedForMs = (error instanceof PodOpsError && error.retryAfterMs) || 0;
  return Math.min(askedForMs + jittered(Math.min(firstMs * 2 ** (failures - 1), maxMs)), MAX_DELAY_MS);
}

/** A `TypeError` is a mistake in the program, unless it is how `fetch` reports a broken connection. */
function isBug(error: unknown): boolean {
  return error instanceof TypeError && !/fetch|network|terminated/i.test(error.message);
}

const REQUEST_BACKOFF = { firstMs: 100, maxMs: 5000 };

/** The signal ends the retries, at once if they are between tries. It may drop the result of the last try. */
export async function retry<T>(
  task: () => Promise<T>,
  signal: AbortSignal,
  giveUp: (error: unknown, failures: number) => boolean,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    signal.throwIfAborted();
    try {
      return await task();
    } catch (error) {
      if (signal.aborted || isBug(error) || giveUp(error, failures)) throw error;
      await sleep(backoffMs(REQUEST_BACKOFF, failures, error), signal);
    } finally {
      signal.throwIfAborted();
    }
  }
}
