import { describe, expect, it } from 'vitest';
import { createClient, createWorld, namespace, pass, resultOf, track } from '../world.js';

describe('a ReplicaSet that a quota has sent into back-off', () => {
  async function exhaustQuota() {
    const client = await createClient({}, { replicas: 2, shutdownMs: 2000, startupMs: 0 });
    client.cluster.limitPods({ namespace, pods: 2 });
    return { ...client, leases: await Promise.all([client.pool.acquire(), client.pool.acquire()]) };
  }

  it.each([0, 20_000])('refills as soon as pods that were held for %i ms are gone', async (heldMs) => {
    const { leases, idle } = await exhaustQuota();
    await pass(heldMs);
    await Promise.all(leases.map((lease) => lease.discard()));
    await pass(2000);
    expect(idle()).toHaveLength(2);
  });

  it("has its failure in the callers' errors", async () => {
    const call = track((await exhaustQuota()).pool.acquire({ timeoutMs: 1000 }));
    await pass(1000);
    expect(call.error.message).toMatch(/ReplicaSet cannot create pods \(.*quota/);
  });
});

it('a pool that refills costs no write to wake it', async () => {
  const { pool, count } = await createClient({}, { shutdownMs: 5000 });
  await pool.use(() => new Promise((resolve) => resolve(pass(5000))));
  await pass(10_000);
  expect(count('patch')).toBe(1);
});

it('a client that starts while the ReplicaSet sees no pods does not stop the refill', async () => {
  const { cluster, deployment, connect, busy, idle } = createWorld({ replicas: 0, startupMs: 0 });
  const lift = cluster.silenceReplicaSets();
  deployment.scale(2);
  const { pool } = connect();
  await Promise.all([pool.use(() => {}), pool.use(() => {})]);
  await pass(20_000);
  lift();
  await pass(100);
  expect([idle().length, busy()]).toEqual([2, []]);
});

describe('a pool under a quota', () => {
  it.each([1, 0])(
    'refills within 3 s of freeing a quota, with gracePeriodSeconds %i',
    async (gracePeriodSeconds) => {
      const { pool, cluster, idle } = await createClient(
        { gracePeriodSeconds },
        { replicas: 2, shutdownMs: 500, startupMs: 100 },
      );
      cluster.limitPods({ namespace, pods: 2 });
      const leases = [await pool.acquire(), await pool.acquire()];
      await pass(5000);
      const discards = leases.map((lease) => track(lease.discard()));
      await pass(3000);
      expect(discards.map(resultOf)).toEqual([undefined, undefined]);
      expect(idle().length).toBeGreaterThan(0);
    },
  );
});
