// Takes one call to a pod and its response back. The pod is held from the request's first byte to the response's last,
// and every way in which that can end passes through here once.
import { STATUS_CODES } from 'node:http';
import { finished } from 'node:stream/promises';
import { abortable } from '../model/async/time.js';
import { PoolConfigError, PoolError, type PoolErrorCode } from '../model/errors.js';
import { clientOf, type PodAccess } from '../model/pod-access.js';
import { expectAccess, type HeldPod } from '../model/pod-target.js';
import { HUNG_UP, type Call, type Refusal, type Reply } from './call.js';
import { routeTo } from './connections.js';
import { Exchange } from './exchange.js';
import type { ProxyTarget, Settings } from './options.js';

/** Any other failure is a 502. */
const STATUSES: Partial<Record<PoolErrorCode, number>> = {
  POOL_EXHAUSTED: 503,
  QUEUE_FULL: 503,
  POOL_CLOSED: 503,
  SESSION_NOT_FOUND: 404,
  INVALID_CONFIG: 500,
};
const RETRY_AFTER_SECONDS = '5';

function refusal(status: number): Refusal {
  const text = `${STATUS_CODES[status]}\n`;
  const headers = {
    'content-type': 'text/plain',
    'content-length': String(text.length),
    'cache-control': 'no-store',
  };
  return {
    status,
    text,
    headers: status === 503 ? { ...headers, 'retry-after': RETRY_AFTER_SECONDS } : headers,
  };
}

/** It never rejects. A caller that goes aborts `stop` with `HUNG_UP`. */
export async function relay(
  target: ProxyTarget,
  settings: Settings,
  { call, reply, stop }: { call: Call; reply: Reply; stop: AbortController },
): Promise<void> {
  const { signal } = stop;
  let client = clientOf(target);
  let hasBegun = false;

  async function pass(access: PodAccess): Promise<void> {
    signal.throwIfAborted();
    const exchange = new Exchange(routeTo(access, settings), call, settings);
    try {
      const answer = await abortable(exchange.send(), signal);
      const sink = reply.begin(answer);
      hasBegun = true;
      if (!sink) return;
      answer.body.pipe(sink, { end: false });
      await abortable(finished(answer.body, { writable: false }), signal);
      await abortable(exchange.confirmEnd(), signal);
      sink.end();
    } catch (error) {
      throw signal.aborted ? signal.reason : exchange.explain(error);
    } finally {
      exchange.close();
    }
  }

  /** If this rejected, `use` would hold up the 502 for seconds to find out whether the pod is lost. */
  async function work(pod: HeldPod): Promise<{ error: unknown } | undefined> {
    const access = expectAccess(pod);
    client = access.client;
    const unsubscribe = access.hold.onEnd(() =>
      stop.abort(access.hold.loss ?? new Error(`The hold on pod ${pod.name} ended before the response did.`)),
    );
    try {
      await pass(access);
      return undefined;
    } catch (error) {
      return { error };
    } finally {
      unsubscribe();
    }
  }

  try {
    signal.throwIfAborted();
    if (call.isBodyUsed) {
      throw new PoolConfigError(
        "The request's body has already been read, so it cannot be passed on. " +
          'Put the proxy before any middleware that parses bodies.',
      );
    }
    const failure = await ('use' in target ? target.use(work, { signal }) : work(target));
    if (failure) throw failure.error;
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown), { cause: thrown });
    const warn = (problem: unknown): void => client?.warn(problem);
    // This comes first, or an `onError` that answers by itself would end the body as if it were whole.
    if (hasBegun) reply.abort(error);
    if (signal.reason === HUNG_UP) return;
    new Promise((resolve) => resolve((settings.onError ?? warn)(error))).catch(warn);
    if (!hasBegun) reply.refuse(refusal((error instanceof PoolError && STATUSES[error.code]) || 502));
  }
}
