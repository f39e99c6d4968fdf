// A command ends when it should and under the right name, and its failure is taken as news about its pod.
import { expect, test, vi } from 'vitest';
import { exec, ExecError, readFile } from '../../src/exec/index.js';
import type { Session } from '../../src/index.js';
import { pass, track } from '../pool/world.js';
import { createService, settle } from '../sessions/world.js';
import { playShell } from './fixture.js';

/** The program `hang` runs until it is killed, and any other prints its pod's name. */
async function start() {
  const running: { pod: string; signal: AbortSignal }[] = [];
  const service = createService({
    latencyMs: 10,
    exec: ({ argv, pod: { metadata }, signal }) =>
      argv[0] === 'hang'
        ? new Promise(() => running.push({ pod: metadata.name, signal }))
        : { stdout: metadata.name },
  });
  const replica = await service.replica();
  const where = async () =>
    (await settle(replica.sessions.use('ann', (session) => exec(session, ['name'])))).stdout;
  return { ...service, ...replica, ops: replica.api, running, where };
}

test.each(['sees it', 'is silent'])(
  'a container that dies under a command loses the lease, when the watch %s',
  async (watch) => {
    const { pool, ops, cluster, running } = await start();
    const [once, retried] = [0, 1].map((retries) =>
      track(pool.use((lease) => exec(lease, [running.length < 2 ? 'hang' : 'name']), { retries })),
    );
    await pass(100);
    if (watch === 'is silent') ops.silenceWatches();
    for (const { pod } of running) cluster.restart(pod);
    await pass(1000);
    expect(once!.error).toMatchObject({ code: 'LEASE_LOST', reason: 'restarted' });
    expect(retried!.value).toMatchObject({ exitCode: 0 });
  },
);

test('a runtime that cannot start a command is given time to report that the container has died', async () => {
  const { pool, ops, cluster } = await start();
  ops.exec = async ({ name }) => {
    setTimeout(() => cluster.restart(name), 1500);
    throw new ExecError('cannot exec in a stopped state', { reason: 'failed' });
  };
  await expect(settle(pool.use((lease) => exec(lease, ['name'])))).rejects.toMatchObject({
    code: 'LEASE_LOST',
  });
});

test('a session whose pod is gone behind a silent watch gets a new pod for the next call', async () => {
  const { ops, cluster, where } = await start();
  const first = await where();
  ops.silenceWatches();
  await settle(cluster.delete({ namespace: 'workers', name: first }, { gracePeriodSeconds: 0 }));
  await expect(where()).rejects.toMatchObject({ code: 'LEASE_LOST', reason: 'deleted' });
  expect(await where()).not.toBe(first);
});

test('a command is stopped although connections are reset, and then refused for a while', async () => {
  const { pool, ops, running } = await start();
  const call = track(exec(await settle(pool.acquire()), ['hang'], { stdin: new Blob([]).stream() }));
  await pass(100);
  const lift = ops.outage();
  await pass(300);
  expect(running[0]!.signal.aborted).toBe(false);
  lift();
  await pass(1000);
  expect(running[0]!.signal.aborted).toBe(true);
  expect(call.error).toMatchObject({
    reason: 'disconnected',
    message: expect.not.stringContaining('may still'),
  });
});

test('the pod stops a command at its timeout when no request to stop it gets through', async () => {
  const { pool, ops, running } = await start();
  track(exec(await settle(pool.acquire()), ['hang'], { timeoutMs: 3000 }));
  await pass(100);
  ops.delayCalls({ method: 'exec', delayMs: Infinity });
  await pass(3500);
  expect(running[0]!.signal.aborted).toBe(false);
  await pass(500);
  expect(running[0]!.signal.aborted).toBe(true);
});

test('a pod that can start no process ends its session, but not a lease', async () => {
  const { pool, sessions, ops, where, visit, busy } = await start();
  const { name } = await visit();
  const original = ops.exec.bind(ops);
  const message =
    'unable to start container process: chdir to cwd ("/app") set in config.json failed: no such file';
  ops.exec = () => Promise.reject(new ExecError(message, { reason: 'failed' }));
  await expect(settle(sessions.use('ann', (session) => readFile(session, '/a')))).rejects.toMatchObject({
    code: 'LEASE_LOST',
    reason: 'unusable',
    cause: { code: 'EXEC_FAILED', reason: 'unusable', message: expect.not.stringContaining('may still') },
  });
  const lease = await settle(pool.acquire());
  await expect(settle(exec(lease, ['name']))).rejects.toMatchObject({ reason: 'unusable' });
  expect(lease.signal.aborted).toBe(false);
  ops.exec = original;
  expect(await where()).not.toBe(name);
  expect(busy()).not.toContain(name);
});

test('an error has the output so far, and does not list it', async () => {
  const { pool, ops } = await start();
  ops.exec = async (_, request) => {
    const { kind, report } = (await playShell(request))!;
    if (kind === 'stop') return (await report('ended 0'), 0);
    await report('started 5 6');
    for (const name of ['stdout', 'stderr'] as const) await request.onOutput(name, Buffer.from(name));
    return new Promise(() => {});
  };
  const lease = await settle(pool.acquire());
  const calls = [{ timeoutMs: 100 }, { maxBuffer: 3 }].map((options) => track(exec(lease, ['x'], options)));
  await pass(200);
  expect(calls.map(({ error }) => error)).toMatchObject([
    { reason: 'timeout', stdout: 'stdout', stderr: 'stderr' },
    { reason: 'too-large', stdout: 'std', stderr: '' },
  ]);
  expect(Object.keys(calls[0]!.error)).not.toContain('stdout');
});

test('the timeout holds if the output ends in half a character and the listener hangs on it', async () => {
  const service = createService({ exec: () => ({ stdout: Buffer.of(0xc3) }) });
  const lease = await settle((await service.replica()).pool.acquire());
  const call = exec(lease, ['x'], { timeoutMs: 100, onStdout: () => new Promise(() => {}) });
  await expect(settle(call)).rejects.toMatchObject({ reason: 'timeout' });
});

test('a call leaves no timer that would make a fake clock leap, and takes the longest timeout', async () => {
  const service = createService({ exec: () => new Promise((resolve) => setTimeout(resolve, 1000)) });
  const lease = await settle((await service.replica()).pool.acquire());
  const [startedAt, call] = [Date.now(), track(exec(lease, ['x']))];
  await pass();
  await vi.runOnlyPendingTimersAsync();
  expect(call.value).toMatchObject({ exitCode: 0 });
  expect(Date.now() - startedAt).toBeLessThan(3_600_000);
  expect(await settle(exec(lease, ['x'], { timeoutMs: 2 ** 31 - 1 }))).toMatchObject({ exitCode: 0 });
});

test("a session's pod is searched for a shell once", async () => {
  const { sessions, ops } = await start();
  const programs: string[] = [];
  ops.exec = async (_, { argv: [program] }) => {
    if (programs.push(program!) && program === '/bin/sh')
      throw new ExecError('no such file', { reason: 'not-found' });
    return 0;
  };
  for (let call = 0; call < 3; call++)
    await settle(sessions.use('ann', (session: Session) => exec(session, ['x'])));
  expect(programs).toEqual(['/bin/sh', 'x', 'x', 'x']);
});
