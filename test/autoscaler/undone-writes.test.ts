import { describe, expect, test } from 'vitest';
import { start, to } from './autoscaled.js';
import { advance } from './fixture.js';

const MINUTE = 60_000;
const undone = { message: expect.stringMatching(/keeps undoing.*workers\/worker.*HorizontalPodAutoscaler/) };

describe('a controller that keeps resetting the replicas', () => {
  test.each([
    ['every 15 s, as an HPA does', 15_000, 10 * MINUTE],
    ['every 10 minutes, as a GitOps sync does', 10 * MINUTE, 55 * MINUTE],
  ])('is one warning if it lowers them %s', async (_, everyMs, forMs) => {
    const { autoscale, deployment, warnings } = start({ replicas: 2 });
    autoscale({ policy: () => 8 });
    setInterval(() => deployment.scale(2), everyMs);
    await advance(forMs);
    expect(warnings).toMatchObject([undone]);
    expect(warnings[0]!.message).toContain('from 8 to 2');
  });

  test('is noticed beside a second replica of the autoscaler', async () => {
    const { autoscale, deployment, warnings } = start({ replicas: 2 });
    autoscale({ policy: () => 8 });
    await advance(700);
    autoscale({ policy: () => 8 });
    setInterval(() => deployment.scale(2), 15_000);
    await advance(3 * MINUTE);
    expect([1, 2]).toContain(warnings.length);
    expect(warnings[0]).toMatchObject(undone);
  });

  test.each([
    ['far above what the load needs', { minReplicas: 2 }, 3 * MINUTE],
    ['above `maxReplicas`', { maxReplicas: 7 }, 3000],
  ])('is one warning if it raises them %s', async (_, options, everyMs) => {
    const { autoscale, deployment, warnings } = start({ replicas: 8 });
    autoscale({ policy: () => 2, ...options });
    setInterval(() => deployment.scale(8), everyMs);
    await advance(15 * MINUTE);
    expect(warnings).toMatchObject([undone]);
  });

  test('is told again if it comes back after an hour of peace', async () => {
    const { autoscale, deployment, warnings } = start({ replicas: 2 });
    autoscale({ policy: () => 4, intervalMs: 10_000 });
    for (const count of [1, 2]) {
      const resets = setInterval(() => deployment.scale(2), 25_000);
      await advance(3 * MINUTE);
      clearInterval(resets);
      await advance(61 * MINUTE);
      expect(warnings).toHaveLength(count);
    }
  });
});

describe('no warning comes of', () => {
  test('a manual scale, down or up, now and then', async () => {
    const { autoscale, deployment, warnings } = start({ replicas: 4 });
    autoscale({ policy: () => 4, intervalMs: 10_000 });
    for (const replicas of [1, 12, 1, 12, 1]) {
      await advance(40 * MINUTE);
      deployment.scale(replicas);
    }
    await advance(MINUTE);
    expect([deployment.replicas, warnings]).toEqual([4, []]);
  });

  test('steps down by hand that the policy has nothing against', async () => {
    const { autoscale, deployment, warnings } = start({ replicas: 10 });
    autoscale({ policy: () => 2 });
    for (const replicas of [8, 6, 4, 2]) {
      await advance(10_000);
      deployment.scale(replicas);
    }
    await advance(MINUTE);
    expect(warnings).toEqual([]);
  });

  test('a second replica, even one that has seen another load and keeps disagreeing', async () => {
    const { autoscale, events, warnings } = start({ replicas: 8, startupMs: 500 });
    autoscale(to(8));
    await advance(130);
    autoscale(to(2));
    await advance(2 * MINUTE);
    expect(events.length).toBeGreaterThan(10);
    expect(warnings).toEqual([]);
  });

  test('a second replica that wakes the pool for its own callers', async () => {
    const { autoscale, events, warnings } = start({ replicas: 1, startupMs: 500 });
    const options = { ...to(0), policy: ({ waiting }: { waiting: number }) => 4 * waiting };
    autoscale(options);
    await advance(130);
    const { pool } = autoscale({ ...options, shrinkAfterMs: 4000 });
    setInterval(() => pool.use(() => {}).catch(() => {}), 20_000);
    await advance(3 * MINUTE);
    expect(events.length).toBeGreaterThan(10);
    expect(warnings).toEqual([]);
  });
});
