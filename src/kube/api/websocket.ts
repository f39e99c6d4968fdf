// Opens a WebSocket to a pod's subresource, with the credentials, proxy and TLS settings of every other request.
// This module loads the `ws` package, so it is itself imported only on first use.
import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { after, onAbort } from '../../model/async/time.js';
import type { PodOpsError } from '../../model/errors.js';
import { isRecord } from '../../model/input/expect.js';
import type { Connection } from '../config/credential-cache.js';
import { disconnected, parseJson, refused, unanswered, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { MAX_HEADER_BYTES } from '../http/limits.js';
import { Heartbeat, SILENCE_MS, type HeartbeatOptions } from './heartbeat.js';

const MAX_REFUSAL_CHARACTERS = 65_536;
/** The API server sends at most 32 KiB in a message. */
const MAX_MESSAGE_BYTES = 16 * 2 ** 20;

export interface Upgrade extends Access, Pick<HeartbeatOptions, 'serverStays'> {
  readonly path: string;
  /** The subprotocols to offer, the preferred one first. */
  readonly protocols: readonly string[];
  /** Once it is open, the socket does not keep the process alive. */
  readonly unref?: boolean;
  /** Called just before a socket that has gone silent is dropped. */
  readonly onSilence: (error: PodOpsError) => void;
}

export interface OpenSocket {
  readonly socket: WebSocket;
  /** Sends one message on a channel. Resolves once the kernel has taken it, or with `false` if the socket closed. */
  readonly send: (channel: number, data: Uint8Array) => Promise<boolean>;
}

/**
 * Resolves with a socket that is paused, so that no message is lost before the caller listens. The socket is dropped
 * when `signal` aborts or the API client is closed. Every failure of an open socket ends in its `close` event.
 */
export function openWebSocket(api: ApiServer, upgrade: Upgrade, signal: AbortSignal): Promise<OpenSocket> {
  return api.withConnection((connection) => handshake(api, upgrade, connection, signal), signal);
}

function handshake(
  api: ApiServer,
  upgrade: Upgrade,
  { agents, headers, anonymous }: Connection,
  signal: AbortSignal,
): Promise<OpenSocket> {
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
      fail(
        unanswered(upgrade, `no reply from ${agents.server} in ${api.timeoutMs} ms (\`requestTimeoutMs\`)`),
      );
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
            ? unanswered(
                upgrade,
                `the reply is HTTP ${status}. Check that every proxy on the way passes WebSockets`,
              )
            : refused(upgrade, { status, body, retryAfter: response.headers['retry-after'], anonymous }),
        );
      });
    });
    if (upgrade.unref) socket.on('upgrade', (response) => response.socket.unref());
    socket.on('open', () => {
      cancelTimeout();
      const onSilence = (): void => {
        const error = unanswered(
          upgrade,
          `the connection to ${agents.server} was silent for ${SILENCE_MS / 1000} s`,
        );
        upgrade.onSilence(error);
        fail(error);
      };
      const heartbeat = new Heartbeat(socket, { onSilence, serverStays: upgrade.serverStays });
      undo.push(() => heartbeat.stop());
      socket.pause();
      resolve({
        socket,
        send(channel, data) {
          heartbeat.countInput(data.length);
          const message = Buffer.concat([Buffer.of(channel), data]);
          return new Promise((settle) => socket.send(message, (error) => settle(!error)));
        },
      });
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
