// One command over `pods/exec`. Each WebSocket message starts with the number of its channel, and the last one is a
// Status that holds the exit code. A connection that ends without that Status is a failure.
import type { WebSocket } from 'ws';
import { abortable, onAbort } from '../../model/async/time.js';
import { ExecError } from '../../model/errors.js';
import type { ExecRequest, TerminalRequest, TerminalSize } from '../../model/exec-ops.js';
import {
  expectBoolean,
  expectFunction,
  expectSignal,
  expectText,
  invalid,
  isRecord,
} from '../../model/input/expect.js';
import type { PodRef } from '../../model/pod-ops.js';
import { namespacedPath, parseJson, refused, unanswered, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { openWebSocket, type OpenSocket, type Upgrade } from './websocket.js';

const CHANNELS = { stdin: 0, stdout: 1, stderr: 2, status: 3, resize: 4, close: 255 };
/** Only version 5, from Kubernetes 1.30, can close stdin. */
const V5 = 'v5.channel.k8s.io';
const V4 = 'v4.channel.k8s.io';
const INPUT_MESSAGE_BYTES = 65_536;
/**
 * Before Kubernetes 1.36, the API server accepts the WebSocket first and only then calls the kubelet. These are its
 * words for a failure of that call. Nothing has run, because a command starts only once its streams are open.
 */
const NEVER_STARTED =
  /^(?:Internal error occurred: )?(?:error sending request|unable to upgrade connection): (.*)/s;
/** Go's HTTP errors quote the URL, which holds the whole command. */
const QUOTED_REQUEST = /\w+ "https?:[^"]*": /g;

function queryOf({ container, argv, stdin }: ExecRequest, isTerminal: boolean): string {
  if (!Array.isArray(argv) || argv.length === 0 || argv.some((word) => typeof word !== 'string')) {
    throw invalid('request.argv', 'an array of one or more strings', argv);
  }
  const query = new URLSearchParams({
    container: expectText('request.container', container),
    stdout: 'true',
    [isTerminal ? 'tty' : 'stderr']: 'true',
    ...(stdin && { stdin: 'true' }),
  });
  for (const word of argv as string[]) query.append('command', word);
  return query.toString();
}

export async function runOnTerminal(
  api: ApiServer,
  ref: PodRef,
  request: TerminalRequest,
  signal: AbortSignal | undefined,
): Promise<number> {
  if (typeof request?.sizes?.[Symbol.asyncIterator] !== 'function') {
    throw invalid('request.sizes', 'an async iterable of sizes', request?.sizes);
  }
  return runCommand(api, ref, request, signal, request.sizes);
}

/** With `sizes`, the command gets a terminal. */
export async function runCommand(
  api: ApiServer,
  ref: PodRef,
  request: ExecRequest,
  signal: AbortSignal | undefined,
  sizes?: AsyncIterable<TerminalSize>,
): Promise<number> {
  const target = { namespace: ref?.namespace, name: ref?.name };
  const access: Access = { ...target, verb: 'get', alsoNeeds: 'create', resource: 'pods/exec' };
  expectFunction('request.onOutput', request?.onOutput);
  const path = `${namespacedPath(access, target)}?${queryOf(request, sizes !== undefined)}`;
  const { stdin, onOutput, unref = false } = request;
  expectBoolean('request.unref', unref);

  const ending = new AbortController();
  const unsubscribe = onAbort(expectSignal('signal', signal), () => ending.abort(signal?.reason));
  let unwatchClose = (): void => {};
  let isInputOpen = Boolean(stdin);
  const upgrade: Upgrade = {
    ...access,
    path,
    protocols: stdin ? [V5] : [V5, V4],
    unref,
    // The scripts of `kube-idle-pool/exec` do not exit while their input is open.
    serverStays: () => isInputOpen,
    onSilence: (error) => ending.abort(error),
  };
  try {
    const { socket, send } = await openWebSocket(api, upgrade, ending.signal);
    unwatchClose = onAbort(api.closed, () => ending.abort(unanswered(access, 'KubePodOps was closed')));
    if (stdin) {
      sendInput(send, stdin).then(
        () => (isInputOpen = false),
        (error: unknown) => ending.abort(error),
      );
    }
    if (sizes) sendSizes(send, sizes).catch((error: unknown) => ending.abort(error));
    const status = await abortable(receive(socket, onOutput, ending.signal), ending.signal);
    return exitCodeOf(access, status);
  } finally {
    unsubscribe();
    unwatchClose();
    ending.abort();
  }
}

async function sendInput(send: OpenSocket['send'], stdin: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of stdin) {
    for (let at = 0; at < chunk.length; at += INPUT_MESSAGE_BYTES) {
      if (!(await send(CHANNELS.stdin, chunk.subarray(at, at + INPUT_MESSAGE_BYTES)))) return;
    }
  }
  await send(CHANNELS.close, Buffer.of(CHANNELS.stdin));
}

async function sendSizes(send: OpenSocket['send'], sizes: AsyncIterable<TerminalSize>): Promise<void> {
  for await (const { columns, rows } of sizes) {
    if (!(await send(CHANNELS.resize, Buffer.from(JSON.stringify({ Width: columns, Height: rows }))))) return;
  }
}

/** Resolves with the Status, or with `undefined` if the socket closes first. It is paused while output is waiting. */
function receive(
  socket: WebSocket,
  onOutput: ExecRequest['onOutput'],
  signal: AbortSignal,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    let delivered = Promise.resolve();
    let waiting = 0;
    let statusText = '';
    const finish = (status: unknown): void => void delivered.then(() => resolve(status), reject);

    socket.on('message', (message: Buffer) => {
      const [channel] = message;
      const data = message.subarray(1);
      if (data.length === 0) return;
      if (channel === CHANNELS.status) {
        const status = parseJson((statusText += data.toString()));
        if (status !== undefined) finish(status);
      } else if (channel === CHANNELS.stdout || channel === CHANNELS.stderr) {
        if (waiting++ === 0) socket.pause();
        delivered = delivered.then(async () => {
          signal.throwIfAborted();
          await onOutput(channel === CHANNELS.stdout ? 'stdout' : 'stderr', data);
          if (--waiting === 0) socket.resume();
        });
        delivered.catch(reject);
      }
    });
    socket.on('close', () => finish(undefined));
    if (socket.readyState === socket.CLOSED) finish(undefined);
    socket.resume();
  });
}

function exitCodeOf(access: Access, status: unknown): number {
  if (!isRecord(status)) throw unanswered(access, 'the connection ended before the exit code came');
  if (status.status === 'Success') return 0;
  const causes: unknown = isRecord(status.details) ? status.details.causes : undefined;
  for (const cause of Array.isArray(causes) ? causes : []) {
    const code = isRecord(cause) && cause.reason === 'ExitCode' ? Number(cause.message) : 0;
    if (Number.isInteger(code) && code !== 0) return code;
  }
  // The protocol has no codes for these, so the runtime's wording is all there is to go by.
  const message = typeof status.message === 'string' ? status.message : 'the server gave no reason';
  const obstacle = NEVER_STARTED.exec(message)?.[1]?.replace(QUOTED_REQUEST, '');
  if (obstacle !== undefined) {
    throw refused(access, { status: 500, body: `the container could not be reached: ${obstacle}` });
  }
  const isMissing = /executable file.* not found|exec:? .*no such file or directory/i.test(message);
  // After a failed `chdir`, what is missing is the container's working directory and not the program.
  if (isMissing && !message.includes('chdir to ')) {
    throw new ExecError(message, { reason: 'not-found' });
  }
  if (/exec:? .*(permission denied|is a directory)/i.test(message)) {
    throw new ExecError(message, { reason: 'permission-denied' });
  }
  if (
    /error reading from error stream|connection reset|broken pipe|closed network connection|\bEOF\b/.test(
      message,
    )
  ) {
    throw unanswered(access, `the connection to the node broke (${message})`);
  }
  throw new ExecError(message, { reason: 'failed' });
}
