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
