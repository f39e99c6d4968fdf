// The client goes on working when only its watches fail.
import { describe, expect, it } from 'vitest';
import { PodOpsError, type PodOps } from '../../../src/index.js';
import { createClient, createWorld, pass, resultOf, track, TTL } from '../world.js';
import { wrap } from './wrap.js';

describe.each([503, 429])('while watches get %i and other requests work', (status) => {
  async function withoutWatches() {
    const client = await createClient();
    const held = await client.pool.acquire();
    client.api.failCalls({ method: 'watch', status });
    client.api.breakWatches();
    await pass(10_000);
    return { ...client, held };
  }

  it('a used pod is deleted', async () => {
    const { pool, busy, held } = await withoutWatches();
    const call = track(pool.use(() => {}));
    await pass(10_000);
    expect([call.done, call.error, busy()]).toEqual([true, undefined, [held.name]]);
  });

  it('callers get the pods that have started since', async () => {
    const { pool } = await withoutWatches();
    const calls = Array.from({ length: 6 }, () => track(pool.acquire()));
    await pass(30_000);
    expect(calls.map(({ value }) => value !== undefined)).toEqual(Array(6).fill(true));
  });

  it("a dead client's pod is reaped", async () => {
    const { connect, busy, held } = await withoutWatches();
    const dead = connect();
    await dead.pool.acquire();
    dead.crash();
    await pass(3 * TTL);
    expect(busy()).toEqual([held.name]);
  });

  it('the client makes about one list a second at most', async () => {
    const { api, count } = await withoutWatches();
    api.clearCalls();
    await pass(60_000);
    expect(count('list')).toBeGreaterThan(0);
    expect(count('list')).toBeLessThanOrEqual(70);
  });
});

it('a watch whose version is too large for the server is followed by a fresh list', async () => {
  const { cluster, connect } = createWorld();
  const api = cluster.connect();
  let isBehind = false;
  const podOps = wrap(api, {
    list(query, signal) {
      isBehind = false;
      return api.list(query, signal);
    },
    async *watch(...args: Parameters<PodOps['watch']>) {
      if (isBehind)
        throw new PodOpsError('Timeout: Too large resource version: 90, current: 7', { status: 504 });
      yield* api.watch(...args);
    },
  });
  const { pool } = connect({ podOps });
  await pool.ready();
  await pass(10_000);
  isBehind = true;
  api.endWatches();
  await pass(5000);
  expect([isBehind, api.openWatches]).toEqual([false, 1]);
});

describe('a client', () => {
  it('falls back to listing when watches hang', async () => {
    const { api, pool } = createWorld({ replicas: 1 }).connect();
    api.delayCalls({ method: 'watch', delayMs: Infinity });
    await pool.acquire();
    const call = track(pool.acquire({ timeoutMs: 300_000 }));
    await pass(301_000);
    expect(resultOf(call).signal.aborted).toBe(false);
  });
});
