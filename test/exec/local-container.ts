// An `ExecOps` on processes of this machine, for running the real scripts. They run in PID and mount namespaces of their
// own, with their own /bin/sh and /tmp, so that whatever they kill or write is theirs.
import { spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { onTestFinished } from 'vitest';
import { PodOpsError, PoolClient, type ExecOps, type PoolOptions } from '../../src/index.js';
import { abortable } from '../../src/model/async/time.js';
import { InMemoryPodOps } from '../../src/testing/index.js';

export const isRoot = process.getuid?.() === 0;
const UNSHARE = [...(isRoot ? [] : ['--map-root-user']), '--pid', '--fork', '--kill-child', '--mount-proc'];
const PATHS = { dash: '/usr/bin:/bin', bash: '/usr/bin:/bin', busybox: '/tmp/.bin' };

export type ShellName = keyof typeof PATHS;

/** Each shell, which is skipped where it or the namespaces are missing. */
export const localShells = (Object.keys(PATHS) as ShellName[]).map((shell) => ({
  shell,
  isMissing: spawnSync('unshare', [...UNSHARE, 'which', shell]).status !== 0,
}));

/** The first process reaps nothing, like `sleep infinity`, so a process that is not waited for shows as a zombie. */
const INIT = `set -e
program=$(which "$0")
mount -t tmpfs tmpfs /tmp
mkdir /tmp/work /tmp/.bin
[ "$0" != busybox ] || busybox --install -s /tmp/.bin
mount --bind "$program" /bin/sh
echo ready
exec sleep infinity`;

interface Options extends Partial<PoolOptions> {
  env?: Record<string, string>;
  /** Runs everything as a user who may have only this many processes. It needs root. */
  maxProcesses?: number;
  /** Cuts each chunk into the pieces in which it travels, both ways. */
  split?: (chunk: Uint8Array) => Uint8Array[];
}

export async function localContainer(
  shell: ShellName,
  { env, maxProcesses, split = (chunk) => [chunk], ...options }: Options = {},
) {
  const init = spawn('unshare', [...UNSHARE, 'sh', '-c', INIT, shell], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  await Promise.race([
    once(init.stdout, 'data'),
    once(init, 'exit').then(() => Promise.reject(new Error(`No container with ${shell}.`))),
  ]);
  const inside = `/proc/${init.pid}`;
  const enter = [
    ...(isRoot ? [] : [`--user=${inside}/ns/user`, '--preserve-credentials']),
    `--pid=${inside}/ns/pid_for_children`,
    `--mount=${inside}/ns/mnt`,
    `--wd=${inside}/root/tmp/work`,
  ];
  const user = `--reuid=${2 ** 30 + init.pid!}`;
  const limit = maxProcesses ? ['setpriv', user, 'prlimit', `--nproc=${maxProcesses}`] : [];
  const variables = Object.entries({ PATH: PATHS[shell], ...env }).map((pair) => pair.join('='));
  /** What the test can do to the network, and see of it. */
  const network = {
    commandLines: [] as (readonly string[])[],
    open: new Set<AbortController>(),
    refuses: false,
    /** The connections that deliver nothing any more, and that neither end knows to be broken. */
    silenced: new WeakSet<AbortController>(),
    reset: () => network.open.forEach((each) => each.abort(new PodOpsError('The connection was reset.'))),
    silence: () => network.open.forEach((each) => network.silenced.add(each)),
  };

  const exec: ExecOps['exec'] = async (_, { argv, stdin, onOutput }, signal) => {
    if (network.refuses) throw new PodOpsError('The connection was refused.');
    network.commandLines.push(argv);
    const connection = new AbortController();
    const isUp = () => !connection.signal.aborted && !network.silenced.has(connection);
    signal?.addEventListener('abort', () => connection.abort(signal.reason));
    network.open.add(connection);
    const child: ChildProcessWithoutNullStreams = spawn('nsenter', [
      ...enter,
      'setsid',
      ...limit,
      'env',
      '-i',
      ...variables,
      ...argv,
    ]);
    child.stdin.on('error', () => {});
    const endInput = () => network.silenced.has(connection) || child.stdin.end();
    void (async () => {
      for await (const chunk of stdin ?? []) {
        for (const piece of split(chunk))
          if (isUp()) await new Promise((sent) => child.stdin.write(piece, sent));
      }
    })().then(endInput, (error) => connection.abort(error));

    const exited = once(child, 'exit');
    let delivered: Promise<unknown> = Promise.resolve();
    const relay = async (name: 'stdout' | 'stderr') => {
      for await (const chunk of child[name]) {
        for (const piece of split(chunk))
          await (delivered = delivered.then(() => isUp() && onOutput(name, piece)));
        // As with containerd, nothing reads the output of a process whose connection is down.
        if (!isUp()) await exited;
      }
    };
    const ended = Promise.all([exited, relay('stdout'), relay('stderr')]).then(([[code, killedBy]]) =>
      isUp() ? (code ?? 128 + constants.signals[killedBy as NodeJS.Signals]) : new Promise(() => {}),
    );
    try {
      return await abortable(ended, connection.signal);
    } finally {
      network.open.delete(connection);
      endInput();
    }
  };

  const ops = Object.assign(new InMemoryPodOps(), { exec });
  ops.addPool({ namespace: 'workers', labels: { app: 'worker' }, replicas: 2 });
  const connect = (more: Partial<PoolOptions> = {}) => {
    const pool = new PoolClient({
      namespace: 'workers',
      selector: 'app=worker',
      podOps: ops,
      ...options,
      ...more,
    });
    onTestFinished(() => pool.close({ timeoutMs: 0 }));
    return pool;
  };
  onTestFinished(() => {
    ops.close();
    init.kill('SIGKILL');
  });

  /** The command line of each process but the first, as seen from outside. A zombie's is `zombie`. */
  const processes = () =>
    readdirSync(`${inside}/root/proc`)
      .filter((name) => Number(name) > 1)
      .flatMap((pid) => {
        try {
          const read = (file: string) => readFileSync(`${inside}/root/proc/${pid}/${file}`, 'utf8');
          return read('stat').includes(') Z ') ? 'zombie' : read('cmdline').replaceAll('\0', ' ').trim();
        } catch {
          return [];
        }
      });
  /** The stdout of a command that is sent with no script around it. */
  const bare = async (argv: string[]) => {
    const chunks: Uint8Array[] = [];
    const onOutput = (name: string, data: Uint8Array) => void (name === 'stdout' && chunks.push(data));
    await exec({ namespace: '', name: '' }, { container: '', argv, onOutput });
    return String(Buffer.concat(chunks));
  };
  return { lease: await connect().acquire(), connect, bare, network, processes, root: `${inside}/root` };
}
