// Repeats a request that changes nothing for as long as its connection fails, until the call itself is ended.
import { sleep } from '../../model/async/time.js';
import { ExecError, statusOf } from '../../model/errors.js';
import type { Target } from '../target.js';

const PAUSE_MS = { first: 100, most: 2_000 };
/** An API server that has just started denies requests until it has read its roles. */
const WARM_UP_MS = 10_000;

export async function reconnecting<T>(target: Target, request: () => Promise<T>): Promise<T> {
  let outageAt = -Infinity;
  for (let pauseMs = PAUSE_MS.first; ; pauseMs = Math.min(2 * pauseMs, PAUSE_MS.most)) {
    const sentAt = performance.now();
    try {
      return await request();
    } catch (error) {
      if (target.signal.aborted || !(error instanceof ExecError)) throw error;
      const now = performance.now();
      const status = (error.reason === 'refused' && statusOf(error.cause)) || 0;
      if (error.reason === 'disconnected' || status === 429 || status >= 500) outageAt = now;
      else if ((status !== 401 && status !== 403) || now - outageAt > WARM_UP_MS) throw error;
      if (now - sentAt > WARM_UP_MS) pauseMs = PAUSE_MS.first;
    }
    await sleep(pauseMs, target.signal);
  }
}
