// Request counts among eight clients, with a 10 ms round trip.
import { describe, expect, it } from 'vitest';
import { createClient, createWorld, pass, track } from '../world.js';

async function eightClients(pool: Parameters<typeof createWorld>[0]) {
  const world = createWorld({ latencyMs: 10, ...pool });
  const clients = Array.from({ length: 8 }, () => world.connect({ acquireTimeoutMs: Infinity }));
  clients.forEach(({ pool }) => void pool.ready());
  await pass(100);
  const acquired = () => clients.map(({ pool }) => pool.stats().acquired);
  const sum = (values: number[]) => values.reduce((a, b) => a + b);
  const patchesEach = () => sum(clients.map(({ count }) => count('patch'))) / sum(acquired());
  return { pools: clients.map(({ pool }) => pool), acquired, patchesEach };
}

describe('patches for each acquire', () => {
  it('are at most 1.05 at 15 claims a second', async () => {
    const { pools, patchesEach } = await eightClients({ replicas: 40 });
    for (let i = 0; i < 600; i++) {
      void pools[Math.floor(Math.random() * 8)]!.use(() => {});
      await pass((-Math.log(1 - Math.random()) * 1000) / 15);
    }
    await pass(1000);
    expect(patchesEach()).toBeLessThanOrEqual(1.05);
  });

  it('are at most 1.6 when each client asks for 20 of 200 pods at once, and all succeed', async () => {
    const { pools, patchesEach } = await eightClients({ replicas: 200 });
    const calls = pools.flatMap((pool) => Array.from({ length: 20 }, () => track(pool.acquire())));
    await pass(500);
    expect(new Set(calls.map(({ value }) => value!.name)).size).toBe(160);
    expect(patchesEach()).toBeLessThanOrEqual(1.6);
  });

  it('are at most 2 on an empty pool, which the clients share fairly', async () => {
    const { pools, patchesEach, acquired } = await eightClients({ replicas: 4 });
    for (const pool of pools) for (let i = 0; i < 100; i++) track(pool.use(() => {}));
    await pass(100_000);
    expect(Math.min(...acquired())).toBeGreaterThan(0);
    expect(patchesEach()).toBeLessThanOrEqual(2);
    expect(Math.max(...acquired())).toBeLessThanOrEqual(2 * Math.min(...acquired()));
  });
});

describe('a client with no rival', () => {
  it('claims each new pod at once, however long its callers have been waiting', async () => {
    const { pool, count } = await createClient({ acquireTimeoutMs: Infinity }, { replicas: 1 });
    const waiters = Array.from({ length: 50 }, () => track(pool.use(({ waitedMs }) => waitedMs)));
    await pass(49_000);
    expect([waiters.at(-1)!.value, count('patch')]).toEqual([49_000, 50]);
  });
});

describe('background requests', () => {
  it('are bounded, and do not hold up a claim', async () => {
    const { pool, api, count } = await createClient({}, { replicas: 101 });
    const leases = await Promise.all(Array.from({ length: 100 }, () => pool.acquire()));
    api.delayCalls({ method: 'delete', delayMs: 1000 });
    leases.forEach((lease) => void lease.discard());
    await pass();
    expect([count('delete'), (await pool.acquire()).waitedMs]).toEqual([8, 0]);
  });
});
