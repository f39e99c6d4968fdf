// A warm pod is destroyed only if a caller could have used it, and no lease is lost to the client's own doing.
import { describe, expect, it } from 'vitest';
import type { Lease } from '../../../src/index.js';
import { CLAIM, createClient, createWorld, pass, resultOf, track, TTL } from '../world.js';

/** Returns a function that names the pods that existed at the start and have been deleted since. */
function watchForDeletes({ cluster, idle }: ReturnType<typeof createWorld>) {
  const names = idle();
  return () => names.filter((name) => !cluster.pod(name));
}

describe('a caller that cannot be served', () => {
  it.each([
    ['acquire', { timeoutMs: 0 }],
    ['acquire', { timeoutMs: 0, labels: { job: 'a' } }],
    ['acquire', { timeoutMs: 0, key: 'a' }],
    ['acquire', { timeoutMs: 5 }],
    ['tryAcquire', { timeoutMs: 0 }],
  ] as const)('costs no pod: %s(%j), again and again', async (method, options) => {
    const world = createWorld({ replicas: 5, latencyMs: 20 });
    const { pool } = world.connect();
    track(pool.ready());
    await pass(100);
    const deleted = watchForDeletes(world);
    const calls = [];
    for (let i = 0; i < 5; i++) {
      calls.push(track<Lease | undefined>(pool[method](options)));
      await pass(200);
    }
    await pass(TTL);
    expect(calls.filter(({ done }) => !done)).toEqual([]);
    expect(calls.filter(({ error }) => error && error.code !== 'POOL_EXHAUSTED')).toEqual([]);
    expect(deleted()).toEqual([]);
    expect(world.busy()).toHaveLength(calls.filter(({ value }) => value).length);
  });

  it('costs no pod when its signal aborts while the claim is in flight', async () => {
    const client = await createClient();
    const deleted = watchForDeletes(client);
    client.api.delayCalls({ method: 'patch', delayMs: 50, times: 1 });
    const caller = new AbortController();
    const call = track(client.pool.acquire({ signal: caller.signal }));
    await pass(10);
    caller.abort(new Error('hung up'));
    await pass(TTL);
    expect(call.error.message).toBe('hung up');
    expect([deleted(), client.busy()]).toEqual([[], []]);
  });

  it.each([
    ['no owner', undefined],
    ['an owner', { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'job', uid: 'uid-1' } }],
  ])('costs no pod when an outage holds up the way back, with %s', async (_, owner) => {
    const client = await createClient();
    const deleted = watchForDeletes(client);
    client.api.delayCalls({ method: 'patch', delayMs: 50, times: 1 });
    const caller = new AbortController();
    const call = track(client.pool.acquire({ signal: caller.signal, owner }));
    await pass(10);
    expect([call.done, client.count('patch')]).toEqual([false, 1]);
    caller.abort();
    const lift = client.api.failCalls({ method: 'patch', status: 503 });
    await pass(10_000);
    lift();
    await pass(TTL);
    expect([deleted(), client.busy()]).toEqual([[], []]);
  });
});

describe('claims whose outcome is unknown', () => {
  async function afterCallersTimedOut() {
    const client = await createClient({}, { replicas: 20 });
    const deleted = watchForDeletes(client);
    const lift = client.api.outage();
    const calls = [];
    for (let i = 0; i < 500; i++) {
      calls.push(track(client.pool.acquire({ timeoutMs: 10 })));
      await pass(20);
    }
    expect(calls.filter(({ error }) => error?.code === 'POOL_EXHAUSTED')).toHaveLength(500);
    lift();
    client.api.clearCalls();
    return { ...client, deleted };
  }

  it('are settled by close() without claiming a pod, in work that is bounded by the pods', async () => {
    const { pool, api, deleted, busy } = await afterCallersTimedOut();
    const closing = track(pool.close());
    await pass(10_000);
    expect(resultOf(closing)).toBeUndefined();
    expect([deleted(), busy()]).toEqual([[], []]);
    expect(api.calls.length).toBeLessThanOrEqual(3 * 20);
  });

  it('cost no pod when the client stays open', async () => {
    const { api, deleted, busy } = await afterCallersTimedOut();
    await pass(TTL);
    expect([deleted(), busy()]).toEqual([[], []]);
    expect(api.calls.length).toBeLessThanOrEqual(3 * 20 + 10);
  });

  it('leave no claimed pod and cost none if they arrive after close()', async () => {
    const client = await createClient();
    const deleted = watchForDeletes(client);
    client.api.loseReplies({ method: 'patch', landsAfterMs: 20_000, times: 1 });
    track(client.pool.acquire({ timeoutMs: 10 }));
    await pass(20);
    expect(client.count('patch')).toBeGreaterThan(0);
    const closing = track(client.pool.close());
    await pass(30_000);
    expect(resultOf(closing)).toBeUndefined();
    expect([deleted(), client.busy()]).toEqual([[], []]);
  });
});

describe('release()', () => {
  it.each([
    ['the same client', 1],
    ['other clients', 3],
  ])('costs no lease while %s claim', async (_, clients) => {
    const world = createWorld({ replicas: 6, startupMs: 0, scaleDownMs: 50, latencyMs: 10 });
    const pools = Array.from({ length: clients }, () => world.connect().pool);
    const leases: Lease[] = [];
    const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
    const callers = Array.from({ length: 6 }, async (_, caller) => {
      for (let round = 0; round < 10; round++) {
        const lease = await pools[caller % clients]!.acquire();
        leases.push(lease);
        await sleep(150 + Math.random() * 300);
        await lease.release();
        await sleep(Math.random() * 100);
      }
    });
    const all = track(Promise.all(callers));
    await pass(TTL);
    expect([resultOf(all).length, leases.length]).toEqual([6, 60]);
    expect(leases.filter(({ signal }) => signal.aborted).map(({ name }) => name)).toEqual([]);
  });

  it('by a client that then dies keeps new pods from other callers for only a moment', async () => {
    const world = createWorld({ replicas: 1, startupMs: 500 });
    const [dying, staying] = [world.connect(), world.connect().pool];
    await staying.ready();
    const lease = await dying.pool.acquire();
    await pass(1000);
    // The mark lands, and the release does not.
    world.cluster.admit(({ pod }) => void (pod.metadata.name !== lease.name && dying.crash()));
    track(lease.release());
    await pass(100);
    expect(staying.stats().ready).toBe(0);
    world.deployment.scale(2);
    const call = track(staying.acquire());
    await pass(3000);
    expect(call.value).toBeDefined();
  });

  it('keeps its mark while a later release may still make the ReplicaSet pick that pod', async () => {
    const { pool, cluster, idle } = await createClient({}, { replicas: 2, startupMs: 0 });
    const [first, second] = [await pool.acquire(), await pool.acquire()];
    await pass(100);
    const marked = () => idle().filter((name) => cluster.pod(name)!.metadata.annotations?.[CLAIM]);
    // The ReplicaSet deletes nothing, so only the time can clear a mark.
    cluster.silenceReplicaSets();
    await first.release();
    await pass(1500);
    await second.release();
    await pass(1000);
    expect(marked()).toHaveLength(2);
    await pass(1500);
    expect(marked()).toEqual([]);
  });

  it("of a closing client's standby pods costs another client no lease", async () => {
    const world = createWorld({ replicas: 6, startupMs: 100, scaleDownMs: 50 });
    const [leaving, staying] = [world.connect({ standby: 6 }).pool, world.connect().pool];
    await Promise.all([leaving.ready(), staying.ready()]);
    await pass(2000);
    const closing = track(leaving.close());
    const calls = [];
    for (let i = 0; i < 12; i++) {
      await pass(10);
      calls.push(track(staying.acquire()));
    }
    await pass(10_000);
    expect(resultOf(closing)).toBeUndefined();
    expect(calls.map(({ value }) => value?.signal.aborted)).toEqual(Array(12).fill(false));
  });
});
