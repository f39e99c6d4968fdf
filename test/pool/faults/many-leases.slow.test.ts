// One client with thousands of leases, or thousands of callers, on an API server that is not close by.
import { describe, expect, it } from 'vitest';
import { PoolClient, type PodOps } from '../../../src/index.js';
import { InMemoryPodOps } from '../../../src/testing/index.js';
import { createWorld, namespace, pass, resultOf, selector, track, TTL } from '../world.js';
import { useQuickClock } from './quick-clock.js';
import { wrap } from './wrap.js';

/** Lets `limit` calls run at a time, in order, as a pool of connections does. */
function limited(api: PodOps, limit: number): PodOps {
  const waiting: (() => void)[] = [];
  let running = 0;
  async function run<T>(call: () => Promise<T>): Promise<T> {
    if (running < limit) running++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await call();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else running--;
    }
  }
  return wrap(api, {
    list: (...args) => run(() => api.list(...args)),
    patch: (...args) => run(() => api.patch(...args)),
  });
}

describe('one client beside another that reaps', () => {
  it('keeps 5,000 leases for five TTLs at 120 ms a round trip', async () => {
    const pass = useQuickClock();
    const cluster = new InMemoryPodOps();
    cluster.addPool({ namespace, labels: selector, replicas: 200 });
    const connect = (latencyMs: number) =>
      new PoolClient({ namespace, selector, podOps: cluster.connect({ latencyMs }) });
    const [holder, reaper] = [connect(120), connect(10)];
    const watching = track(reaper.ready());
    const calls = Array.from({ length: 5000 }, () => track(holder.acquire({ timeoutMs: Infinity })));
    await pass(TTL);
    expect(resultOf(watching)).toBeUndefined();
    expect(calls.filter(({ value }) => value)).toHaveLength(5000);
    await pass(5 * TTL);
    expect([reaper.stats().reaped, holder.stats().lost, cluster.pods('status=busy').length]).toEqual([
      0, 0, 5000,
    ]);
  });

  it('warns before the first loss when it holds more than it can renew', async () => {
    const { cluster, connect } = createWorld({ replicas: 300, startupMs: Infinity });
    const api = cluster.connect();
    const { pool, warnings } = connect({ podOps: limited(api, 4), leaseTtlMs: 6000 });
    await connect().pool.ready();
    await Promise.all(Array.from({ length: 300 }, () => pool.acquire()));
    let warningsAtFirstLoss: string[] | undefined;
    pool.on('lost', () => (warningsAtFirstLoss ??= warnings.map(({ message }) => message)));
    api.delayCalls({ method: 'patch', delayMs: 120 });
    await pass(30_000);
    expect(warningsAtFirstLoss).toContainEqual(expect.stringMatching(/leaseTtlMs/));
  });
});

it('1,000 callers with new keys share lists, and do not hold up a plain caller with them', async () => {
  const pass = useQuickClock();
  const cluster = new InMemoryPodOps();
  cluster.addPool({ namespace, labels: selector, replicas: 1100, startupMs: Infinity });
  const api = cluster.connect({ latencyMs: 18 });
  let lists = 0;
  const counted = wrap(api, { list: (...args) => (lists++, api.list(...args)) });
  const pool = new PoolClient({ namespace, selector, podOps: limited(counted, 32) });
  track(pool.ready());
  await pass(100);
  const alone = track(pool.acquire());
  await pass(100);

  const keyed = Array.from({ length: 1000 }, (_, i) => track(pool.acquire({ key: `key-${i}` })));
  await pass(1);
  const beside = track(pool.acquire());
  await pass(30_000);
  expect(keyed.filter(({ value }) => value)).toHaveLength(1000);
  expect(lists).toBeLessThanOrEqual(10);
  expect(beside.value!.waitedMs).toBeLessThanOrEqual(2 * alone.value!.waitedMs);
});
