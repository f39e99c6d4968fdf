// An HTTP service that runs each user's code in a pod of that user's own. Files stay from one request to the next,
// and from one pod to the next.
//
//   POST   /run          The body is a program. The answer is { exitCode, stdout, stderr, isNew }.
//   PUT    /files/PATH   Stores the body in the user's workspace.
//   GET    /files/PATH   Reads a file from there.
//   PUT    /preview      The body is a program that serves HTTP on the port in $PORT. preview.ts shows its pages.
//   GET    /terminal     A WebSocket to a shell. See terminal.ts.
//   DELETE /session      Saves the workspace, and deletes the user's pod.
//   DELETE /workspace    Deletes the user's pod and all their files.
//
// The service does not authenticate anyone. See callers.ts.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { ExecError, PoolError, SessionNotFoundError, type PoolSessions } from 'kube-idle-pool';
import { exec, readFile, writeFile } from 'kube-idle-pool/exec';
import { userOf } from './callers.js';
import { startPreview } from './preview.js';
import { openTerminal } from './terminal.js';
import { WORKSPACE, type Store } from './workspaces.js';

const MAX_BYTES = 1024 * 1024;

/** The status for each error that is not the service's own fault, by its `reason` or else its `code`. */
const STATUSES: Record<string, number> = {
  'not-found': 404,
  'not-a-file': 400,
  'permission-denied': 403,
  'already-running': 409,
  'no-space': 507,
  'too-large': 422,
  timeout: 422,
  INVALID_CONFIG: 400,
  SESSION_NOT_FOUND: 404,
  LEASE_LOST: 410,
  POOL_EXHAUSTED: 503,
  QUEUE_FULL: 503,
  POOL_CLOSED: 503,
};

export interface SandboxOptions {
  /** The store that the sessions are saved to. */
  store: Store;
  /** A program in the pool's image that runs a file, or its standard input when it is given `-`. */
  interpreter: string;
  /** How long one program may run. */
  runTimeoutMs: number;
}

interface Answer {
  status: number;
  body?: Buffer | object;
}

const refusal = (status: number, error: string): Answer => ({ status, body: { error } });

/** `undefined` if the body is too large. The rest of it is read and dropped, so that the answer gets through. */
async function readBody(request: IncomingMessage): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    if ((bytes += chunk.length) <= MAX_BYTES) chunks.push(chunk);
  }
  return bytes <= MAX_BYTES ? Buffer.concat(chunks) : undefined;
}

function explain(error: unknown): Answer {
  if (error instanceof URIError) return refusal(400, 'The path is not properly escaped.');
  const kind = error instanceof ExecError ? error.reason : error instanceof PoolError ? error.code : 'failed';
  const status = STATUSES[kind] ?? 502;
  // The library's messages name pods and namespaces, which are for the log and not for the user.
  if (status >= 500) console.warn(String(error));
  return refusal(status, kind);
}

export function createSandboxServer(sessions: PoolSessions, options: SandboxOptions): Server {
  async function answer(request: IncomingMessage, signal: AbortSignal): Promise<Answer> {
    const user = userOf(request);
    if (typeof user === 'number') return refusal(user, 'A request needs an X-User, and no foreign Origin.');
    const body = await readBody(request);
    if (!body) return refusal(413, `A body may have at most ${MAX_BYTES} bytes.`);
    const [path = ''] = (request.url ?? '').split('?');
    const isFile = path.startsWith('/files/');
    // A path with `..` in it reaches only the user's own pod, where their programs can go anyway.
    const file = isFile ? WORKSPACE + decodeURIComponent(path.slice('/files'.length)) : '';

    switch (`${request.method} ${isFile ? '/files' : path}`) {
      case 'POST /run': {
        const limits = { timeoutMs: options.runTimeoutMs, maxBuffer: MAX_BYTES };
        const run = { stdin: body, cwd: WORKSPACE, ...limits };
        const result = await sessions.use(
          user,
          async (session) => ({
            ...(await exec(session, [options.interpreter, '-'], run)),
            isNew: session.isNew,
          }),
          { signal },
        );
        return { status: 200, body: result };
      }
      case 'PUT /files':
        await sessions.use(user, (session) => writeFile(session, file, body), { signal });
        return { status: 204 };
      case 'GET /files': {
        const read = (create: boolean): Promise<Buffer> =>
          readFile(sessions.for(user, { signal, create }), file);
        // Only a user who has files is worth a pod.
        const content = await read(false).catch(async (error: unknown) => {
          if (error instanceof SessionNotFoundError && (await options.store.has(user))) return read(true);
          throw error;
        });
        return { status: 200, body: content };
      }
      case 'PUT /preview':
        await startPreview(sessions.for(user, { signal }), body, options.interpreter, options.runTimeoutMs);
        return { status: 204 };
      case 'DELETE /session':
        return (await sessions.end(user)) ? { status: 204 } : refusal(404, 'SESSION_NOT_FOUND');
      case 'DELETE /workspace':
        // The second round is for a request that has restored the archive in the middle of the first.
        for (let round = 1; round <= 2; round++) {
          await sessions.end(user, { save: false });
          await options.store.delete(user);
        }
        return { status: 204 };
      default:
        return refusal(404, 'There is no such route.');
    }
  }

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    // A user who hangs up stops their own program, and nothing else in their session.
    const hungUp = new AbortController();
    response.on('close', () => response.writableFinished || hungUp.abort());
    const reply = await answer(request, hungUp.signal).catch((error: unknown) =>
      hungUp.signal.aborted ? undefined : explain(error),
    );
    if (!reply) return;
    const { status, body } = reply;
    const isBytes = Buffer.isBuffer(body);
    response.writeHead(status, { 'content-type': isBytes ? 'application/octet-stream' : 'application/json' });
    response.end(isBytes ? body : JSON.stringify(body));
  }

  return createServer((request, response) => void serve(request, response)).on(
    'upgrade',
    (request, socket, head) => openTerminal(sessions, request, socket, head),
  );
}
