// What a request and an upgrade have in common: an `IncomingMessage` to read, and a `ServerResponse` to write.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { invalid } from '../../model/input/expect.js';
import type { Answer, Call, Refusal, Reply } from '../call.js';
import { requestedPath } from '../paths.js';

/** These are added to what the gateway has set. Of any other header, the gateway's value wins over the pod's. */
const ADDED = ['set-cookie', 'vary'];

/** By shape, because frameworks and test runners have classes of their own. Only HTTP/2 has `authority`. */
export function expectRequest(request: IncomingMessage): void {
  if (typeof request?.pipe === 'function' && request.headers && request.socket && !('authority' in request))
    return;
  throw invalid(
    'request',
    "a request of node:http, such as Fastify's `request.raw` (proxyFetch takes a Request)",
    request,
  );
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

export function expectsContinue({ httpVersion, headers }: IncomingMessage): boolean {
  return httpVersion === '1.1' && /100-continue/i.test(headers.expect ?? '');
}

export function callOf(request: IncomingMessage): Call {
  const { method = 'GET', url = '/', headers, socket } = request;
  return {
    method,
    path: requestedPath(url, 'latin1'),
    headers,
    address: socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, ''),
    host: headers.host,
    scheme: 'encrypted' in socket ? 'https' : 'http',
    isBodyUsed: hasBody(request) && request.readableDidRead,
  };
}

export class ResponseReply implements Reply {
  readonly #response: ServerResponse;

  constructor(response: ServerResponse) {
    this.#response = response;
  }

  begin({ status, statusText, headers, body }: Answer): Writable {
    const response = this.#response;
    for (const [name, value] of Object.entries(headers)) {
      if (!response.hasHeader(name) || name === 'content-length') response.setHeader(name, value);
      else if (ADDED.includes(name)) response.appendHeader(name, value);
    }
    response.writeHead(status, statusText);
    // An empty write sends the headers now. `flushHeaders()` would turn their bytes above 127 into UTF-8.
    if (body.readableLength === 0 && !(body as IncomingMessage).complete) response.write(Buffer.alloc(0));
    return response;
  }

  abort(): void {
    const response = this.#response;
    try {
      // A body with no length and no chunks ends with its connection, so only a reset tells the caller of a failure.
      if (!response.chunkedEncoding && !response.hasHeader('content-length'))
        response.socket?.resetAndDestroy();
    } catch {
      // Only a plain TCP socket can be reset.
    }
    response.destroy();
  }

  /** The gateway may have answered by itself, from `onError`. If it does so later, that must not end the process. */
  refuse({ status, headers, text }: Refusal): void {
    const response = this.#response.on('error', () => {});
    if (!response.headersSent) response.writeHead(status, headers).end(text);
  }
}
