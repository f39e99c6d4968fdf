/// <reference types="node" preserve="true" />
import { ServerResponse, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { PassThrough, type Duplex, type Readable, type Writable } from 'node:stream';
import { afterUnref } from '../../model/async/time.js';
import { invalid } from '../../model/input/expect.js';
import { HUNG_UP, type Answer, type Refusal, type Reply } from '../call.js';
import { pairsOf } from '../headers.js';
import { resolveOptions, type ProxyOptions, type ProxyTarget } from '../options.js';
import { relay } from '../relay.js';
import { callOf, expectRequest, expectsContinue, hasBody, ResponseReply } from './node-http.js';
import { bodyAfterUpgrade } from './upgrade-body.js';

/** Once one side has closed, the other has this long to do the same. */
const LINGER_MS = 2000;
/** TCP then finds a caller that has vanished, which would otherwise hold its pod for ever. */
const KEEP_ALIVE_MS = 30_000;
/** A socket that is not being read hears of no reset until it is written to, so it gets an empty write this often. */
const PROBE_MS = 5000;
/** Later requests on such a connection would reach the pod without passing the gateway's checks. */
const CARRIES_HTTP = /(^|,)\s*(h2c?|http|tls)\b/i;

function probeWhilePaused(socket: Socket): void {
  let cancel = afterUnref(PROBE_MS, function probe(): void {
    cancel = afterUnref(PROBE_MS, probe);
    if (socket.isPaused() && socket.writable && socket.writableLength === 0) socket.write(Buffer.alloc(0));
  });
  socket.once('close', () => cancel());
}

/** After an upgrade the server has let go of the socket, so all of its upkeep is done here. */
class SocketReply implements Reply {
  readonly #request: IncomingMessage;
  readonly #socket: Socket;
  /** Reading ahead into this shows a caller that hangs up while it waits for a pod. */
  readonly #input = new PassThrough();
  #isUpgraded = false;
  #plain?: ResponseReply;

  constructor(request: IncomingMessage, socket: Socket, head: Buffer, onHangUp: () => void) {
    this.#request = request;
    this.#socket = socket;
    const linger = (): void => {
      const cancel = afterUnref(LINGER_MS, () => socket.destroy());
      socket.once('close', cancel);
    };
    socket.on('error', onHangUp).once('close', onHangUp);
    socket.once('end', () => (this.#isUpgraded ? linger() : socket.destroy()));
    socket.once('finish', () => {
      // Closing with input unread would reset the connection, and the caller could lose the last bytes.
      socket.unpipe().resume();
      linger();
    });
    socket.setKeepAlive?.(true, KEEP_ALIVE_MS);
    this.#input.write(head);
    socket.pipe(this.#input);
    if (socket.destroyed || socket.readableEnded) {
      socket.destroy();
      onHangUp();
    } else probeWhilePaused(socket);
  }

  /** Reads ahead, and returns what starts the body once the pod is there. */
  openBody(): () => Readable {
    const body = bodyAfterUpgrade(this.#request, this.#input, () => this.abort());
    return () => {
      if (expectsContinue(this.#request)) this.#socket.write('HTTP/1.1 100 Continue\r\n\r\n');
      return body;
    };
  }

  begin(answer: Answer): Writable {
    if (answer.status !== 101) return this.#respond().begin(answer);
    this.#isUpgraded = true;
    const lines = pairsOf(answer.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    this.#socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1');
    this.#input.pipe(answer.body as Duplex);
    return this.#socket;
  }

  abort(): void {
    this.#plain?.abort();
    this.#socket.destroy();
  }

  refuse(refused: Refusal): void {
    if (this.#socket.writable) this.#respond().refuse(refused);
  }

  /** An ordinary response, after which the connection closes. */
  #respond(): ResponseReply {
    const socket = this.#socket;
    const response = new ServerResponse(this.#request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.once('finish', () => socket.end());
    socket.on('drain', () => response.emit('drain'));
    return (this.#plain = new ResponseReply(response));
  }
}

/**
 * Passes a WebSocket, or another upgrade, on to a pod. It takes the arguments of a server's `upgrade` event, and
 * resolves when the connection has ended. Failures are answered as {@link proxy} answers them.
 *
 * Node gives every request with an `Upgrade` header to the `upgrade` listener, and Java's `HttpClient` offers HTTP/2
 * that way by default. This serves that offer as a plain request, because later requests would bypass your checks. It
 * does the same with any upgrade that has a body.
 */
export async function proxyUpgrade(
  target: ProxyTarget,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
  options: ProxyOptions = {},
): Promise<void> {
  const settings = resolveOptions(target, options);
  expectRequest(request);
  if (typeof socket?.unpipe !== 'function') throw invalid('socket', "the `upgrade` event's socket", socket);
  if (!Buffer.isBuffer(head)) throw invalid('head', "the `upgrade` event's Buffer", head);

  const stop = new AbortController();
  const reply = new SocketReply(request, socket as Socket, head, () => stop.abort(HUNG_UP));
  const { upgrade = '' } = request.headers;
  const call = callOf(request);
  if (hasBody(request)) Object.assign(call, { body: reply.openBody() });
  else if (!CARRIES_HTTP.test(upgrade)) Object.assign(call, { upgrade });
  return relay(target, settings, { call, reply, stop });
}
