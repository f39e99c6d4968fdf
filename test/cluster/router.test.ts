import { expect, test } from 'vitest';
import { PoolRouter } from '../../src/index.js';
import { until } from './harness/api.js';
import { busyPods, connect } from './harness/clients.js';
import { startPool } from './harness/pools.js';

test('routed calls overflow to the fallback and wait on both pools, each holding one pod, and leave none', async () => {
  await using small = await startPool({ replicas: 2, bootSeconds: 1, standIn: true });
  await using large = await startPool({ replicas: 2, bootSeconds: 1, standIn: true });
  // No reaper may cover up a leak.
  const options = { leaseTtlMs: 3_600_000 };
  const router = new PoolRouter({
    pools: { small: connect(small, options), large: connect(large, options) },
    fallback: { small: ['large'] },
  });
  const busy = async () => [...(await busyPods(small.namespace)), ...(await busyPods(large.namespace))];

  const leases = await Promise.all(Array.from({ length: 11 }, () => router.acquire('small')));
  expect(new Set(leases.map(({ namespace }) => namespace))).toEqual(
    new Set([small.namespace, large.namespace]),
  );
  await until('any surplus claim to end', async () => (await busy()).length <= leases.length, 20_000);
  expect((await busy()).sort()).toEqual(leases.map(({ name }) => name).sort());

  await Promise.all(leases.map((lease) => lease.discard()));
  await until('the used pods to go', async () => (await busy()).length === 0, 20_000);
});
