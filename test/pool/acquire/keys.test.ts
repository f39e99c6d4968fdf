import { describe, expect, it } from 'vitest';
import { createClient, createWorld, namespace, pass, track, TTL } from '../world.js';

const owner = {
  apiVersion: 'example.com/v1',
  kind: 'Sandbox',
  metadata: { name: 'one', uid: 'uid-1', namespace },
};

describe('a key', () => {
  it('gives the same pod again in this process, and tells the earlier holder', async () => {
    const { pool, busy } = await createClient();
    const [first, second] = await Promise.all([pool.acquire({ key: 'k' }), pool.acquire({ key: 'k' })]);
    expect([second.name, second.key, busy()]).toEqual([first.name, 'k', [first.name]]);
    expect([first.signal.reason.reason, second.signal.aborted]).toEqual(['taken-over', false]);
  });

  it.each(['a/b c,d=e"\\', '\u{1F600}\n\0', 'x'.repeat(1024), '__proto__'])(
    'of any text gives the same pod after a restart: %#',
    async (key) => {
      const { connect } = createWorld();
      const before = connect();
      const { name } = await before.pool.acquire({ key });
      before.crash();
      expect((await connect().pool.acquire({ key })).name).toBe(name);
    },
  );

  it('is looked up on the server when the index does not have it', async () => {
    const { pool, api, connect } = await createClient();
    api.lagWatches(Infinity);
    const theirs = await connect().pool.acquire();
    expect((await pool.resume(theirs.key))!.name).toBe(theirs.name);
    expect(await pool.resume('unknown')).toBeUndefined();
  });

  it('is not reported missing while the API is away', async () => {
    const { pool, api } = await createClient();
    api.outage();
    const resumed = track(pool.resume('k', { timeoutMs: 1000 }));
    await pass(1000);
    expect(resumed.error.reason).toBe('unreachable');
  });

  it('is not reported missing while lists fail, though the watch is up', async () => {
    const { pool, api } = await createClient({}, { replicas: 0 });
    api.failCalls({ method: 'list', status: 429 });
    const calls = [pool.resume('a', { timeoutMs: 1000 }), pool.tryAcquire({ key: 'b', timeoutMs: 1000 })].map(
      track,
    );
    await pass(1000);
    for (const { error } of calls)
      expect(error).toMatchObject({ reason: 'unreachable', cause: { status: 429 } });
  });

  it('does not make tryAcquire or resume wait for a refill behind an acquire', async () => {
    const { pool } = await createClient({}, { replicas: 0 });
    const ahead = track(pool.acquire({ key: 'k' }));
    const calls = [pool.tryAcquire({ key: 'k' }), pool.resume('k')].map(track);
    await pass(1000);
    expect(ahead.done).toBe(false);
    expect(calls).toEqual([{ done: true }, { done: true }]);
  });

  it('has at most maxWaiters callers waiting for their turn', async () => {
    const { pool } = await createClient({ maxWaiters: 2 }, { replicas: 0 });
    const calls = Array.from({ length: 4 }, () => track(pool.acquire({ key: 'k' })));
    await pass();
    expect(calls.map(({ error }) => error?.code)).toEqual([undefined, undefined, undefined, 'QUEUE_FULL']);
  });

  it.each([1, 2, 3, 4, 5])(
    'keeps one pod and one holder after clients race under it (seed %i)',
    async (seed) => {
      const { connect, busy } = createWorld({ replicas: 10, latencyMs: 10, seed });
      const races = Array.from({ length: 5 }, () => track(connect().pool.acquire({ key: 'k' })));
      await pass(5000);
      const holders = races.filter(({ value }) => !value!.signal.aborted);
      expect(holders.map(({ value }) => value!.name)).toEqual(busy());
      expect(busy()).toHaveLength(1);
    },
  );

  it('gives a waiter the pod that another client claimed under it meanwhile', async () => {
    const { pool, api, connect, busy } = await createClient({}, { replicas: 1 });
    api.delayCalls({ method: 'patch', delayMs: 100, times: 1 });
    const waiter = track(pool.acquire({ key: 'k' }));
    await pass(10);
    const theirs = await connect().pool.acquire({ key: 'k' });
    await pass(5000);
    expect([waiter.value!.name, busy()]).toEqual([theirs.name, [theirs.name]]);
  });

  it('gives a fresh pod after use(), even if the delete is slow', async () => {
    const { pool, api, busy } = await createClient();
    api.delayCalls({ method: 'delete', delayMs: 500 });
    const used = await pool.use(({ name }) => name, { key: 'k' });
    const again = track(pool.acquire({ key: 'k' }));
    await pass(2000);
    expect(again.value!.name).not.toBe(used);
    expect(busy()).toEqual([again.value!.name]);
  });

  it('does not resume a pod that has restarted, and deletes it', async () => {
    const { pool, cluster, busy } = await createClient();
    const lease = await pool.acquire();
    await lease.detach();
    cluster.restart(lease.name);
    expect([await pool.resume(lease.key), busy()]).toEqual([undefined, []]);
  });

  it('leaves the pod as it was when a takeover wins after its caller has gone', async () => {
    const { pool, api, claimOf } = await createClient();
    const lease = await pool.acquire();
    await lease.detach({ ttlMs: 10 * TTL });
    api.delayCalls({ method: 'patch', delayMs: 500, times: 1 });
    const resumed = track(pool.resume(lease.key, { timeoutMs: 100 }));
    await pass(2 * TTL);
    expect([resumed.error.code, claimOf(lease.name).ttlMs, pool.stats().held]).toEqual([
      'POOL_EXHAUSTED',
      10 * TTL,
      0,
    ]);
  });

  it('lets the next holder restore what the first one changed', async () => {
    const { pool, connect, cluster } = await createClient({}, { replicas: 1 });
    const { labels, ownerReferences } = cluster.pods()[0]!.metadata;
    await pool.acquire({ key: 'k', labels: { a: '1' } });
    const second = await connect().pool.acquire({ key: 'k', labels: { a: '2', b: '2' } });
    expect(second.pod.metadata.labels).toMatchObject({ a: '2', b: '2' });
    await second.release();
    const { metadata } = cluster.pod(second.name)!;
    expect([metadata.labels, metadata.ownerReferences]).toEqual([labels, ownerReferences]);
  });
});

describe('a detached pod', () => {
  it('stays for its time without renewals, and is then reaped', async () => {
    const { pool, busy, count } = await createClient();
    const lease = await pool.acquire();
    await lease.detach({ ttlMs: 5 * TTL });
    await pass(4 * TTL);
    expect([busy(), count('patch')]).toEqual([[lease.name], 2]);
    await pass(1.1 * TTL);
    expect([busy(), lease.signal.aborted, await pool.resume(lease.key)]).toEqual([[], false, undefined]);
  });

  it('is renewed again once resumed', async () => {
    const { pool, connect, busy } = await createClient();
    const lease = await pool.acquire();
    await lease.detach();
    await pass(TTL / 2);
    await connect().pool.resume(lease.key);
    await pass(5 * TTL);
    expect(busy()).toEqual([lease.name]);
  });
});

describe('a pod with an owner', () => {
  it('is never renewed or reaped, and goes with its owner', async () => {
    const { pool, connect, cluster, count, busy } = await createClient();
    const lease = await pool.acquire({ owner });
    await pass(10 * TTL);
    expect(await connect().pool.reap({ olderThanMs: 0 })).toEqual([]);
    expect([busy(), count('patch')]).toEqual([[lease.name], 1]);
    expect(lease.pod.metadata.ownerReferences).toMatchObject([
      { kind: 'Sandbox', name: 'one', uid: 'uid-1' },
    ]);

    cluster.deleteOwner('uid-1');
    await pass();
    expect([busy(), lease.signal.reason.reason]).toEqual([[], 'deleted']);
  });

  it('outlives its client, and keeps its owner when resumed', async () => {
    const { pool, connect, claimOf } = await createClient();
    const { name } = await pool.acquire({ key: 'k', owner });
    await pool.close();
    expect((await connect().pool.resume('k'))!.name).toBe(name);
    expect(claimOf(name)).toMatchObject({ owner: 'uid-1' });
    expect(claimOf(name)).not.toHaveProperty('ttlMs');
  });
});
