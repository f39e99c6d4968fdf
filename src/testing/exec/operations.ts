// What the fake does for each operation of the shell that `kube-idle-pool/exec` opens. Each resolves with its exit code.
import { posix } from 'node:path';
import { parseRunRequest } from '../../exec/shell/operations/run.js';
import { TRAILER_BYTES, trailerOf } from '../../exec/shell/operations/write.js';
import type { Request } from '../../exec/shell/requests.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import type { InMemoryCommand } from './handler.js';
import type { InputReader } from './input-reader.js';

/** What an operation may use. */
export interface Worker {
  readonly files: Map<string, Buffer>;
  readonly input: InputReader;
  readonly print: (what: string, data: unknown) => Promise<void>;
  readonly start: () => Promise<void>;
  /** Reports why the operation does not start, and resolves with its exit code. */
  readonly refuse: (why: string) => Promise<number>;
  /** Runs the pool's handler. */
  readonly run: (command: Pick<InMemoryCommand, 'argv' | 'env' | 'cwd' | 'stdin'>) => Promise<number>;
  /** Kills the operations that have these ids. */
  readonly kill: (ids: readonly string[]) => void;
  /** Calls back after a delay, unless the operation has ended by then. */
  readonly after: (delayMs: number, callback: () => void) => void;
}

/** A folder exists as long as a file is in it. */
function isFolder(files: Worker['files'], path: string): boolean {
  return path === '/' || [...files.keys()].some((file) => file.startsWith(`${path}/`));
}

export const OPERATIONS: Record<string, (request: Request, worker: Worker) => Promise<number>> = {
  async run(request, { input, start, run, kill, after }) {
    const { argv, env, cwd = '', input: given = Buffer.alloc(0), timeoutMs } = parseRunRequest(request);
    const halt = (): void => kill(request.slice(1, 2));
    await start();
    if (timeoutMs <= MAX_DELAY_MS) after(timeoutMs, halt);
    if (given !== 'stream') void input.hasMore().then(halt);
    const stdin = given === 'stream' ? await input.bytes() : given;
    return run({ argv, env, cwd: posix.resolve('/', cwd), stdin });
  },

  async read([, , path = ''], { files, start, refuse, print }) {
    const file = posix.resolve('/', path);
    if (!files.has(file)) return refuse(isFolder(files, file) ? 'not-a-file' : 'not-found');
    await start();
    await print(`the file ${file}`, files.get(file));
    return 0;
  },

  async write([, id = '', path = '', , size], { files, input, start, refuse }) {
    const file = posix.resolve('/', path);
    const isBlocked = (): boolean => [...files.keys()].some((other) => file.startsWith(`${other}/`));
    if (!files.has(file) && (isFolder(files, file) || isBlocked())) return refuse('not-a-file');
    await start();
    const sent = await input.bytes(size ? Number(size) : Infinity);
    const content = size ? sent : sent.subarray(0, -TRAILER_BYTES);
    const isWhole = size
      ? sent.length === Number(size)
      : sent.subarray(content.length).equals(trailerOf(id, content.length));
    if (isWhole) files.set(file, content);
    return isWhole ? 0 : 1;
  },

  // Each origin's id is among the words, and no other word can be taken for one.
  stop([, ...words], { kill }) {
    kill(words);
    return Promise.resolve(0);
  },
};
