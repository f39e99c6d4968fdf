import { onTestFinished, vi } from 'vitest';
import { formatReport } from '../../src/exec/shell/reports.js';
import { parseRequest } from '../../src/exec/shell/requests.js';
import { readScript, startsShell } from '../../src/exec/shell/script.js';
import type { ExecRequest } from '../../src/model/exec-ops.js';
import { InputReader } from '../../src/testing/exec/input-reader.js';
import { PoolClient } from '../../src/index.js';
import { InMemoryPodOps, type ExecHandler, type InMemoryImage } from '../../src/testing/index.js';

/** What every client of these tests is given. The tests run a second time with the other value. */
export const clientOptions = { reuseShells: true };

/** A lease on a pod of the fake. */
export async function hold(exec?: ExecHandler, options: InMemoryImage & { proxy?: string } = {}) {
  const ops = new InMemoryPodOps();
  ops.addPool({
    namespace: 'workers',
    labels: { app: 'worker' },
    replicas: 2,
    shutdownMs: 60_000,
    exec,
    ...options,
  });
  const pool = new PoolClient({
    namespace: 'workers',
    selector: 'app=worker',
    podOps: ops,
    ...clientOptions,
  });
  onTestFinished(() => {
    vi.useRealTimers();
    return pool.close({ timeoutMs: 0 }).finally(() => ops.close());
  });
  const sent = () => ops.calls.filter(({ method }) => method === 'exec').length;
  return { ops, pool, sent, lease: await pool.acquire() };
}

/** A handler whose command runs until it is killed. */
export function endless() {
  let announce!: (signal: AbortSignal) => void;
  const running = new Promise<AbortSignal>((resolve) => (announce = resolve));
  const handler: ExecHandler = ({ signal }) => new Promise(() => announce(signal));
  return { handler, running };
}

export const failureOf = (promise: Promise<unknown>): Promise<any> =>
  promise.then(
    () => Promise.reject(new Error('Expected a rejection.')),
    (error) => error,
  );

/**
 * Plays a shell that serves one request, up to the point where it has read that. `stdin` is what follows the request.
 * It resolves with `undefined` for a command that was sent with no shell.
 */
export async function playShell({ argv, stdin, onOutput }: ExecRequest) {
  if (!startsShell(argv)) return undefined;
  const chunks = stdin![Symbol.asyncIterator]();
  const input = new InputReader(async () => (await chunks.next()).value);
  const { key, request } = parseRequest((await readScript(() => input.line()))!);
  const report = async (words: string, stream: 'stdout' | 'stderr' = 'stdout') =>
    onOutput(stream, formatReport(key, words));
  for (const stream of ['stdout', 'stderr'] as const) await report('ready', stream);
  return { kind: request[0], report, stdin: { [Symbol.asyncIterator]: () => chunks } };
}

/**
 * A lease on a pod whose shell answers every request with what was last given to `lie`. With `hangs`, it then says no
 * more until it is stopped, so a call settles only if it has found fault with what has come.
 */
export async function holdLiar() {
  const { ops, lease } = await hold();
  let stop = () => {};
  const lie = (chunks: Iterable<string | Buffer>, { exitCode = 0, stderr = '', hangs = false } = {}) => {
    ops.exec = async (_, request) => {
      const { kind, report } = (await playShell(request))!;
      if (kind === 'stop') stop();
      else {
        const stopped = new Promise<void>((resolve) => (stop = resolve));
        await report('started 5 ');
        for (const chunk of chunks) await request.onOutput('stdout', Buffer.from(chunk));
        await request.onOutput('stderr', Buffer.from(stderr));
        if (hangs) await stopped;
      }
      await report('done', 'stderr');
      await report(`done ${kind === 'stop' ? 0 : exitCode}`);
      return 0;
    };
  };
  return { lease, lie };
}
