// Opens a WebSocket to a pod's subresource, with the credentials, proxy and TLS settings of every other request.
// This module loads the `ws` package, so it is itself imported only on first use.
import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { after, afterUnref, onAbort } from '../../model/async/time.js';
import { isRecord } from '../../model/input/expect.js';
import type { Connection } from '../config/credential-cache.js';
import { disconnected, parseJson, refused, unanswered, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { MAX_HEADER_BYTES } from '../http/limits.js';

/** Well below the 60 s after which common load balancers drop a silent connection. */
const PING_INTERVAL_MS = 15_000;
const MAX_REFUSAL_CHARACTERS = 65_536;
/** The API server sends at most 32 KiB in a message. */
const MAX_MESSAGE_BYTES = 16 * 2 ** 20;

export interface Upgrade extends Access {
  readonly path: string;
  /** The subprotocols to offer, the preferred one first. */
  readonly protocols: readonly string[];
}

/**
 * Resolves with a socket that is paused, so that no message is lost before the caller listens. The socket is dropped
 * when `signal` aborts or the API client is closed. Every failure of an open socket ends in its `close` event.
 */
export function openWebSocket(api: ApiServer, upgrade: Upgrade, signal: AbortSignal): Promise<WebSocket> {
  return api.withConnection((connection) => handshake(api, upgrade, connection, signal), signal);
}

function handshake(
  api: ApiServer,
  upgrade: Upgrade,
  { agents, headers, anonymous }: Connection,
  signal: AbortSignal,
): Promise<WebSocket> {
  signal.throwIfAborted();
  api.closed.throwIfAborted();
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(agents.server + upgrade.path, [...upgrade.protocols], {
      agent: agents.streamAgent,
      // The kubelet answers 406 to a request for JSON.
      headers: { ...headers, accept: '*/*' },
      maxHeaderSize: MAX_HEADER_BYTES,
      perMessageDeflate: false,
      maxPayload: MAX_MESSAGE_BYTES,
    });
    const fail = (error: unknown): void => {
      undo.splice(0).forEach((each) => each());
      reject(error);
      socket.terminate();
    };
    const cancelTimeout = after(api.timeoutMs, () => {
      fail(unanswered(upgrade, `no reply from ${agents.server} in ${api.timeoutMs} ms (\`requestTimeoutMs\`)`));
      agents.dropIdleSockets();
    });
    const undo = [
      cancelTimeout,
      onAbort(signal, () => fail(signal.reason)),
      onAbort(api.closed, () => fail(unanswered(upgrade, 'KubePodOps was closed'))),
    ];

    socket.on('error', (cause) => fail(disconnected(upgrade, agents.server, cause)));
    socket.on('close', () => undo.splice(0).forEach((each) => each()));
    socket.on('unexpected-response', (_, response) => {
      void readRefusal(response).then((text) => {
        const body = parseJson(text) ?? text;
        const { statusCode: status = 0 } = response;
        const isStatus = isRecord(body) && body.kind === 'Status';
        fail(
          status < 400 && !isStatus
            ? unanswered(upgrade, `the reply is HTTP ${status}. Check that every proxy on the way passes WebSockets`)
            : refused(upgrade, { status, body, retryAfter: response.headers['retry-after'], anonymous }),
        );
      });
    });
    socket.on('open', () => {
      cancelTimeout();
      undo.push(keepAlive(socket));
      socket.pause();
      resolve(socket);
    });
  });
}

function readRefusal(response: IncomingMessage): Promise<string> {
  return new Promise((resolve) => {
    let text = '';
    response.setEncoding('utf8').on('data', (chunk: string) => {
      text += chunk;
      if (text.length > MAX_REFUSAL_CHARACTERS) resolve(text);
    });
    for (const event of ['end', 'error', 'close']) response.on(event, () => resolve(text));
  });
}

/**
 * No answer is expected, because the server reads nothing while the pod is not taking its input. A paused socket sends
 * no ping: if the server has finished, a ping would reset the connection and lose the data that is still unread.
 */
function keepAlive(socket: WebSocket): () => void {
  const ping = (): void => {
    if (socket.readyState === socket.OPEN && !socket.isPaused && socket.bufferedAmount === 0) socket.ping();
    cancel = afterUnref(PING_INTERVAL_MS, ping);
  };
  let cancel = afterUnref(PING_INTERVAL_MS, ping);
  return () => cancel();
}

/** Sends one message on a channel. Resolves once the kernel has taken it, or with `false` if the socket has closed. */
export function sendOn(socket: WebSocket, channel: number, data: Uint8Array): Promise<boolean> {
  return new Promise((resolve) => socket.send(Buffer.concat([Buffer.of(channel), data]), (error) => resolve(!error)));
}
