// An echo, a read of 4 kB and a write of 4 kB as contenders, for any way of reaching a pod.
import type { PoolSessions } from 'kube-idle-pool';
import { exec, readFile, writeFile, type HeldPod } from 'kube-idle-pool/exec';
import { randomBytes } from 'node:crypto';
import { echo, HELLO } from './echo.js';
import { expectFiles } from './expect-files.js';
import { SAMPLES, timed, WARM_UP } from './timing.js';

const BYTES = 4096;

export const CALL_NAMES = { echo: 'echo', read: 'read 4 kB', write: 'write 4 kB' };
export const CALLS = Object.keys(CALL_NAMES) as (keyof typeof CALL_NAMES)[];

export interface Route {
  echo(): Promise<string>;
  read(path: string): Promise<Buffer>;
  write(path: string, data: Buffer): Promise<void>;
}

/** Each call is one `use` of the session, as each request to a server would be. */
export const throughSession = (sessions: PoolSessions, key: string): Route => ({
  echo: () => sessions.use(key, echo),
  read: (path) => sessions.use(key, (session) => readFile(session, path)),
  write: (path, data) => sessions.use(key, (session) => writeFile(session, path, data)),
});

/**
 * Prepares contenders for one measurement of `SAMPLES` samples. Each write replaces a file of its own, so that
 * `expectWritten` can check them all afterwards and nothing has to run between two samples.
 */
export async function smallCalls(pod: HeldPod, route: Route) {
  const folder = `/tmp/${randomBytes(4).toString('hex')}`;
  const content = randomBytes(BYTES);
  await writeFile(pod, `${folder}/original`, content);
  const copy = 'for name in $(seq 0 "$1"); do cp original "$name" || exit; done';
  const copied = await exec(pod, ['sh', '-c', copy, 'sh', String(WARM_UP + SAMPLES)], { cwd: folder });
  if (copied.exitCode !== 0) throw new Error(`The files to replace could not be made: ${copied.stderr}`);

  const written = new Map<string, Buffer>();
  const contenders = {
    echo: () => timed(() => route.echo(), HELLO),
    read: () => timed(() => route.read(`${folder}/original`), content),
    write() {
      const [path, data] = [`${folder}/${written.size}`, randomBytes(BYTES)];
      written.set(path, data);
      return timed(() => route.write(path, data));
    },
  };
  return { contenders, expectWritten: () => expectFiles(pod, written) };
}
