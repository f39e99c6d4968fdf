// Only a verdict of `validate` counts against it, and it cannot keep a pod for ever.
import { describe, expect, it } from 'vitest';
import type { Lease } from '../../../src/index.js';
import { createClient, pass, resultOf, several, track } from '../world.js';

const after = <T>(ms: number, value: T) => new Promise<T>((resolve) => setTimeout(resolve, ms, value));

describe('callers that give up while `validate` runs', () => {
  it.each(['time out', 'abort'])('do not slow the next callers when they %s', async (how) => {
    const { pool } = await createClient({ validate: () => after(200, true) }, { replicas: 20 });
    for (let i = 0; i < 8; i++) {
      const caller = new AbortController();
      const call = track(pool.acquire(how === 'abort' ? { signal: caller.signal } : { timeoutMs: 100 }));
      await pass(100);
      caller.abort();
      await pass(400);
      expect(call.error).toMatchObject(how === 'abort' ? { name: 'AbortError' } : { code: 'POOL_EXHAUSTED' });
    }
    const calls = Array.from({ length: 5 }, () => track(pool.acquire()));
    await pass(210);
    expect(calls.map(({ value }) => value !== undefined)).toEqual(Array(5).fill(true));
  });

  it('are not told that it rejected pods', async () => {
    const { pool } = await createClient({ validate: () => after(200, true) }, { replicas: 20 });
    const calls = [];
    for (let i = 0; i < 4; i++) {
      calls.push(track(pool.acquire({ timeoutMs: 100 })));
      await pass(100);
    }
    expect(calls.at(-1)!.error.message).not.toMatch(/rejected the last/);
  });
});

describe('a `validate` that never settles', () => {
  function hanging() {
    const seen: Lease[] = [];
    const validate = (lease: Lease) => (seen.push(lease) === 1 ? new Promise<boolean>(() => {}) : true);
    return { seen, validate };
  }

  it.each([
    ['`validateTimeoutMs`', { validateTimeoutMs: 2000 }, 2000],
    ['60 s, by default, if the caller has no timeout', {}, 60_000],
  ])('loses its pod at %s, and the caller gets the next one', async (_, options, limitMs) => {
    const { seen, validate } = hanging();
    const { pool, busy } = await createClient({ validate, ...options });
    const call = track(pool.acquire({ timeoutMs: Infinity }));
    await pass(limitMs - 100);
    expect(seen[0]!.signal.aborted).toBe(false);
    await pass(200);
    expect(seen[0]!.signal.aborted).toBe(true);
    expect(busy()).toEqual([call.value!.name]);
    expect(call.value!.name).not.toBe(seen[0]!.name);
  });

  it('is told by the signal, and keeps no pod, after its caller has gone', async () => {
    const { seen, validate } = hanging();
    const { pool, busy } = await createClient({ validate });
    track(pool.acquire({ timeoutMs: 100 }));
    await pass(31_000);
    expect([seen[0]!.signal.aborted, busy()]).toEqual([true, []]);
  });

  it('is told by the signal, and keeps no pod, when the client closes', async () => {
    const { seen, validate } = hanging();
    const { pool, busy } = await createClient({ validate });
    track(pool.acquire());
    await pass(100);
    const closing = track(pool.close());
    await pass(1000);
    expect([resultOf(closing), seen[0]!.signal.aborted, busy()]).toEqual([undefined, true, []]);
  });
});

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

describe('a client whose `validate` is slow', () => {
  it('lets a slow validate finish for a caller that waits without limit', async () => {
    const validate = () => sleep(3000).then(() => true);
    const { pool, count } = await createClient({ acquireTimeoutMs: 2000, validate });
    const call = track(pool.acquire({ timeoutMs: Infinity }));
    await pass(120_000);
    expect([resultOf(call).signal.aborted, count('delete')]).toEqual([false, 0]);
  });

  it('lets a validate of 45 s finish when acquireTimeoutMs is Infinity', async () => {
    const validate = () => sleep(45_000).then(() => true);
    const { pool, count } = await createClient({ acquireTimeoutMs: Infinity, validate });
    const call = track(pool.acquire());
    await pass(600_000);
    expect([resultOf(call).signal.aborted, count('delete')]).toEqual([false, 0]);
  });

  it("does not blame validate for an empty pool while another caller's pod is being checked", async () => {
    const { pool } = await createClient({ validate: () => sleep(200).then(() => true) }, { replicas: 1 });
    const calls = several(20, () => pool.acquire({ timeoutMs: 2100 }));
    await pass(3000);
    expect(calls.at(-1)!.error.message).not.toMatch(/validate/);
  });
});
