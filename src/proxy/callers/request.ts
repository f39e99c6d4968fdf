/// <reference types="node" preserve="true" />
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { onAbort } from '../../model/async/time.js';
import { invalid } from '../../model/input/expect.js';
import { HUNG_UP } from '../call.js';
import { resolveOptions, type ProxyOptions, type ProxyTarget } from '../options.js';
import { relay } from '../relay.js';
import { callOf, expectRequest, expectsContinue, hasBody, ResponseReply } from './node-http.js';

const closings = new WeakMap<Socket, AbortSignal>();

/** Any number of pipelined requests can wait on one socket, so they share a listener. */
function closingOf(socket: Socket): AbortSignal {
  if (!closings.has(socket)) {
    const closing = new AbortController();
    socket.once('close', () => closing.abort());
    closings.set(socket, closing.signal);
  }
  return closings.get(socket)!;
}

/** Returns the way to unsubscribe. A pipelined response has no socket until its turn, and so hears of no close. */
function onHangUp({ socket }: IncomingMessage, response: ServerResponse, callback: () => void): () => void {
  if (socket.destroyed || response.destroyed || response.writableEnded) callback();
  const unsubscribe = onAbort(response.socket ? undefined : closingOf(socket), callback);
  response.on('close', callback);
  return () => {
    unsubscribe();
    response.off('close', callback);
  };
}

/**
 * Passes a request on to a pod and streams the response back. It resolves when that has ended, whether it went well or
 * not, and rejects only for a bad argument. An empty pool is answered with 503, a missing session with 404 and a
 * failed pod with 502.
 *
 * Hop-by-hop headers and trailers are dropped both ways, as are the request's `Authorization`, `Forwarded` and
 * `X-Forwarded-*`. `X-Forwarded-Host` and `X-Forwarded-Proto` say how the gateway was asked. Behind a load balancer
 * that ends TLS, pass its value on in `headers`. The caller's address is added to `X-Forwarded-For`, except by
 * `proxyFetch`, which does not know it and sends none.
 *
 * `Host` is the pod's address, because dev servers refuse names that they do not know. A `Location` with that address
 * becomes a path. No redirect is followed, and a request line that holds a whole URL counts for its path alone. A
 * header that you have set on the response wins over the pod's, except that `Set-Cookie` and `Vary` are added together.
 *
 * A hang-up arrives behind the request's body. With more than about 64 KiB of that unread, the caller keeps its pod or
 * its place in the queue until the pod reads on, or until a time-out. Once the response has ended, the rest of an
 * upload is dropped. With `tunnel`, a server that answers early and closes in the middle of a large upload sometimes
 * gives a 502, because the connection's reset overtakes its answer.
 *
 * A response with neither a length nor chunks ends when its connection closes. It is taken for whole unless its pod
 * turns out to be lost. To find out, the proxy opens one more connection and sends nothing. With `tunnel`, or a server
 * that is busy, that delays the end by 0.5 s.
 *
 * A GET, HEAD or OPTIONS with no body is sent once more if a reused connection fails. No other request is repeated. The
 * proxy speaks plain HTTP/1.1 to the pod.
 */
export async function proxy(
  target: ProxyTarget,
  request: IncomingMessage,
  response: ServerResponse,
  options: ProxyOptions = {},
): Promise<void> {
  const settings = resolveOptions(target, options);
  expectRequest(request);
  if (typeof response?.writeHead !== 'function') {
    throw invalid('response', "a response of node:http, such as Fastify's `reply.raw`", response);
  }
  const stop = new AbortController();
  const unsubscribe = onHangUp(request, response, () => stop.abort(HUNG_UP));
  const body = (): IncomingMessage => {
    // Node has sent the 100 already, unless the server listens for `checkContinue`.
    if (expectsContinue(request) && !(response as { _sent100?: boolean })._sent100) response.writeContinue();
    return request;
  };
  const call = hasBody(request) ? { ...callOf(request), body } : callOf(request);
  // Another listener, such as one that counts bytes, would let the body flow away while the call waits for its pod.
  if (call.body) request.pause();
  await relay(target, settings, { call, reply: new ResponseReply(response), stop });
  unsubscribe();
  // Many clients read no response until they have sent the whole body.
  if (call.body) request.resume();
}
