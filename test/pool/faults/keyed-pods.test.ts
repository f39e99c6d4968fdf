// A keyed pod holds someone's work: it outlives a client, and its key never leads to a pod that was discarded.
import { describe, expect, it } from 'vitest';
import { PoolClient, PoolRouter, type PodOps } from '../../../src/index.js';
import { createClient, createWorld, idleLabels, namespace, pass, resultOf, track } from '../world.js';
import { wrap } from './wrap.js';

describe('close({ timeoutMs: 0 }) while a keyed pod is being taken over', () => {
  const takeOver = {
    resume: (pool: PoolClient) => pool.resume('session'),
    acquire: (pool: PoolClient) => pool.acquire({ key: 'session' }),
  };

  it.each(['resume', 'acquire'] as const)(
    'by %s() leaves it for the next client, at any moment',
    async (call) => {
      const { connect, cluster } = createWorld();
      const first = await connect().pool.acquire({ key: 'session' });
      await first.detach();
      // The call's reply is held back for 20 ms. Each round closes at another time, or another number of ticks later.
      const moments = [0, 10, 20].flatMap((ms) => Array.from({ length: 40 }, (_, ticks) => ({ ms, ticks })));
      for (const { ms, ticks } of moments) {
        const { pool, api } = connect();
        await pool.ready();
        if (ms > 0) api.delayCalls({ method: 'patch', delayMs: 20, times: 1 });
        track<unknown>(takeOver[call](pool));
        const closeSoon = async () => {
          for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
          await pool.close({ timeoutMs: 0 });
        };
        if (ms > 0) setTimeout(() => void closeSoon(), ms);
        else void closeSoon();
        await pass(100);
        expect(cluster.pod(first.name), `after ${ms} ms and ${ticks} ticks`).toBeDefined();
      }
      expect((await connect().pool.resume('session'))?.name).toBe(first.name);
    },
  );

  it('leaves it when the reply to the takeover is lost', async () => {
    const { pool, api, connect, count } = await createClient();
    const first = await connect().pool.acquire({ key: 'session' });
    await first.detach();
    await pass();
    api.lagWatches(2000);
    api.loseReplies({ method: 'patch', times: 1 });
    track(pool.resume('session'));
    await pass(10);
    expect(count('patch')).toBeGreaterThan(0);
    const closed = track(pool.close({ timeoutMs: 0 }));
    await pass(10_000);
    expect(resultOf(closed)).toBeUndefined();
    expect((await connect().pool.resume('session'))?.name).toBe(first.name);
  });
});

describe('a keyed pod whose delete waits for its ReplicaSet after an outage', () => {
  const ownerReferences = [
    { apiVersion: 'apps/v1', kind: 'ReplicaSet', name: 'blind', uid: 'u', controller: true },
  ];

  async function withDeferredDelete() {
    const world = createWorld({ replicas: 0 });
    const clients = [world.connect({ leaseTtlMs: 6000 }), world.connect({ leaseTtlMs: 6000 })] as const;
    await Promise.all(clients.map(({ pool }) => pool.ready()));
    const lifts = clients.map(({ api }) => api.outage());
    await pass(2000);
    lifts.forEach((lift) => lift());
    await pass(5000);

    /** Adds a pod whose ReplicaSet does not react, as when its watch is still down. */
    async function addPod() {
      const { metadata } = world.cluster.addPod({ namespace, labels: idleLabels });
      await world.cluster.patch(metadata, { resourceVersion: metadata.resourceVersion, ownerReferences });
      await pass();
      return metadata.name;
    }
    const discarded = await addPod();
    const lease = await clients[0].pool.acquire({ key: 'session' });
    track(lease.discard());
    await pass(100);
    expect(world.cluster.pod(discarded)).toBeDefined();
    return { ...world, clients, discarded, addPod };
  }

  it.each([
    ['the same client', 0],
    ['another client', 1],
  ] as const)('does not delay its key: %s gets a new pod at once', async (_, index) => {
    const { clients, addPod } = await withDeferredDelete();
    const next = await addPod();
    const call = track(clients[index].pool.acquire({ key: 'session' }));
    await pass(500);
    expect([call.value?.name, call.value?.signal.aborted]).toEqual([next, false]);
  });

  it.each([
    ['the same client', 0],
    ['another client', 1],
  ] as const)('is not resumed by %s', async (_, index) => {
    const { clients } = await withDeferredDelete();
    const call = track(clients[index].pool.resume('session'));
    await pass(500);
    expect([call.done, call.error, call.value?.name]).toEqual([true, undefined, undefined]);
  });

  it("is spared by another client's reaper for as long, and is deleted in the end", async () => {
    const { cluster, discarded } = await withDeferredDelete();
    await pass(30_000);
    expect(cluster.pod(discarded)).toBeDefined();
    await pass(90_000);
    expect(cluster.pod(discarded)).toBeUndefined();
  });
});

describe('a router that is asked for a key whose lease ended a moment ago', () => {
  it.each(['acquire', 'tryAcquire'] as const)('falls back to the next pool in %s()', async (method) => {
    const { cluster, connect } = createWorld({ replicas: 1, startupMs: Infinity });
    cluster.addPool({ namespace, labels: { app: 'spare' }, replicas: 1 });
    const main = connect();
    const spare = new PoolClient({ namespace, selector: { app: 'spare' }, podOps: cluster.connect() });
    const router = new PoolRouter({ pools: { main: main.pool, spare }, fallback: { main: ['spare'] } });
    main.api.delayCalls({ method: 'delete', delayMs: 50 });
    await router.use('main', () => {}, { key: 'session' });
    const call = track(router[method]('main', { key: 'session' }));
    await pass(2000);
    expect(call.value?.pod.metadata.labels?.app).toBe('spare');
  });
});

it('callers that bring new keys together share their look-ups', async () => {
  const { pool, api, count } = await createClient({}, { replicas: 50 });
  api.delayCalls({ method: 'list', delayMs: 20 });
  const calls = Array.from({ length: 50 }, (_, i) => track(pool.acquire({ key: `key-${i}` })));
  await pass(1000);
  expect(new Set(calls.map(({ value }) => value!.name)).size).toBe(50);
  expect(count('list')).toBeLessThanOrEqual(3);
});

it('callers that resume unknown keys together share their look-ups', async () => {
  const { pool, api, count } = await createClient();
  api.delayCalls({ method: 'list', delayMs: 20 });
  const calls = Array.from({ length: 50 }, (_, i) => track(pool.resume(`key-${i}`)));
  await pass(1000);
  expect(calls).toEqual(Array(50).fill({ done: true, value: undefined }));
  expect(count('list')).toBeLessThanOrEqual(3);
});

it("a router's callers that bring new keys together share their look-ups", async () => {
  const { pool, api, count, cluster } = await createClient({}, { replicas: 50 });
  const spare = new PoolClient({ namespace, selector: { app: 'spare' }, podOps: cluster.connect() });
  const router = new PoolRouter({ pools: { main: pool, spare }, fallback: { main: ['spare'] } });
  api.delayCalls({ method: 'list', delayMs: 20 });
  const calls = Array.from({ length: 50 }, (_, i) => track(router.acquire('main', { key: `key-${i}` })));
  await pass(1000);
  expect(new Set(calls.map(({ value }) => value!.name)).size).toBe(50);
  expect(count('list')).toBeLessThanOrEqual(6);
});

it('a look-up does not rely on a list that was read before it began', async () => {
  const { cluster, connect } = createWorld();
  const api = cluster.connect();
  const list: PodOps['list'] = async (query, signal) => {
    const reply = await api.list(query, signal);
    await new Promise((resolve) => setTimeout(resolve, 100));
    return reply;
  };
  const { pool } = connect({ podOps: wrap(api, { list }) });
  track(pool.ready());
  await pass(200);
  api.lagWatches(5000);
  const earlier = track(pool.resume('another key'));
  await pass(10);
  const first = await connect().pool.acquire({ key: 'session' });
  await first.detach();
  const call = track(pool.resume('session'));
  await pass(20_000);
  expect(resultOf(earlier)).toBeUndefined();
  expect(call.value?.name).toBe(first.name);
});
