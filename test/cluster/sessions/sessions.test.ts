import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { exec } from '../../../src/exec/index.js';
import { KubePodOps, PoolSessions, type PodOps, type Session } from '../../../src/index.js';
import { importRelease } from '../../compat/release.js';
import { processes, sandbox } from '../exec-sandboxes.js';
import { kubeconfigPath, loadKubeConfig, until } from '../harness/api.js';
import { busyPods, connect, livePod, untilGone } from '../harness/clients.js';
import { startPool } from '../harness/pools.js';
import { startProgram } from '../harness/program.js';
import type { Step } from './replica-program.js';

const describeCall = ({ namespace, name, isNew }: Session) => ({ namespace, name, isNew });
const untilTold = ({ signal }: Session) => once(signal, 'abort').then(() => signal.reason.reason);

function startReplica(
  mode: string,
  { namespace, selector }: { namespace: string; selector: object },
  options = {},
) {
  return startProgram('test/cluster/sessions/replica-program.ts', {
    args: [mode, JSON.stringify({ namespace, selector, ...options })],
    env: { KUBECONFIG: kubeconfigPath },
  });
}

test('three processes that each send 20 first requests for 10 keys use 10 pods, each set up once and first', async () => {
  await using workers = await startPool({ replicas: 20, standIn: true });
  const replicas = [1, 2, 3].map(() => startReplica('race', workers));
  await Promise.all(replicas.map(({ printed }) => printed(/^ready$/m)));
  for (const { child } of replicas) child.send('go');
  const exits = await Promise.all(replicas.map(({ exited }) => exited));
  expect(exits.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, '']));

  const reports = exits.map(({ stdout }) => JSON.parse(stdout.split('\n')[1]!));
  const setUps: Step[] = reports.flatMap((report) => report.setUps);
  const calls: (Step & { isNew: boolean })[] = reports.flatMap((report) => report.calls);
  expect([setUps.length, calls.length, calls.filter(({ isNew }) => isNew).length]).toEqual([10, 600, 10]);
  for (const call of calls) {
    const setUp = setUps.find(({ key }) => key === call.key)!;
    expect(call.pod).toBe(setUp.pod);
    expect(call.atMs).toBeGreaterThan(setUp.atMs);
  }
  expect(await busyPods(workers.namespace)).toEqual(setUps.map(({ pod }) => pod).sort());
});

test('six overlapping requests all reach one real pod, and 1,000 more make at most 5 API requests', async () => {
  await using workers = await startPool({ replicas: 2 });
  const real = new KubePodOps({ kubeConfig: loadKubeConfig() });
  onTestFinished(() => real.close());
  const requests: string[] = [];
  const counted = (['list', 'watch', 'get', 'patch', 'delete'] as const).map((method) => [
    method,
    (...args: unknown[]) => (requests.push(method), Reflect.apply(real[method], real, args)),
  ]);
  const sessions = new PoolSessions(connect(workers, { podOps: Object.fromEntries(counted) as PodOps }));
  const ask = async ({ url, signal }: Session) => (await (await fetch(url(), { signal })).text()).trim();

  const answers = await Promise.all(Array.from({ length: 6 }, () => sessions.use('ann', ask)));
  expect(answers.map((name) => [name])).toEqual(Array(6).fill(await busyPods(workers.namespace)));
  expect(requests.splice(0)).toContain('patch');

  for (let call = 0; call < 1000; call++) expect(await sessions.use('ann', ask)).toBe(answers[0]);
  console.log(`1,000 calls made ${requests.length} API requests.`);
  expect(requests.length).toBeLessThanOrEqual(5);
});

test('a replica that has never seen a session ends it, and calls on the others are told', async () => {
  await using workers = await startPool({ replicas: 3, standIn: true });
  const [first, second, third] = [1, 2, 3].map(() => new PoolSessions(connect(workers)));
  const pod = await first!.use('ann', describeCall);
  let running = 0;
  const calls = [first!, second!].map((sessions) =>
    sessions.use('ann', (session) => (running++, untilTold(session))),
  );
  await until('both calls', () => running === 2);

  expect(await third!.end('ann')).toBe(true);
  expect(await livePod(pod)).toBeUndefined();
  expect(await Promise.all(calls)).toEqual(['ended', 'ended']);
  expect(await second!.end('ann')).toBe(false);
  await expect(first!.use('ann', describeCall, { create: false })).rejects.toMatchObject({
    code: 'SESSION_NOT_FOUND',
  });
});

test('a session keeps its time through deploys, and expires although each client lives for less than that', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const [idleMs, leaseTtlMs] = [9000, 3000];
  const deploy = async () => {
    const pool = connect(workers, { leaseTtlMs });
    await pool.ready();
    return { pool, sessions: new PoolSessions(pool, { idleMs }) };
  };
  let service = await deploy();
  const pod = await service.sessions.use('ann', describeCall);
  await service.pool.close();
  service = await deploy();
  expect(await service.sessions.use('ann', describeCall)).toEqual({ ...pod, isNew: false });
  const usedAt = performance.now();

  let deployedAt = usedAt;
  await until('the session to expire', async () => {
    if (performance.now() - deployedAt > idleMs / 3) {
      await service.pool.close();
      [service, deployedAt] = [await deploy(), performance.now()];
    }
    return !(await livePod(pod));
  });
  const livedMs = Math.round(performance.now() - usedAt);
  console.log(`With idleMs ${idleMs} and leaseTtlMs ${leaseTtlMs}, the session lived for ${livedMs} ms.`);
  expect(livedMs).toBeGreaterThan(idleMs);
  // The API server's clock gives whole seconds, which can add two. The rest is for a loaded machine.
  expect(livedMs).toBeLessThan((idleMs * 4) / 3 + leaseTtlMs + 5000);
});

test('a session ends at maxAgeMs on a replica that did not start it', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const creator = connect(workers);
  const startedAt = performance.now();
  const pod = await new PoolSessions(creator, { maxAgeMs: 5000 }).use('ann', describeCall);
  await creator.close();
  expect(await new PoolSessions(connect(workers)).use('ann', untilTold, { create: false })).toBe('expired');
  expect(performance.now() - startedAt).toBeGreaterThan(5000);
  await untilGone(pod);
});

test('maxHoldMs ends a forgotten lease, and lets a session with hanging work expire', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const pool = connect(workers, { maxHoldMs: 2000, leaseTtlMs: 3000 });
  const forgotten = await pool.acquire();
  const hanging = await new Promise<Session>((resolve, reject) => {
    const hang = (session: Session) => new Promise(() => resolve(session));
    new PoolSessions(pool, { idleMs: 1500 }).use('ann', hang).catch(reject);
  });
  await Promise.all([forgotten, hanging].map(untilGone));
  expect([forgotten, hanging].map(({ signal }) => signal.reason.reason)).toEqual(['expired', 'expired']);
});

test('a detached pod that was resumed keeps its time at close(), and expires among short-lived clients', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const [ttlMs, leaseTtlMs] = [7000, 2000];
  let pool = connect(workers, { leaseTtlMs });
  const lease = await pool.acquire({ key: 'ann' });
  await lease.detach({ ttlMs });
  expect((await pool.resume('ann'))?.name).toBe(lease.name);
  const closedAt = performance.now();

  let deployedAt = -Infinity;
  await until('the pod to expire', async () => {
    if (performance.now() - deployedAt > ttlMs / 3) {
      await pool.close({ timeoutMs: 0 });
      [pool, deployedAt] = [connect(workers, { leaseTtlMs }), performance.now()];
      await pool.ready();
    }
    return !(await livePod(lease));
  });
  const livedMs = performance.now() - closedAt;
  expect(livedMs).toBeGreaterThan(ttlMs);
  expect(livedMs).toBeLessThan(ttlMs + 6000);
});

test('close() stops a running command and its children, and the session lives on', async () => {
  await using workers = await startPool({ replicas: 1, podSpec: { containers: [sandbox] } });
  const pool = connect(workers);
  const [leaving, staying] = [new PoolSessions(pool), new PoolSessions(connect(workers))];
  const sleepers = () => staying.use('ann', (session) => processes(session, 'sleep 77'));
  const running = leaving.use('ann', (session) => exec(session, ['sh', '-c', 'sleep 771 & sleep 772']));
  const failure = running.catch((error) => error);
  await until('the command', async () => (await sleepers()).includes('sleep 772'));

  await pool.close({ timeoutMs: 0 });
  expect(await sleepers()).toEqual([]);
  expect(await failure).toMatchObject({ reason: 'lease-ended', cause: { reason: 'closed' } });
  expect((await failure).message).not.toContain('may still be running');
});

test('a 0.1.0 client leaves a live session alone, even when it takes a pod under the same key', async () => {
  const release = await importRelease('0.1.0');
  await using workers = await startPool({ replicas: 3, standIn: true });
  const old = connect(workers, { leaseTtlMs: 1000 }, kubeconfigPath, release);
  const warnings: Error[] = [];
  old.on('warning', (warning) => warnings.push(warning));
  await old.ready();
  const pool = connect(workers, { leaseTtlMs: 3000 });
  const sessions = new PoolSessions(pool, { idleMs: 3000 });

  const pod = await sessions.use('ann', async (session) => {
    expect(await old.resume('ann')).toBeUndefined();
    expect((await old.acquire({ key: 'ann' })).name).not.toBe(session.name);
    await sleep(8000);
    expect(await old.reap({ olderThanMs: 0 })).toEqual([]);
    expect(session.signal.aborted).toBe(false);
    return describeCall(session);
  });
  await pool.close();
  expect(await livePod(pod)).toBeDefined();
  // Once the session is idle, the old client ends it as it would any claim.
  await untilGone(pod);
  expect(warnings).toEqual([]);
});

test('a process that is killed during setUp holds its key for about leaseTtlMs, and not for idleMs', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const dying = startReplica('hang in setUp', workers, { leaseTtlMs: 2000 });
  const [, name] = await dying.printed(/setting up (\S+)\n/);
  const next = new PoolSessions(connect(workers)).use('ann', describeCall, { timeoutMs: 20_000 });
  dying.child.kill('SIGKILL');
  expect(await next).toMatchObject({ isNew: true });
  expect(await livePod({ namespace: workers.namespace, name: name! })).toBeUndefined();
});

test('with exitOnIdle, running work keeps the process alive and an idle session does not', async () => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const { code, stdout } = await startReplica('work', workers).exited;
  expect(code).toBe(0);
  expect(await busyPods(workers.namespace)).toEqual([stdout.trim()]);
});
