import { describe, expect, it } from 'vitest';
import type { PoolSnapshot } from '../../../src/index.js';
import { createClient, createWorld, idleLabels, namespace, pass, resultOf, track } from '../world.js';

describe('the watch', () => {
  it('is one list and one watch, begun at first use', async () => {
    const { pool, api } = createWorld().connect();
    await pass(1000);
    expect(api.calls).toEqual([]);
    await Promise.all([pool.ready(), pool.ready(), pool.acquire()]);
    await pass();
    expect(api.calls.map(({ method }) => method).sort()).toEqual(['list', 'patch', 'watch']);
  });

  it('notices a silent socket within 35 s, reconnects and wakes its waiters', async () => {
    const { pool, api, deployment } = await createClient({}, { replicas: 0 });
    api.silenceWatches();
    deployment.scale(1);
    const waiter = track(pool.acquire({ timeoutMs: 60_000 }));
    await pass(34_000);
    expect(waiter.done).toBe(false);
    await pass(1000);
    expect([Boolean(waiter.value), api.openWatches]).toEqual([true, 1]);
  });

  it('follows a routine end at once, with no list and no event', async () => {
    const { pool, api } = await createClient();
    const events: string[] = [];
    pool.on('disconnect', () => events.push('disconnect'));
    await pass(10_000);
    api.endWatches();
    await pass();
    expect([api.calls.map(({ method }) => method), events]).toEqual([['watch'], []]);
  });

  it.each(['closes each watch at once', 'answers 500'])(
    'backs off with jitter when the server %s',
    async (fault) => {
      const { api, count } = await createClient();
      if (fault === 'answers 500') api.failCalls({ method: 'watch' });
      const opened: number[] = [];
      for (let now = 0; now < 60_000; now += 20) {
        api.endWatches();
        await pass(20);
        expect(api.openWatches).toBeLessThanOrEqual(1);
        if (count('watch') > opened.length) opened.push(now);
      }
      const lateGaps = opened.slice(7).map((at, i) => at - opened[i + 6]!);
      expect(opened.length).toBeLessThan(30);
      expect(Math.min(...lateGaps)).toBeGreaterThanOrEqual(2480);
      expect(new Set(lateGaps).size).toBeGreaterThan(5);
    },
  );

  it('goes on after a reset, and honours Retry-After', async () => {
    const { pool, api, count, warnings } = await createClient();
    const events: string[] = [];
    pool.on('disconnect', () => events.push('disconnect')).on('connect', () => events.push('connect'));
    api.failCalls({ method: 'watch', status: 429, retryAfterMs: 20_000, times: 1 });
    api.breakWatches();
    await pass(20_000);
    expect([count('watch'), pool.stats().connected]).toEqual([1, false]);
    await pass(1000);
    expect([count('list'), api.openWatches, events]).toEqual([0, 1, ['disconnect', 'connect']]);
    expect(warnings).toMatchObject([{ status: undefined }, { status: 429 }]);
  });

  it('lists afresh after a 410', async () => {
    const { pool, api, cluster, deployment, count } = await createClient();
    api.silenceWatches();
    deployment.scale(1);
    cluster.expireHistory();
    api.endWatches();
    await pass(1000);
    expect([count('list'), pool.stats().ready, api.openWatches]).toEqual([1, 1, 1]);
  });

  it('lists afresh when it never confirms that a pod is gone', async () => {
    const { pool, api, count } = await createClient({}, { replicas: 1 });
    api.failCalls({ method: 'patch', status: 404, times: 1 });
    expect(await pool.tryAcquire()).toBeUndefined();
    await pass(120_000);
    expect([count('list'), pool.stats().ready]).toEqual([1, 1]);
  });

  it('lists afresh when the server refuses the latest version that it has', async () => {
    const { pool, api, count } = await createClient();
    api.failCalls({ method: 'patch', status: 409, times: 1 });
    const call = track(pool.acquire());
    await pass(10_000);
    expect(resultOf(call).signal.aborted).toBe(false);
    api.endWatches();
    await pass();
    expect(count('list')).toBe(1);
  });

  it('knows a pod that returns under its name for a different pod', async () => {
    const { pool, api, cluster } = await createClient({}, { replicas: 0 });
    cluster.addPod({ namespace, name: 'same', labels: idleLabels });
    const old = await pool.acquire();
    const lift = api.outage();
    cluster.deletePod('same');
    const { uid } = cluster.addPod({ namespace, name: 'same', labels: idleLabels }).metadata;
    cluster.expireHistory();
    lift();
    await pass(2000);

    expect(old.signal.reason.reason).toBe('deleted');
    await old.discard();
    expect((await pool.acquire()).pod.metadata.uid).toBe(uid);
  });

  it.each(['list', 'watch'] as const)(
    'rejects waiters at once when %s is denied, and recovers',
    async (method) => {
      const { connect, deployment } = createWorld({ replicas: 0, startupMs: 0 });
      const { pool, api } = connect();
      const lift = api.failCalls({ method, status: 403 });
      await expect(pool.acquire()).rejects.toMatchObject({ status: 403 });
      await pass(60_000);
      const later = track(pool.acquire());
      await pass(400);
      expect(later.error.status).toBe(403);

      lift();
      deployment.scale(1);
      const afterFix = track(pool.acquire());
      await pass(400);
      expect(afterFix.value).toBeDefined();
    },
  );

  it('excuses the denials of an API server that is starting', async () => {
    const { pool, api, deployment } = await createClient({}, { replicas: 0 });
    const waiter = track(pool.acquire());
    api.failCalls({ method: 'watch', status: 403, times: 2 });
    api.breakWatches();
    deployment.scale(1);
    await pass(5000);
    expect(waiter.value).toBeDefined();
  });

  it('excuses them for seconds, however many tries that is, and then reports them', async () => {
    const { connect } = createWorld();
    const [patient, refused] = [5000, 60_000].map((forMs) => {
      const { pool, api } = connect();
      api.failCalls({ method: 'list', status: 503, times: 1 });
      const call = track(pool.ready({ timeoutMs: 120_000 }));
      setTimeout(() => setTimeout(api.failCalls({ status: 403 }), forMs), 1);
      return call;
    });
    await pass(20_000);
    expect([patient, refused]).toMatchObject([{ done: true, value: undefined }, { error: { status: 403 } }]);
    expect(patient!.error).toBeUndefined();
  });

  it('excuses a denied claim just after the watch is back, but not for long', async () => {
    const { pool, api } = await createClient();
    await pass();
    api.breakWatches();
    await pass(1000);
    expect(pool.stats().connected).toBe(true);
    api.failCalls({ method: 'patch', status: 403, times: 1 });
    const excused = track(pool.acquire());
    await pass(1000);
    expect(excused.value).toBeDefined();

    api.failCalls({ method: 'patch', status: 403 });
    const refused = track(pool.acquire());
    await pass(20_000);
    expect(refused.error).toMatchObject({ status: 403 });
  });
});

describe('watchPool', () => {
  it('gives the present state, then only the latest to a slow reader', async () => {
    const { pool } = createWorld().connect();
    const reader = pool.watchPool()[Symbol.asyncIterator]();
    const first: PoolSnapshot = (await reader.next()).value;
    expect(first).toMatchObject({
      ready: 3,
      starting: 0,
      busy: 0,
      terminating: 0,
      waiting: 0,
      connected: true,
    });
    expect(first.pods).toHaveLength(3);

    for (let i = 0; i < 4; i++) track(pool.acquire());
    await pass();
    expect((await reader.next()).value).toMatchObject({ ready: 0, starting: 3, busy: 3, waiting: 1 });
    const next = track(reader.next());
    await pass(999);
    expect(next.done).toBe(false);
  });

  it('shows that the API is away', async () => {
    const { pool, api } = createWorld().connect();
    api.outage();
    const { value } = await pool.watchPool()[Symbol.asyncIterator]().next();
    expect(value.connected).toBe(false);
  });

  it('rejects on abort or a denied list, and ends on close', async () => {
    const { connect } = createWorld();
    const drain = async (snapshots: AsyncIterable<PoolSnapshot>) => {
      for await (const snapshot of snapshots) expect(snapshot.ready).toBe(3);
    };
    const [{ pool }, denied] = [connect(), connect()];
    denied.api.failCalls({ status: 403 });
    const caller = new AbortController();
    const readers = [pool.watchPool({ signal: caller.signal }), denied.pool.watchPool(), pool.watchPool()];
    const results = readers.map((reader) => track(drain(reader)));
    await pass();
    caller.abort('enough');
    await pass();
    await pool.close();
    await pass();
    expect(results).toMatchObject([
      { error: 'enough' },
      { error: { status: 403 } },
      { done: true, value: undefined },
    ]);
  });
});
