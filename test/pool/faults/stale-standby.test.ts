// A standby pod is handed out with no request, so only a recent renewal shows that it is still this client's.
import { describe, expect, it } from 'vitest';
import type { PoolOptions } from '../../../src/index.js';
import type { InMemoryPodOps } from '../../../src/testing/index.js';
import { createClient, pass, track, TTL } from '../world.js';

type Cut = (api: InMemoryPodOps) => () => void;
const outage: Cut = (api) => api.outage();
const blackHole: Cut = (api) => {
  const lifts = [api.silenceWatches(), api.delayCalls({ delayMs: Infinity })];
  return () => lifts.forEach((lift) => lift());
};

async function afterStandbyWasReaped(cut: Cut, options: Partial<PoolOptions> = {}) {
  const client = await createClient({ standby: 2, ...options });
  await client.connect().pool.ready();
  expect(client.busy()).toHaveLength(2);
  const lift = cut(client.api);
  await pass(TTL * 1.2);
  expect(client.busy()).toEqual([]);
  return { ...client, lift };
}

describe('a standby pod whose last confirmed renewal is older than the TTL', () => {
  it.each([
    ['acquire() during an outage', 'acquire', outage, {}],
    ['tryAcquire() during an outage', 'tryAcquire', outage, {}],
    ['acquire() when requests hang and the watch is silent', 'acquire', blackHole, {}],
    ['acquire() with a `validate` that passes it', 'acquire', outage, { validate: () => true }],
  ] as const)('is not handed to %s', async (_, method, cut, options) => {
    const { pool } = await afterStandbyWasReaped(cut, options);
    const call = track(pool[method]({ timeoutMs: 1000 }));
    await pass(1000);
    expect([call.done, call.value?.name]).toEqual([true, undefined]);
    expect(call.error?.code).toBe('POOL_EXHAUSTED');
  });

  it('is not handed out in the moment before the client reconnects', async () => {
    const { pool, lift, busy } = await afterStandbyWasReaped(outage);
    lift();
    const call = track(pool.acquire());
    await pass(20_000);
    expect(busy()).toContain(call.value!.name);
    expect(call.value!.signal.aborted).toBe(false);
  });
});

it('a standby pod is still handed out early in an outage', async () => {
  const { pool, api, busy } = await createClient({ standby: 2 });
  api.outage();
  await pass(TTL / 4);
  const call = track(pool.acquire());
  await pass();
  expect(busy()).toContain(call.value!.name);
});
