import { describe, expect, expectTypeOf, test } from 'vitest';
import { PoolRouter, type Lease, type PoolOptions, type PoolStats } from '../../src/index.js';
import { advance, settled, startCluster } from '../autoscaler/fixture.js';

const appOf = (lease: Lease | undefined) => lease?.pod.metadata.labels?.app;

function start({ small = 1, large = 1, latencyMs = 0, options = {} as Partial<PoolOptions> } = {}) {
  const cluster = startCluster({ latencyMs });
  const smallOps = cluster.fake.connect();
  const deployments = {
    small: cluster.deploy('small', { replicas: small }),
    large: cluster.deploy('large', { replicas: large }),
  };
  const pools = {
    small: cluster.client('small', { podOps: smallOps, ...options }),
    large: cluster.client('large'),
  };
  const router = new PoolRouter({ pools, fallback: { small: ['large'] } });
  return { ...cluster, smallOps, deployments, pools, router, busy: () => cluster.fake.pods('status=busy') };
}

describe('routing', () => {
  test('a pool that has a pod serves the call, and its fallback is not asked', async () => {
    const { router, fake } = start();
    expect(appOf(await router.acquire('small'))).toBe('small');
    expect(fake.calls).toEqual([]);
    expectTypeOf(router.stats()).toEqualTypeOf<Record<'small' | 'large', PoolStats>>();
  });

  test('an empty pool falls back at once, and the call counts once in each pool', async () => {
    const { router } = start({ small: 0 });
    expect(appOf(await router.acquire('small'))).toBe('large');
    expect(router.stats()).toMatchObject({
      small: { requests: 1, misses: 1, waiting: 0 },
      large: { requests: 1, misses: 0, held: 1 },
    });
  });

  test("fallbacks are asked in order, and a fallback's own fallbacks are not", async () => {
    const { deploy, client } = startCluster();
    for (const app of ['b', 'c', 'd']) deploy(app);
    const pools = { a: client('a'), b: client('b'), c: client('c'), d: client('d') };
    const router = new PoolRouter({ pools, fallback: { a: ['c', 'b'], b: ['d'] } });
    const apps = [];
    for (let i = 0; i < 3; i++) apps.push(appOf(await router.tryAcquire('a')));
    expect(apps).toEqual(['c', 'b', undefined]);
  });

  test.each(['small', 'large'] as const)('with all empty, a pod in %s ends every wait', async (app) => {
    const { router, deployments, busy } = start({ small: 0, large: 0 });
    const acquiring = router.acquire('small');
    await advance(1000);
    deployments[app].scale(1);
    const lease = await settled(acquiring);
    expect([appOf(lease), lease.waitedMs]).toEqual([app, 8000]);
    expect(router.stats()).toMatchObject({ small: { waiting: 0 }, large: { waiting: 0 } });
    expect(busy()).toHaveLength(1);
  });

  test.each([0, 20])('when two pods come at once, one ends up claimed (latency %d)', async (latencyMs) => {
    const { router, deployments, busy } = start({ small: 0, large: 0, latencyMs });
    const acquiring = router.acquire('small');
    await advance(1000);
    deployments.small.scale(1);
    deployments.large.scale(1);
    const lease = await settled(acquiring);
    await advance(1000);
    expect(busy().map(({ metadata }) => metadata.name)).toEqual([lease.name]);
  });

  test("one timeout covers the whole route, and the error is the named pool's", async () => {
    const { router } = start({ small: 0, large: 0, latencyMs: 20, options: { acquireTimeoutMs: 5000 } });
    const startedAt = performance.now();
    let endedAt = NaN;
    const acquiring = router.acquire('small').finally(() => (endedAt = performance.now()));
    await expect(settled(acquiring)).rejects.toMatchObject({
      code: 'POOL_EXHAUSTED',
      message: expect.stringContaining('app=small in namespace workers within 5000 ms'),
    });
    expect(endedAt - startedAt).toBe(5000);
  });

  test("an abort rejects with the signal's reason and leaves every queue", async () => {
    const { router } = start({ small: 0, large: 0 });
    const controller = new AbortController();
    const acquiring = router.acquire('small', { signal: controller.signal });
    await advance(100);
    expect(router.stats()).toMatchObject({ small: { waiting: 1 }, large: { waiting: 1 } });
    controller.abort('enough');
    await expect(acquiring).rejects.toBe('enough');
    await expect(router.tryAcquire('small', { signal: controller.signal })).rejects.toBe('enough');
    expect(router.stats()).toMatchObject({ small: { waiting: 0 }, large: { waiting: 0 } });
  });

  test.each(['acquire', 'tryAcquire'] as const)('%s passes an unreachable pool after 1 s', async (method) => {
    const { router, smallOps } = start();
    smallOps.outage();
    const lease = await settled(router[method]('small'));
    expect([appOf(lease), lease?.waitedMs]).toEqual(['large', 1000]);
  });

  test('a slow validate is no reason to fall back', async () => {
    const validate = () => new Promise<boolean>((resolve) => setTimeout(resolve, 3000, true));
    const { router } = start({ options: { validate } });
    expect(appOf(await settled(router.acquire('small')))).toBe('small');
  });

  test('a pool whose queue is full is passed over', async () => {
    const { router, pools } = start({ small: 0, options: { maxWaiters: 1 } });
    pools.small.acquire().catch(() => {});
    await advance(0);
    expect(appOf(await router.acquire('small'))).toBe('large');
  });

  test('a refusal that a fallback covers up is a warning', async () => {
    const { router, smallOps, warnings } = start();
    smallOps.failCalls({ method: 'patch', status: 403 });
    expect(appOf(await settled(router.acquire('small')))).toBe('large');
    expect(warnings).toMatchObject([{ status: 403 }]);
  });

  test('closing rejects waiters and later calls, and closes every pool', async () => {
    const { router, pools } = start({ small: 0, large: 0 });
    const waiting = router.acquire('small').catch((error) => error);
    await advance(100);
    await settled(Promise.resolve(router[Symbol.asyncDispose]()));
    const closed = { code: 'POOL_CLOSED' };
    expect(await waiting).toMatchObject(closed);
    await expect(router.acquire('small', { key: 'k' })).rejects.toMatchObject(closed);
    await expect(pools.large.acquire()).rejects.toMatchObject(closed);
  });
});

describe('use', () => {
  test('work whose fallback pod is evicted runs again, and both pods are deleted', async () => {
    const { router, fake, busy } = start({ small: 0, large: 2 });
    const names: string[] = [];
    const work = (lease: Lease) => {
      if (names.push(lease.name) > 1) return 'done';
      fake.evict(lease.name);
      throw new Error('gone');
    };
    expect(await settled(router.use('small', work, { retries: 1 }))).toBe('done');
    await advance(0);
    expect([new Set(names).size, busy()]).toEqual([2, []]);
  });

  test("an abort during the work rejects at once and aborts the lease's signal", async () => {
    const { router, busy } = start({ small: 0 });
    const controller = new AbortController();
    let held: Lease | undefined;
    const using = router.use('small', (lease) => new Promise(() => (held = lease)), {
      signal: controller.signal,
    });
    await advance(100);
    controller.abort('enough');
    await expect(using).rejects.toBe('enough');
    await advance(0);
    expect([held?.signal.reason.reason, busy()]).toEqual(['aborted', []]);
  });
});

describe('keys', () => {
  test('a key finds its pod in a fallback, even when the named pool has a free one', async () => {
    const { router, pools, busy } = start();
    const first = await pools.large.acquire({ key: 'session' });
    await first.detach();
    expect((await router.acquire('small', { key: 'session' })).name).toBe(first.name);
    expect(busy()).toHaveLength(1);
  });

  test('callers with one key that come together end up on one pod', async () => {
    const { router, deployments, busy } = start({ small: 0, latencyMs: 20 });
    const first = router.acquire('small', { key: 'session' });
    void first.then(() => deployments.small.scale(1));
    const leases = await settled(Promise.all([first, router.acquire('small', { key: 'session' })]));
    expect([leases[1].name, leases[0].signal.aborted, busy().length]).toEqual([leases[0].name, true, 1]);
  });

  test('a denied lookup rejects at once', async () => {
    const { router, smallOps } = start();
    smallOps.failCalls({ status: 403 });
    await expect(router.acquire('small', { key: 'k' })).rejects.toMatchObject({ status: 403 });
  });

  test('a pool that closes during the lookup is passed over', async () => {
    const { router, smallOps, pools } = start();
    smallOps.delayCalls({ method: 'list', delayMs: 500 });
    const acquiring = router.acquire('small', { key: 'k' });
    await advance(100);
    await pools.small.close();
    expect(appOf(await settled(acquiring))).toBe('large');
  });

  test('tryAcquire does not wait for a refill behind an acquire', async () => {
    const { router } = start({ small: 0, large: 0 });
    let isWaiting = true;
    router.acquire('small', { key: 'k' }).catch(() => (isWaiting = false));
    const startedAt = performance.now();
    expect(await settled(router.tryAcquire('small', { key: 'k' }))).toBeUndefined();
    expect(performance.now() - startedAt).toBeLessThan(5000);
    expect(isWaiting).toBe(true);
  });

  test('nothing is claimed under a key while a pool that may have its pod cannot be asked', async () => {
    const { router, smallOps, busy } = start();
    smallOps.outage();
    const acquiring = router.tryAcquire('small', { key: 'session', timeoutMs: 3000 });
    await expect(settled(acquiring)).rejects.toMatchObject({
      reason: 'unreachable',
      message: expect.stringContaining('app=small'),
    });
    expect(busy()).toEqual([]);
  });
});

describe('bad input', () => {
  test('an unknown name lists the known ones', async () => {
    const { router } = start();
    // @ts-expect-error The names are typed.
    await expect(router.acquire('toString')).rejects.toThrow('one of the pools small, large, got "toString"');
  });

  test('bad options of a call are refused before anything is claimed', async () => {
    const { router, busy } = start();
    await expect(router.acquire('small', { retries: 1 } as never)).rejects.toThrow(
      'Unknown option `retries`',
    );
    await expect(router.use('small', () => 1, { retries: -1 })).rejects.toThrow('`retries`');
    await expect(router.use('small', undefined as never)).rejects.toThrow('`work`');
    expect(busy()).toEqual([]);
  });

  test.each([
    [{ pools: {} }, 'at least one PoolClient'],
    [{ pools: { small: {} } }, '`pools.small` to be a PoolClient'],
    [{ fallbacks: {} }, 'Unknown option `fallbacks`'],
    [{ fallback: null }, '`fallback`'],
    [{ fallback: { tiny: [] } }, 'small, large, got "tiny"'],
    [{ fallback: { small: 'large' } }, '`fallback.small` to be an array'],
    [{ fallback: { small: ['huge'] } }, '`fallback.small[0]` to be one of the pools'],
    [{ fallback: { small: ['large', 'small'] } }, 'not on this route already'],
  ])('the options %j are refused', (options, message) => {
    const { pools } = start();
    expect(() => new PoolRouter({ pools, ...options } as never)).toThrow(message);
  });
});

test.each([1, 2, 3])(
  'under load with fallback, timeouts and aborts, no pod leaks (seed %d)',
  async (seed) => {
    const { fake, random, deploy, client, warnings } = startCluster({ latencyMs: 20, seed });
    deploy('small', { replicas: 4, startupMs: 1000 });
    deploy('large', { replicas: 3, startupMs: 1000 });
    const routers = [1, 2].map(() => {
      // No reaper may cover up a leak.
      const options = { podOps: fake.connect(), leaseTtlMs: 3_600_000 };
      const pools = { small: client('small', options), large: client('large', options) };
      return new PoolRouter({ pools, fallback: { small: ['large'], large: ['small'] } });
    });
    const served: string[] = [];
    const outcomes = new Set<string>();

    async function call(id: number) {
      const name = random.pick(['small', 'large'] as const);
      const controller = new AbortController();
      if (random.chance(0.3)) setTimeout(() => controller.abort({ code: 'aborted' }), random.duration(800));
      const terms = random.pick([{}, {}, { annotations: { id: `${id}` } }, { key: `key-${id}` }]);
      const options = { timeoutMs: random.duration(3000), signal: controller.signal, ...terms };
      async function work(lease: Lease | undefined) {
        if (!lease) return 'empty';
        served.push(lease.name);
        await new Promise((resolve) => setTimeout(resolve, random.duration(300)));
        await lease.discard();
        return appOf(lease) === name ? 'own' : 'fallback';
      }
      const router = random.pick(routers);
      const method = random.pick(['use', 'acquire', 'tryAcquire'] as const);
      const result =
        method === 'use' ? router.use(name, work, options) : router[method](name, options).then(work);
      outcomes.add(await result.catch((error) => error.code));
    }

    const calls = [];
    for (let id = 0; id < 500; id++) {
      calls.push(call(id));
      await advance(random.between(0, 120));
    }
    await settled(Promise.all(calls));
    await advance(2000);

    expect([...outcomes].sort()).toEqual(['POOL_EXHAUSTED', 'aborted', 'empty', 'fallback', 'own']);
    expect(served.length).toBeGreaterThan(100);
    expect(new Set(served).size).toBe(served.length);
    expect(fake.pods().map(({ metadata }) => metadata.labels?.status)).toEqual(Array(7).fill('ready'));
    for (const router of routers) {
      expect(router.stats()).toMatchObject({
        small: { held: 0, waiting: 0 },
        large: { held: 0, waiting: 0 },
      });
    }
    expect(warnings).toEqual([]);
  },
);
