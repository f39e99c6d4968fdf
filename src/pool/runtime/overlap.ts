import { afterUnref, onAbort } from '../../model/async/time.js';
import { PodOpsError } from '../../model/errors.js';

export interface OverlapOptions {
  /** How long to wait for a reply before sending a copy. */
  readonly everyMs: number;
  /** Aborts the requests in flight. */
  readonly signal: AbortSignal;
  /** Runs before each copy, and says whether to send it. */
  readonly mayRepeat: () => boolean;
}

/** Made once, because creating an error for each request would cost a stack trace each time. */
const ANSWERED = new Error('Another copy of the request was answered.');

/**
 * Sends a request that is safe to repeat, and copies of it while no reply has come. The first reply wins. The original
 * is never cut short, because it may be slow (behind a webhook) and not lost. Each copy replaces the copy before it.
 */
export function overlap<T>(
  request: (signal: AbortSignal) => Promise<T>,
  { everyMs, signal, mayRepeat }: OverlapOptions,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const inFlight = new Set<AbortController>();
    let copy: AbortController | undefined;

    function finish(reason: unknown): void {
      cancel();
      unsubscribe();
      inFlight.forEach((each) => each.abort(reason));
      inFlight.clear();
    }

    function send(): AbortController {
      const controller = new AbortController();
      const settleWith =
        <V>(settle: (value: V) => void) =>
        (value: V): void => {
          if (!inFlight.delete(controller)) return;
          finish(ANSWERED);
          settle(value);
        };
      inFlight.add(controller);
      request(controller.signal).then(settleWith(resolve), settleWith(reject));
      return controller;
    }

    function repeat(): void {
      if (!mayRepeat()) return;
      if (copy && inFlight.delete(copy)) copy.abort(new PodOpsError(`No reply came within ${everyMs} ms.`));
      copy = send();
      cancel = afterUnref(everyMs, repeat);
    }

    signal.throwIfAborted();
    let cancel = afterUnref(everyMs, repeat);
    const unsubscribe = onAbort(signal, () => {
      finish(signal.reason);
      reject(signal.reason);
    });
    send();
  });
}
