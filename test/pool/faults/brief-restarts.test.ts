// An API server can restart so quickly, or so quietly, that a client never fails twice in a row to reach it.
import { describe, expect, it } from 'vitest';
import { createClient, createWorld, namespace, pass, resultOf, several, track, TTL } from '../world.js';
import {
  outdateWatch,
  refuseWatches,
  relistOnce,
  resetWatches,
  trustingClient,
  type Client,
} from './restarts.js';
import { wrap } from './wrap.js';

/** Each is what a client's watch may see of a restart. The server has forgotten its history by then. */
const RESTARTS: Record<string, (client: Client) => Promise<void>> = {
  'breaks, and the server is back for the first try': async ({ api }) => api.breakWatches(),
  'ends without an error': async ({ api }) => api.endWatches(),
  'breaks, and the next try hangs': async ({ api }) => {
    const lift = api.delayCalls({ method: 'watch', delayMs: Infinity });
    api.breakWatches();
    await pass(1000);
    lift();
  },
  'breaks for the fourth time in a row': async ({ api }) => api.breakWatches(),
};

/** Two jobs run while the ReplicaSet's watch is down after `restart`, and the pool is full once that watch is back. */
async function expectRefill(
  { cluster, pool, idle }: Pick<Client, 'cluster' | 'pool' | 'idle'>,
  jobsDoneWithinMs: number,
  restart: () => Promise<unknown>,
) {
  const resume = cluster.silenceReplicaSets();
  await restart();
  const jobs = several(2, () => pool.use(() => {}));
  await pass(jobsDoneWithinMs);
  expect(jobs.map(resultOf)).toEqual([undefined, undefined]);
  resume();
  await pass(5000);
  expect(idle()).toHaveLength(1);
}

describe.each(Object.entries(RESTARTS))('when the watch %s', (name, restart) => {
  it('claims do not stall a ReplicaSet whose own watch is still down', async () => {
    const client = await trustingClient(name.includes('fourth') ? 3 : 0);
    await expectRefill(client, 10_000, async () => {
      await outdateWatch(client, () => restart(client));
      await pass(5000);
    });
  });
});

describe('a restart', () => {
  it('is noticed by a 410 behind a proxy that holds back headers', async () => {
    const world = createWorld({ replicas: 1, startupMs: 100 });
    const api = world.cluster.connect();
    const podOps = wrap(api, {
      async *watch(query, version, signal) {
        for await (const event of api.watch(query, version, signal))
          if (event.type !== 'BOOKMARK') yield event;
      },
    });
    const { pool } = world.connect({ podOps });
    await pool.ready();
    await pass(100_000);
    await expectRefill({ ...world, pool }, 20_000, () => relistOnce({ ...world, api }));
  });

  it('is noticed in polling mode when it falls between two lists', async () => {
    const client = await createClient({}, { replicas: 1, startupMs: 100 });
    await refuseWatches(client.api);
    await pass(100_000);
    await expectRefill(client, 20_000, () => pass(5000));
  });

  it('is taken for an outage in polling mode after one failed list, so a holder gets a new TTL to renew', async () => {
    const { api, connect, busy } = await createClient();
    await refuseWatches(api);
    const holder = connect();
    const { name } = await holder.pool.acquire();
    holder.crash();
    await pass(45_000);
    api.failCalls({ method: 'list', status: 503, times: 1 });
    await pass(TTL);
    expect(busy()).toEqual([name]);
    await pass(TTL);
    expect(busy()).toEqual([]);
  });

  it('is noticed before a waiter claims from the new list', async () => {
    const { pool, api, cluster, deployment, idle } = await createClient({}, { replicas: 0, startupMs: 0 });
    await pass(100_000);
    const job = track(pool.use(() => {}));
    const resume = cluster.silenceReplicaSets();
    const unlag = api.lagWatches(Infinity);
    deployment.scale(1);
    cluster.expireHistory();
    api.endWatches();
    unlag();
    await pass(10_000);
    expect(resultOf(job)).toBeUndefined();
    resume();
    await pass(5000);
    expect(idle()).toHaveLength(1);
  });
});

describe('lists that follow no restart', () => {
  it('a discarded pod that its ReplicaSet keeps is deleted after 75 s', async () => {
    const { pool, api, cluster, busy } = await createClient();
    setInterval(() => api.breakWatches(), 3000);
    await pass(20_000);
    cluster.silenceReplicaSets();
    const job = track(pool.use(() => {}));
    await pass(1000);
    expect(resultOf(job)).toBeUndefined();
    expect(busy()).toHaveLength(1);
    await pass(600_000);
    expect(busy()).toEqual([]);
  });

  it.each(['one 410', 'resets'])(
    'a released pod that makes no surplus is free again in seconds: %s',
    async (kind) => {
      const client = await createClient({}, { replicas: 1 });
      const { pool, api, cluster } = client;
      cluster.limitPods({ namespace, pods: 1 });
      const lease = await pool.acquire();
      await pass(10_000);
      if (kind === 'resets') await resetWatches(api);
      else await relistOnce(client);
      const released = track(lease.release());
      await pass(100);
      expect(released.value).toBe('returned');
      const [start, call] = [Date.now(), track(pool.acquire({ timeoutMs: 200_000 }))];
      while (!call.done) await pass(100);
      expect(resultOf(call).name).toBe(lease.name);
      expect(Date.now() - start).toBeLessThan(5000);
    },
  );

  it('close() after a release() and one 410 is quick and leaves no mark', async () => {
    const client = await createClient({}, { replicas: 1 });
    const { pool, cluster } = client;
    cluster.limitPods({ namespace, pods: 1 });
    const lease = await pool.acquire();
    await pass(10_000);
    await relistOnce(client);
    const released = track(lease.release());
    await pass(100);
    expect(resultOf(released)).toBe('returned');
    const [start, call] = [Date.now(), track(pool.close())];
    while (!call.done) await pass(100);
    expect(resultOf(call)).toBeUndefined();
    const mark = cluster.pod(lease.name)?.metadata.annotations?.['kube-idle-pool/claim'];
    expect(
      { isQuick: Date.now() - start < 3000, isMarked: Boolean(mark) },
      `${Date.now() - start} ms`,
    ).toEqual({ isQuick: true, isMarked: false });
  });
});
