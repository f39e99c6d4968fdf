// The calls of one key share a start, and each is still treated as if it had asked alone.
import { describe, expect, test, vi } from 'vitest';
import { PodOpsError, PoolSessions, type PodOps } from '../../src/index.js';
import { wrap } from '../pool/faults/wrap.js';
import { idleLabels, namespace, pass, several, track } from '../pool/world.js';
import { createService, describeCall, settle, sleep } from './world.js';

test('an end() on another replica during setUp rejects every call that was waiting for the pod', async () => {
  const { replica, busy } = createService({ latencyMs: 2 });
  const [here, there] = [await replica({ setUp: () => sleep(1000) }), await replica()];
  const calls = several(3, () => here.sessions.use('ann', describeCall));
  await pass(500);
  expect(await settle(there.sessions.end('ann'))).toBe(true);
  await pass(5000);
  expect(calls.map(({ error }) => error?.reason ?? 'served')).toEqual(['ended', 'ended', 'ended']);
  expect(busy()).toEqual([]);
});

describe('a call that loses its pod just before the session is ready, and then times out', () => {
  async function start() {
    const service = createService({ replicas: 1, startupMs: 60_000, latencyMs: 100 });
    const setUp = vi.fn(({ name }: { name: string }) => {
      if (setUp.mock.calls.length === 1) setTimeout(() => service.cluster.deletePod(name), 10);
    });
    const replica = await service.replica({ setUp });
    const call = track(replica.sessions.use('ann', describeCall, { timeoutMs: 3000 }));
    await pass(4000);
    expect(call.error).toMatchObject({ code: 'POOL_EXHAUSTED' });
    return { ...service, ...replica, setUp };
  }

  test('leaves the queue, so no pod is claimed for it later', async () => {
    const { pool, busy, setUp } = await start();
    const { waiting } = pool.stats();
    await pass(60_000);
    expect([waiting, busy(), setUp.mock.calls.length]).toEqual([0, [], 1]);
  });

  test('does not hold up close()', async () => {
    const { sessions } = await start();
    await settle(sessions.close(), 1000);
  });
});

test('the labels of a call that aborts while its claim is on its way are not on the next call’s pod', async () => {
  const { replica, cluster } = createService({ latencyMs: 100 });
  const { sessions } = await replica();
  const caller = new AbortController();
  track(sessions.use('ann', describeCall, { signal: caller.signal, labels: { egress: 'open' } }));
  const second = sessions.use('ann', describeCall, { labels: { team: 'red' } });
  await pass(60);
  caller.abort();
  const { name, isNew } = await settle(second);
  expect(isNew).toBe(true);
  expect(cluster.pod(name)!.metadata.labels).not.toHaveProperty('egress');
});

test('calls that wait for one key’s setUp do not make the queue full for another key', async () => {
  const { replica } = createService({ replicas: 1, startupMs: 1000, latencyMs: 2 });
  const { sessions } = await replica({ setUp: () => sleep(3000) }, { maxWaiters: 10 });
  several(20, () => sessions.use('ann', describeCall));
  await pass(100);
  const calls = several(8, () => sessions.use('bob', describeCall));
  await pass(6000);
  expect(calls.map(({ error }) => error?.code ?? 'served')).toEqual(Array(8).fill('served'));
});

const refusingForbidden = (api: PodOps) =>
  wrap(api, {
    patch: (...args) =>
      JSON.stringify(args[1]).includes('forbidden')
        ? Promise.reject(new PodOpsError('admission webhook "labels" denied the request', { status: 403 }))
        : api.patch(...args),
  });

test('pods that refused the labels of a call that has left are free for the key’s next call', async () => {
  const { cluster, connect } = createService({ replicas: 3, startupMs: 8000, latencyMs: 2 });
  const podOps = refusingForbidden(cluster.connect());
  const { pool } = connect({ podOps });
  const sessions = new PoolSessions(pool);
  await settle(pool.acquire());
  track(sessions.use('ann', describeCall, { timeoutMs: 500, labels: { team: 'forbidden' } }));
  const second = track(sessions.use('ann', describeCall, { timeoutMs: 3000 }));
  await pass(3100);
  expect(second.error).toBeUndefined();
  expect(second.value).toMatchObject({ isNew: true });
});

test('one call’s refused labels do not get healthy pods set aside for every key', async () => {
  const { cluster, connect } = createService({ replicas: 6, startupMs: 2000, latencyMs: 2 });
  const podOps = refusingForbidden(cluster.connect());
  const { pool, warnings } = connect({ podOps });
  const sessions = new PoolSessions(pool);
  await settle(pool.acquire());
  track(sessions.use('ann', describeCall, { timeoutMs: 500, labels: { team: 'forbidden' } }));
  await settle(sessions.use('ann', describeCall));
  const other = track(sessions.use('bob', describeCall, { timeoutMs: 200 }));
  await pass(300);
  expect([other.error?.message, warnings.map(({ message }) => message)]).toEqual([undefined, []]);
});

test('a failed start leaves no timer behind after close()', async () => {
  const { replica, cluster } = createService({ latencyMs: 2 });
  const { sessions, pool } = await replica({ setUp: () => Promise.reject(new Error('corrupt')) });
  await settle(sessions.use('ann', describeCall).catch(() => {}));
  await settle(pool.close());
  await pass(10_000);
  cluster.close();
  expect(vi.getTimerCount()).toBe(0);
});

test('a key is not passed over because its oldest call is about to leave, if another call will stay', async () => {
  const { replica, cluster } = createService({ replicas: 1, startupMs: 60_000, latencyMs: 100 });
  const { sessions, visit } = await replica();
  await visit('first');
  track(sessions.use('ann', describeCall, { timeoutMs: 1000 }));
  const [ann, bob] = ['ann', 'bob'].map((key) => track(sessions.use(key, describeCall)));
  await pass(900);
  cluster.addPod({ namespace, labels: idleLabels });
  await pass(2000);
  expect([ann!.done, bob!.done]).toEqual([true, false]);
});

test('a session lives to its greatest age although its replica’s first list was slow to arrive', async () => {
  const { cluster, connect, replica } = createService({ latencyMs: 2 });
  const api = cluster.connect();
  const podOps = wrap(api, {
    list: (...args) => api.list(...args).then((list) => sleep(9000).then(() => list)),
  });
  const sessions = new PoolSessions(connect({ podOps }).pool, { maxAgeMs: 20_000 });
  const { name } = await settle(sessions.use('ann', describeCall));
  const other = await replica();
  await pass(17_000);
  expect(await other.visit()).toEqual({ name, isNew: false });
});
