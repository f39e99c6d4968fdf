// One HTTP request and its reply, within the time limits and the limit on requests in flight.
import createDebug from 'debug';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { PodOpsError } from '../../model/errors.js';
import { Limiter } from '../../model/async/limiter.js';
import { after, afterUnref, onAbort } from '../../model/async/time.js';
import type { Connection } from '../config/credential-cache.js';
import { disconnected, unanswered, type ApiCall } from './api-call.js';
import { MAX_REQUESTS, type Timeouts } from './limits.js';

const debug = createDebug('kube-idle-pool:kube');

/** Some proxies hold a watch's headers back until its first event or its end, which comes within 30 s. */
const HELD_HEADERS_MS = 30_000;

export interface ExchangeOptions {
  readonly kind: 'call' | 'stream';
  readonly signal: AbortSignal | undefined;
  readonly unref?: boolean;
}

export interface Reply {
  readonly response: IncomingMessage;
  /** Empty for a stream that opened, whose body is still to be read. */
  readonly text: string;
}

export function succeeded({ statusCode = 0 }: IncomingMessage): boolean {
  return statusCode >= 200 && statusCode < 300;
}

export class Exchanges {
  readonly #timeouts: Timeouts;
  /**
   * An agent's `maxSockets` is not enough. It does not count a connection that a proxy is still opening, and it opens
   * sockets for queued requests that were abandoned.
   */
  readonly #limiter = new Limiter(MAX_REQUESTS);
  /** For each request that is queued, in flight or streaming, the function that fails it. */
  readonly #unfinished = new Set<(why: string) => void>();

  constructor(timeouts: Timeouts) {
    this.#timeouts = timeouts;
  }

  failAll(why: string): void {
    this.#unfinished.forEach((giveUp) => giveUp(why));
  }

  run(call: ApiCall, url: URL, { agents, headers }: Connection, options: ExchangeOptions): Promise<Reply> {
    const { kind, signal, unref } = options;
    // Given a string, Node would encode the headers as UTF-8 along with it, and their values are bytes already.
    const payload = call.body === undefined ? undefined : Buffer.from(JSON.stringify(call.body));
    const allHeaders = payload
      ? {
          ...headers,
          'content-type': call.contentType ?? 'application/json',
          // Without a length, Node sends a DELETE's body unframed, and the server would not see the guard.
          'content-length': String(payload.length),
        }
      : headers;

    return new Promise((resolve, reject) => {
      let request: ClientRequest | undefined;
      const undo: (() => void)[] = [];
      const finish = (): boolean => {
        const first = this.#unfinished.delete(giveUp);
        if (first) undo.forEach((each) => each());
        return first;
      };
      const fail = (error: unknown): void => {
        if (!finish()) return;
        debug('%s %s: given up', call.method, call.path);
        reject(error);
        request?.destroy();
      };
      const giveUp = (why: string): void => fail(unanswered(call, why));
      const onBreak = (cause: unknown): void => fail(disconnected(call, url.origin, cause));
      const onCallerGone = (): void => {
        fail(signal?.reason);
        // A PodOpsError as the reason means that the caller's own timeout ran out, so the connection was silent.
        if (request && signal?.reason instanceof PodOpsError) agents.dropIdleSockets();
      };

      const { requestMs, writeMs } = this.#timeouts;
      const schedule = unref ? afterUnref : after;
      const timeOut = (limitMs: number): void => {
        giveUp(`no reply from ${agents.server} in ${limitMs} ms (\`requestTimeoutMs\`)`);
        agents.dropIdleSockets();
      };
      let cancelTimeout = schedule(requestMs, () => {
        const extendTo = (limitMs: number): void =>
          void (cancelTimeout = schedule(limitMs - requestMs, () => timeOut(limitMs)));
        if (kind === 'stream' && request?.writableFinished) return extendTo(requestMs + HELD_HEADERS_MS);
        if (call.method === 'GET' || writeMs <= requestMs) return timeOut(requestMs);
        // Whatever silenced this socket has probably silenced the idle ones, and each would cost another timeout.
        agents.dropIdleSockets();
        extendTo(writeMs);
      });

      const onResponse = (response: IncomingMessage): void => {
        debug('%s %s: %d', call.method, call.path, response.statusCode);
        response.setEncoding('utf8').on('error', onBreak);
        if (kind === 'stream' && succeeded(response)) {
          cancelTimeout();
          response.on('close', finish);
          return resolve({ response, text: '' });
        }
        let text = '';
        response.on('data', (chunk: string) => (text += chunk));
        response.on('end', () => finish() && resolve({ response, text }));
      };
      const start = (): void => {
        try {
          request = agents.request(kind, call.method, url, allHeaders);
          if (unref) request.on('socket', (socket) => socket.unref());
          request.on('error', onBreak).on('response', onResponse).end(payload);
        } catch (cause) {
          queueMicrotask(() => onBreak(cause));
        }
      };

      this.#unfinished.add(giveUp);
      undo.push(() => cancelTimeout(), onAbort(signal, onCallerGone));
      if (kind === 'call') undo.push(this.#limiter.enter(start));
      else start();
    });
  }
}
