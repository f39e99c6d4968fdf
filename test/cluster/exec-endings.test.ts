// Commands whose container, caller or connection fails, and pods that are given too much at once.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createReadStream, exec, writeFile, type ExecOptions, type HeldPod } from '../../src/exec/index.js';
import { KubePodOps, PoolClient, PoolSessions, type PoolOptions } from '../../src/index.js';
import { failureOf } from '../exec/fixture.js';
import { sandbox } from './exec-sandboxes.js';
import { api, kubeConfig, until } from './harness/api.js';
import { behindBalancer } from './harness/balancer.js';
import { podPath } from './harness/clients.js';
import { debianImage } from './harness/debian-image.js';
import { startPool } from './harness/pools.js';
import { startProgram } from './harness/program.js';

const sh = (pod: HeldPod, line: string, options?: ExecOptions) => exec(pod, ['sh', '-c', line], options);
const direct = new KubePodOps({ kubeConfig });
afterAll(() => direct.close());

/** The state and the command line of each process, as a stream with no script around it sees them. */
async function seenFromOutside({ namespace, name }: HeldPod) {
  let stdout = '';
  const onOutput = (_: string, data: Uint8Array) => void (stdout += Buffer.from(data));
  await direct.exec(
    { namespace, name },
    { container: 'sandbox', argv: ['ps', '-e', '-o', 'stat,args'], onOutput },
  );
  return stdout.trim().split('\n').slice(1);
}
const isRunning = async (pod: HeldPod, text: string) =>
  (await seenFromOutside(pod)).some((line) => line.includes(text));

describe.for([
  ['busybox', async () => sandbox.image],
  ['Debian', debianImage],
] as const)('on %s', ([label, loadImage]) => {
  let workers: Awaited<ReturnType<typeof startPool>>;
  beforeAll(async () => {
    const container = { ...sandbox, image: await loadImage(), workingDir: '/app' };
    workers = await startPool({ replicas: 2, podSpec: { containers: [container] } });
  });
  afterAll(() => workers[Symbol.asyncDispose]());

  function connect(options: Partial<PoolOptions> = {}) {
    const { namespace, selector } = workers;
    const pool = new PoolClient({
      namespace,
      selector,
      podOps: direct,
      acquireTimeoutMs: 120_000,
      ...options,
    });
    onTestFinished(() => pool.close({ timeoutMs: 0 }));
    return { pool, sessions: new PoolSessions(pool), key: randomUUID() };
  }

  it('a container that dies under a command loses the lease, and `retries` tries another pod', async () => {
    const { pool } = connect();
    const dies = 'kill 1; sleep 100';
    await expect(pool.use((lease) => sh(lease, dies))).rejects.toMatchObject({
      code: 'LEASE_LOST',
      reason: 'restarted',
    });
    const lines = [dies, 'echo second'];
    expect((await pool.use((lease) => sh(lease, lines.shift()!), { retries: 1 })).stdout).toBe('second\n');
  });

  it('a session whose pod is gone behind a silent watch gets a new pod for the next call', async () => {
    let isSilent = false;
    const podOps = new (class extends KubePodOps {
      override async *watch(...args: Parameters<KubePodOps['watch']>) {
        for await (const event of super.watch(...args)) if (!isSilent) yield event;
      }
    })({ kubeConfig });
    onTestFinished(() => podOps.close());
    const { pool, sessions, key } = connect({ podOps });
    const visit = () => sessions.use(key, (session) => exec(session, ['true']).then(() => session));
    const first = await visit();
    await until('a pod for the next call', () => pool.stats().ready === 2, 60_000);
    isSilent = true;
    await api('DELETE', `${podPath(first)}?gracePeriodSeconds=0`);
    // The open shell serves calls until the kubelet has killed the container.
    const error = await until(
      'a call to fail',
      () =>
        visit().then(
          () => false,
          (error) => error,
        ),
      60_000,
    );
    expect(error).toMatchObject({ code: 'LEASE_LOST', reason: 'deleted' });
    expect((await visit()).name).not.toBe(first.name);
  });

  it.for(['SIGKILL', 'SIGSTOP'] as const)('the pod stops a command whose replica gets %s', async (signal) => {
    const { sessions, key } = connect();
    const session = await sessions.use(key, (session) => session);
    const line = '(setsid sleep 901 >/dev/null 2>&1 &); echo up; sleep 902';
    const replica = startProgram('test/cluster/exec-replica-program.ts', {
      args: [workers.namespace, key, line],
      env: { KUBECONFIG: process.env.TEST_KUBECONFIG! },
    });
    await replica.printed(/up/);
    replica.child.kill(signal);
    await until('the command to be stopped', async () => !(await isRunning(session, 'sleep 90')), 20_000);
  });

  it('an idle shell does not keep a process alive', async () => {
    const replica = startProgram('test/cluster/exec-replica-program.ts', {
      args: [workers.namespace, randomUUID(), 'sleep 1; echo finished'],
      env: { KUBECONFIG: process.env.TEST_KUBECONFIG! },
    });
    await replica.printed(/finished/);
    // An idle shell would be closed after 30 s in any case.
    await until('the replica to exit', () => replica.child.exitCode !== null, 20_000);
    expect(await replica.exited).toMatchObject({ code: 0, stderr: '' });
  });

  it.for(['no input', 'a stream'])(
    'a command with %s is stopped after a reset and 300 ms of refusals',
    async (input) => {
      const { podOps, reset } = await behindBalancer();
      const lease = await connect({ podOps }).pool.acquire();
      const stdin = input === 'a stream' ? new Blob([]).stream() : undefined;
      const error = await failureOf(sh(lease, 'echo up; sleep 903', { stdin, onStdout: () => reset(300) }));
      expect(error).toMatchObject({
        reason: 'disconnected',
        message: expect.not.stringContaining('may still'),
      });
      expect(await isRunning(lease, 'sleep 903')).toBe(false);
      await lease.discard();
    },
  );

  it('a shell whose connection was dropped or went silent while idle costs nothing but a new stream', async () => {
    const { podOps, reset, goSilent } = await behindBalancer();
    const lease = await connect({ podOps }).pool.acquire();
    const counts = [];
    for (const fault of [() => reset(0), goSilent, () => reset(0)]) {
      counts.push(Number((await sh(lease, 'echo >>count; wc -l <count')).stdout));
      fault();
    }
    expect(counts).toEqual([1, 2, 3]);
    await lease.discard();
  });

  it('100 commands that are aborted together are all known to be gone', async () => {
    const [lease, stop] = [await connect().pool.acquire(), new AbortController()];
    let running = 0;
    const options = { signal: stop.signal, onStdout: () => running++, timeoutMs: 200_000 };
    const calls = Array.from({ length: 100 }, () => failureOf(sh(lease, 'echo; sleep 904; :', options)));
    await until('the commands', () => running === 100, 120_000);
    const abortedAt = performance.now();
    stop.abort('enough');
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['enough']));
    console.log(`On ${label}, stopping 100 commands took ${Math.round(performance.now() - abortedAt)} ms.`);
    expect(await isRunning(lease, 'sleep 904')).toBe(false);
  });

  it('300 writes at once all succeed, and nothing of ours is left in the pod once it is released', async () => {
    const lease = await connect().pool.acquire();
    const before = await seenFromOutside(lease);
    await Promise.all(Array.from({ length: 300 }, (_, at) => writeFile(lease, `many/${at}`, `${at}\n`)));
    expect((await sh(lease, 'cat many/* | sort -u | wc -l', { timeoutMs: 60_000 })).stdout.trim()).toBe(
      '300',
    );
    const running = failureOf(exec(lease, ['sleep', '905'], { timeoutMs: 60_000 }));
    await until('the command', () => isRunning(lease, 'sleep 905'));
    await lease.detach({ ttlMs: 60_000 });
    expect(await running).toMatchObject({ reason: 'lease-ended' });
    await until('the shells to end', async () => (await seenFromOutside(lease)).length === before.length);
  });

  it('nothing of ours is left after output has backed up, whether the connection is reset or the lease ends', async () => {
    const { podOps, reset } = await behindBalancer();
    const lease = await connect({ podOps }).pool.acquire();
    const before = await seenFromOutside(lease);
    await exec(lease, ['truncate', '-s', '1G', 'large']);
    for (const end of [async () => reset(0), () => lease.detach({ ttlMs: 60_000 })]) {
      const paused = sleep(2_000).then(end);
      const calls = [
        createReadStream(lease, 'large').forEach(() => paused),
        exec(lease, ['yes'], { onStdout: () => paused, maxBuffer: Infinity }),
      ];
      await Promise.all(calls.map(failureOf));
    }
    await until(
      'the shells to end',
      async () => (await seenFromOutside(lease)).length === before.length,
      30_000,
    );
  });

  it('a session ends when its working directory is removed', async () => {
    const { sessions, key } = connect();
    const first = await sessions.use(key, (session) =>
      exec(session, ['rmdir', '/app']).then(() => session.name),
    );
    await expect(sessions.use(key, (session) => exec(session, ['ls']))).rejects.toMatchObject({
      reason: 'unusable',
      cause: { code: 'EXEC_FAILED', reason: 'unusable' },
    });
    expect(await sessions.use(key, (session) => exec(session, ['ls']).then(() => session.name))).not.toBe(
      first,
    );
  });

  it('an error has the output so far, a hung listener times out, and a command that kills its parent is stopped', async () => {
    const lease = await connect().pool.acquire();
    await exec(lease, ['true']);
    await expect(sh(lease, 'echo out; echo err >&2; sleep 906', { timeoutMs: 2_000 })).rejects.toMatchObject({
      reason: 'timeout',
      stdout: 'out\n',
      stderr: 'err\n',
    });
    const hangs = { timeoutMs: 1_000, onStdout: () => new Promise(() => {}) };
    await expect(exec(lease, ['printf', '\\303'], hangs)).rejects.toMatchObject({ reason: 'timeout' });
    expect((await sh(lease, 'exec >/dev/null 2>&1; kill -9 $PPID; sleep 906')).exitCode).toBe(137);
    expect(await isRunning(lease, 'sleep 906')).toBe(false);
  });

  it("a session's pod is searched for a shell once", async () => {
    const programs: unknown[] = [];
    const podOps = new (class extends KubePodOps {
      override exec(...args: Parameters<KubePodOps['exec']>) {
        programs.push(args[1].argv[0]);
        return super.exec(...args);
      }
    })({ kubeConfig });
    onTestFinished(() => podOps.close());
    const { sessions, key } = connect({ podOps });
    for (const argv of [['rm', '/bin/sh'], ['true'], ['true']])
      await sessions.use(key, (session) => exec(session, argv));
    expect(programs).toEqual(['/bin/sh', '/bin/sh', 'true', 'true']);
  });
});

it("bash's warning about a missing locale is not in a command's stderr", async () => {
  const command = ['bash', '-c', 'ln -sf bash /bin/sh; touch /tmp/linked; trap exit TERM; sleep 365d & wait'];
  const container = {
    ...{ ...sandbox, image: await debianImage(), command, env: [{ name: 'LC_ALL', value: 'xx_XX.UTF-8' }] },
    readinessProbe: { exec: { command: ['test', '-e', '/tmp/linked'] }, periodSeconds: 1, timeoutSeconds: 5 },
  };
  await using workers = await startPool({ replicas: 1, podSpec: { containers: [container] } });
  const { namespace, selector } = workers;
  await using pool = new PoolClient({ namespace, selector, podOps: direct, acquireTimeoutMs: 120_000 });
  await pool.use(async (lease) => {
    expect(await exec(lease, ['echo'])).toEqual({ exitCode: 0, stdout: '\n', stderr: '' });
    expect((await sh(lease, 'true')).stderr).toContain('setlocale');
  });
});
