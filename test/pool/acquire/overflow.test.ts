import { describe, expect, it } from 'vitest';
import { PoolClient, PoolRouter, type PoolOptions } from '../../../src/index.js';
import {
  CLAIM,
  createClient,
  createWorld,
  namespace,
  pass,
  resultOf,
  selector,
  track,
  TTL,
} from '../world.js';

const overflow = { deployment: 'worker' };
const BOOT = 7000;
const PENDING = 'kube-idle-pool/pending-claim';

function withOverflow(replicas: number, options: Partial<PoolOptions> = {}) {
  return createClient({ overflow, ...options }, { replicas, startupMs: BOOT });
}

const burst = (pool: PoolClient, callers: number) =>
  Array.from({ length: callers }, () => track(pool.acquire()));

describe('a burst past the pool', () => {
  it.each([
    [1, 95],
    [4, 120],
  ])('of 100 callers on %i client(s) waits one boot, and leaves no pod over', async (clients, most) => {
    const { connect, busy, idle } = createWorld({ replicas: 10, startupMs: BOOT, latencyMs: 10 });
    const pools = Array.from({ length: clients }, () => connect({ overflow }).pool);
    const calls = pools.flatMap((pool) => burst(pool, 100 / clients));
    await pass(1.1 * BOOT);
    expect(new Set(calls.map(({ value }) => value!.name)).size).toBe(100);
    expect(pools.reduce((sum, pool) => sum + pool.stats().overflow!.created, 0)).toBeLessThanOrEqual(most);
    calls.forEach(({ value }) => void value!.discard());
    await pass(2 * BOOT);
    expect([busy(), idle().length]).toEqual([[], 10]);
  });

  it('is served in order, each caller with its own options', async () => {
    const { pool, claimOf } = await withOverflow(0);
    const served: number[] = [];
    const calls = [{}, {}, { labels: { tenant: 'a' } }, { key: 'k' }].map((options, index) =>
      track(pool.acquire(options).finally(() => served.push(index))),
    );
    await pass(BOOT);
    expect(calls.map(resultOf)).toHaveLength(4);
    expect(served).toEqual([0, 1, 2, 3]);
    expect(claimOf(calls[3]!.value!.name).key).toBe('k');
    expect(calls.map(({ value }) => value!.pod.metadata.labels!.tenant)).toEqual([
      undefined,
      undefined,
      'a',
      undefined,
    ]);
    expect(pool.stats()).toMatchObject({ misses: 4, overflow: { starting: 0, created: 4, served: 4 } });
  });

  it('has at most maxStarting pods booting', async () => {
    const { pool, busy } = await withOverflow(0, { overflow: { ...overflow, maxStarting: 3 } });
    const calls = burst(pool, 5);
    await pass(BOOT - 1);
    expect(busy()).toHaveLength(3);
    await pass(BOOT + 1);
    expect([calls.every(({ value }) => value), busy().length]).toEqual([true, 5]);
  });
});

describe('no pod is created', () => {
  it('for a caller that a booting pod will serve', async () => {
    const { pool, count } = await withOverflow(1);
    await pool.acquire();
    await pass(1000);
    const second = track(pool.acquire());
    await pass(BOOT - 1000);
    expect([Boolean(second.value), count('create'), count('getPodTemplate')]).toEqual([true, 0, 0]);
  });

  it('by tryAcquire', async () => {
    const { pool, count } = await withOverflow(0);
    expect(await pool.tryAcquire()).toBeUndefined();
    await pass(BOOT);
    expect(count('create')).toBe(0);
  });

  it("by a router until its fallbacks' Ready pods are gone, and then only in one pool", async () => {
    const { cluster, connect } = createWorld({ replicas: 0, startupMs: BOOT, latencyMs: 10 });
    cluster.addPool({ namespace, labels: { app: 'large' }, replicas: 1, startupMs: 10 * BOOT });
    const small = connect({ overflow });
    const large = connect({ selector: { app: 'large' }, overflow: { deployment: 'large' } });
    const router = new PoolRouter({
      pools: { small: small.pool, large: large.pool },
      fallback: { small: ['large'] },
    });
    const first = track(router.acquire('small'));
    await pass(1000);
    expect([first.value!.name, small.count('create')]).toEqual([expect.stringMatching(/^large-/), 0]);
    const second = track(router.acquire('small'));
    await pass(BOOT + 100);
    expect([second.value!.name, large.count('create')]).toEqual([
      expect.stringMatching(/^worker-overflow-/),
      0,
    ]);
  });
});

describe('an overflow pod', () => {
  it('is born claimed and outside the ReplicaSet, and is handed out with an ordinary claim', async () => {
    const { pool, cluster, claimOf } = await withOverflow(0);
    const [call] = burst(pool, 1);
    await pass(BOOT - 1);
    const { name, uid, labels, annotations, ownerReferences } = cluster.pods()[0]!.metadata;
    expect([call!.done, labels, ownerReferences]).toEqual([
      false,
      { ...selector, status: 'busy' },
      undefined,
    ]);
    expect([JSON.parse(annotations![PENDING]!).name, annotations![CLAIM]]).toEqual([name, undefined]);
    await pass(1);
    expect(claimOf(call!.value!.name)).toMatchObject({ format: 1, uid });
    expect(cluster.pod(name)!.metadata.annotations).not.toHaveProperty([PENDING]);
  });

  it('is renewed through a boot that outlasts its TTL', async () => {
    const { pool, connect, count } = await withOverflow(0, { leaseTtlMs: 1500 });
    await connect().pool.ready();
    const [call] = burst(pool, 1);
    await pass(BOOT);
    expect([Boolean(call!.value), count('create')]).toEqual([true, 1]);
  });

  it.each([0, TTL / 2])('is reaped if its client dies %i ms after the create', async (afterMs) => {
    const { connect, busy } = createWorld({ replicas: 0, startupMs: TTL });
    const { pool, crash } = connect({ overflow });
    await connect().pool.ready();
    track(pool.acquire({ timeoutMs: Infinity }));
    await pass(afterMs);
    crash();
    expect(busy()).toHaveLength(1);
    await pass(1.1 * TTL);
    expect(busy()).toEqual([]);
  });

  it.each([0, 3000])(
    'is created once though the reply is lost and it lands %i ms late',
    async (landsAfterMs) => {
      const { pool, api, busy } = await withOverflow(0);
      api.lagWatches(500);
      api.loseReplies({ method: 'create', times: 1, landsAfterMs });
      const [call] = burst(pool, 1);
      await pass(BOOT + 1000);
      expect(busy()).toEqual([call!.value!.name]);
    },
  );

  it('is deleted if its create lands after its caller has gone', async () => {
    const { pool, api, busy } = await withOverflow(0);
    api.loseReplies({ method: 'create', landsAfterMs: 5000 });
    track(pool.acquire({ timeoutMs: 100 }));
    await pass(6000);
    expect([pool.stats().overflow!.created > 0, busy()]).toEqual([true, []]);
  });

  it.each(['gives up', 'gets a pod of the pool', 'is closed'])('is deleted if its caller %s', async (how) => {
    const { pool, cluster, busy } = await withOverflow(0);
    track(pool.acquire({ timeoutMs: 2000 }));
    await pass(1000);
    const [name] = busy();
    if (how === 'is closed') track(pool.close());
    if (how === 'gets a pod of the pool')
      cluster.addPod({ namespace, labels: { ...selector, status: 'ready' } });
    await pass(how === 'gives up' ? 1000 : 0);
    expect([name, cluster.pod(name!)]).toEqual([expect.stringContaining('-overflow-'), undefined]);
  });

  it('is validated like any other', async () => {
    let checks = 0;
    const { pool, busy } = await withOverflow(0, { validate: () => ++checks > 1 });
    const [call] = burst(pool, 1);
    await pass(2 * BOOT);
    expect([checks, busy()]).toEqual([2, [call!.value!.name]]);
  });

  it('is discarded by release(), since it has no ReplicaSet to go back to', async () => {
    const { pool, cluster } = await withOverflow(0);
    const [call] = burst(pool, 1);
    await pass(BOOT);
    expect([await call!.value!.release(), cluster.pods()]).toEqual(['discarded', []]);
  });

  it('counts as a claim only when a caller has it', async () => {
    const { pool } = await withOverflow(0);
    track(pool.acquire({ timeoutMs: 100 }));
    await pass(100);
    expect(pool.stats()).toMatchObject({
      lost: 0,
      held: 0,
      acquired: 0,
      overflow: { created: 1, served: 0 },
    });
  });
});

describe('overflow stops, says why, and starts again', () => {
  it('under a quota', async () => {
    const { pool, cluster, count, warnings } = await withOverflow(0);
    const lift = cluster.limitPods({ namespace, pods: 0 });
    const calls = burst(pool, 50);
    await pass(30_000);
    expect(count('create')).toBeLessThan(45);
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringMatching(/Overflow has stopped.*quota/),
    ]);
    expect(calls[0]!.error.message).toMatch(/Overflow has stopped.*quota/);

    lift();
    const later = burst(pool, 20);
    await pass(5000 + BOOT);
    expect(later.every(({ value }) => value)).toBe(true);
  });

  it.each(['unschedulable', 'image-pull', 'crashing', 'gated'] as const)(
    'while its pods are %s',
    async (reason) => {
      const { pool, deployment, count, warnings, busy } = await withOverflow(0);
      deployment.stall(reason);
      const calls = [];
      for (let second = 0; second < 20; second++) {
        calls.push(...burst(pool, 1));
        await pass(1000);
      }
      // One try after each pause of 5 s.
      expect(count('create')).toBeLessThanOrEqual(5);
      expect(warnings).toHaveLength(1);
      await pass(30_000);
      expect([calls[0]!.error.message, busy()]).toEqual([
        expect.stringContaining('Overflow has stopped: pod'),
        [],
      ]);

      deployment.stall(undefined);
      const later = burst(pool, 10);
      await pass(2 * BOOT);
      expect(later.every(({ value }) => value)).toBe(true);
    },
  );

  it.each([
    ['missing', 'There is no Deployment'],
    ['other', 'does not match app=worker'],
  ])('if `deployment` names the %s one', async (deployment, text) => {
    const { pool, cluster, count, warnings } = await withOverflow(0, { overflow: { deployment } });
    cluster.addPool({ namespace, labels: { app: 'other' }, replicas: 0 });
    burst(pool, 3);
    await pass(20_000);
    expect([count('create'), warnings.map(({ message }) => message)]).toEqual([
      0,
      [expect.stringContaining(text)],
    ]);
  });

  it('if admission strips the claim, and it leaves no pod', async () => {
    const { pool, cluster, warnings } = await withOverflow(0);
    cluster.admit(({ method }) => (method === 'create' ? { annotations: {} } : undefined));
    burst(pool, 3);
    await pass(20_000);
    expect([cluster.pods(), warnings[0]!.message]).toEqual([[], expect.stringContaining('admission')]);
  });
});

it('the error of an exhausted pool without overflow names it and the autoscaler', async () => {
  const { pool } = await createClient({}, { replicas: 1, startupMs: BOOT });
  await pool.acquire();
  const second = track(pool.acquire({ timeoutMs: 1000 }));
  await pass(1000);
  expect(second.error.message).toMatch(/PoolAutoscaler.*`overflow`/);
});

it.each([
  [{ overflow: true }, '`overflow`'],
  [{ overflow: {} }, '`overflow.deployment`'],
  [{ overflow: { ...overflow, maxStarting: 0 } }, '`overflow.maxStarting`'],
  [{ overflow, podOps: { list() {}, watch() {}, get() {}, patch() {}, delete() {} } }, '`podOps.create`'],
])('refuses %j', (options: any, text) => {
  expect(() => new PoolClient({ namespace, selector, ...options })).toThrow(text);
});
