// One request to a pod and its response. The pod's code is not trusted, so whatever it sends is an answer or an error.
import { request as httpRequest, type ClientRequest, type IncomingMessage } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import { formatHost } from '../model/address.js';
import { PoolError } from '../model/errors.js';
import type { Answer, Call } from './call.js';
import type { Route } from './connections.js';
import { requestHeaders, responseHeaders } from './headers.js';
import type { Settings } from './options.js';

const SAFE_TO_REPEAT = ['GET', 'HEAD', 'OPTIONS'];
const PLAIN_TEXT = /^[\x20-\x7e]+$/;
const HINTS: Record<string, string> = {
  ECONNREFUSED: ' Check `port`. A server that listens only on localhost needs `tunnel: true`.',
  ETIMEDOUT:
    ' Allow the gateway in the NetworkPolicy, or pass `tunnel: true` if it runs outside the cluster.',
};

export class Exchange {
  readonly #route: Route;
  readonly #call: Call;
  readonly #settings: Settings;
  readonly #host: string;
  #request?: ClientRequest;
  #response?: IncomingMessage;
  #upload?: Readable | undefined;
  #upgraded?: Duplex;
  #isClosed = false;

  constructor(route: Route, call: Call, settings: Settings) {
    this.#route = route;
    this.#call = call;
    this.#settings = settings;
    this.#host = formatHost(route.host, route.port);
  }

  /** Resolves when the response's headers have come. */
  async send(): Promise<Answer> {
    const { method, body, upgrade } = this.#call;
    const response = await this.#attempt().catch((error: unknown) => {
      // The server may have closed an idle connection just as it was used again.
      const mayRepeat = this.#request?.reusedSocket && !body && SAFE_TO_REPEAT.includes(method);
      if (!mayRepeat || this.#isClosed) throw error;
      this.#route.agent.closeIdleConnections();
      return this.#attempt();
    });
    const { statusCode: status = 0, statusMessage = '' } = response;
    if (this.#upgraded ? !upgrade : status < 200 || status > 599) {
      throw new Error(`it answered with the status ${status}`);
    }
    return {
      status,
      statusText: PLAIN_TEXT.test(statusMessage) ? statusMessage : undefined,
      headers: responseHeaders(response, this.#host),
      body: this.#upgraded ?? response,
    };
  }

  /**
   * A body with no length and no chunks ends when its connection closes, which also happens when its pod dies. So it
   * counts as whole only if the server is still there, or the pod is not found to be lost.
   */
  async confirmEnd(): Promise<void> {
    const { headers, statusCode } = this.#response!;
    if (this.#upgraded || this.#call.method === 'HEAD' || statusCode === 204 || statusCode === 304) return;
    if (headers['content-length'] !== undefined || /chunked$/i.test(headers['transfer-encoding'] ?? ''))
      return;
    const { agent, hold, host, port } = this.#route;
    if (!(await agent.isServerAlive(host, port))) await hold.awaitVerdict(true);
  }

  /** Adds the pod and the port to an error of the connection. */
  explain(error: unknown): unknown {
    if (error instanceof PoolError || !(error instanceof Error)) return error;
    const { hold, port, isTunnel } = this.#route;
    const { code } = error as NodeJS.ErrnoException;
    const what = this.#response ? 'A bad or broken response from' : 'No response from';
    const hint = (!isTunnel && HINTS[code ?? '']) || '';
    const message = `${what} port ${port} of pod ${hold.pod.metadata.name}: ${error.message}.${hint}`;
    return Object.assign(new Error(message, { cause: error }), code && { code });
  }

  /** Keeps the connection for the next request only if both bodies have passed whole. */
  close(): void {
    this.#isClosed = true;
    this.#upload?.unpipe(this.#request);
    this.#upgraded?.destroy();
    if (this.#response?.complete && this.#request?.writableFinished) this.#response.unpipe().resume();
    else this.#request?.destroy();
  }

  #attempt(): Promise<IncomingMessage> {
    const { agent, host, port } = this.#route;
    const { method, body } = this.#call;
    const path = this.#settings.path ?? this.#call.path;
    const headers = requestHeaders(this.#call, this.#host, this.#settings.headers);
    return new Promise((resolve, reject) => {
      const request = httpRequest({ agent, host, port, method, path, headers });
      this.#request = request;
      request.on('response', (response) => resolve((this.#response = response)));
      request.on('upgrade', (response, socket, head) => {
        this.#upgraded = socket.on('error', () => {});
        if (head.length > 0) socket.unshift(head);
        resolve((this.#response = response));
      });
      request.on('error', (error) => {
        // Node would go on to end a body with no length as if it were whole.
        if (!this.#response?.complete) this.#response?.destroy(error);
        reject(error);
      });
      if (!body) return void request.end();
      this.#upload = body();
      if (!('content-length' in this.#call.headers || 'transfer-encoding' in this.#call.headers)) {
        // Servers give a `Request` a stream even if it has no body, and some workers take no chunks.
        this.#upload.once(
          'end',
          () => void (request.headersSent || request.removeHeader('transfer-encoding')),
        );
      } else if (this.#upload.readableLength === 0) {
        // An empty write sends the headers now. `flushHeaders()` would turn their bytes above 127 into UTF-8.
        request.write(Buffer.alloc(0));
      }
      this.#upload.pipe(request);
    });
  }
}
