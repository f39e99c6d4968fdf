// Callers who need more replicas at once do not wait for the autoscaler's interval.
import { expect, test } from 'vitest';
import { demandPolicy, saturationPolicy } from '../../src/index.js';
import { start } from './autoscaled.js';
import { advance, settled } from './fixture.js';

const BOOT_MS = 7000;
/** The step to zero starts at 60 s, and sends its change 100 ms later. */
const rarely = { intervalMs: 60_000, shrinkAfterMs: 1000 };

test.each([
  ['the pods are marked', 60_050],
  ['the pods are being deleted', 60_200],
])('a caller that comes in the last step to zero, while %s, wakes the pool', async (_when, ms) => {
  const { autoscale, sizes, marked } = start({ replicas: 4, scaleDownMs: 50 });
  const { pool } = autoscale(rarely);
  await advance(ms);
  expect(marked()).not.toEqual([]);
  const { waitedMs } = await settled(pool.acquire());
  expect(sizes()[0]).toBe(0);
  expect(waitedMs).toBeLessThan(BOOT_MS + 300);
});

test('a tryAcquire that misses in that step wakes it too, however slow the deletes are', async () => {
  const { autoscale, deployment } = start({ replicas: 4, scaleDownMs: 2000 });
  const { pool } = autoscale(rarely);
  await advance(60_200);
  expect([deployment.replicas, await settled(pool.tryAcquire())]).toEqual([0, undefined]);
  await advance(100);
  expect(deployment.replicas).toBeGreaterThan(0);
});

test('a caller wakes a pool that someone else has scaled to zero since the last decision', async () => {
  const { autoscale, deployment } = start({ replicas: 4 });
  const { pool } = autoscale(rarely);
  await advance(1000);
  deployment.scale(0);
  await advance(1000);
  expect((await settled(pool.acquire())).waitedMs).toBe(BOOT_MS + 50);
});

test.each([
  ['demandPolicy', demandPolicy()],
  ['saturationPolicy', saturationPolicy()],
])('with %s, the last of 100 callers on a pool of 4 waits for one boot', async (_name, policy) => {
  const { autoscale, sizes } = start({ replicas: 4 });
  const { pool } = autoscale({ policy });
  await advance(2100);
  const leases = await settled(Promise.all(Array.from({ length: 100 }, () => pool.acquire())));
  expect(leases.at(-1)!.waitedMs).toBe(BOOT_MS + 50);
  expect(Math.max(...sizes())).toBeLessThan(150);
});

test('a policy that ignores its callers is not asked again for each of them', async () => {
  const { autoscale } = start({ replicas: 1, startupMs: Infinity });
  const { ops, pool } = autoscale({ ...rarely, policy: () => 1 });
  for (let i = 0; i < 100; i++) {
    pool.acquire().catch(() => {});
    await advance(100);
  }
  expect(pool.stats().waiting).toBeGreaterThan(90);
  expect(ops.calls.filter(({ method }) => method === 'getReplicas').length).toBeLessThan(10);
});
