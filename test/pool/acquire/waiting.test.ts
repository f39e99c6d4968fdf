import { getEventListeners } from 'node:events';
import { describe, expect, it } from 'vitest';
import { PoolExhaustedError, PoolQueueFullError } from '../../../src/index.js';
import { createClient, createWorld, namespace, pass, resultOf, selector, track } from '../world.js';

describe('waiters', () => {
  it('are served in order, whatever they ask for', async () => {
    const { pool } = await createClient({}, { replicas: 1 });
    const served: number[] = [];
    for (let i = 0; i < 6; i++) {
      void pool.acquire(i % 3 === 1 ? { labels: { n: `${i}` } } : {}).then(() => served.push(i));
    }
    await pass(5000);
    expect(served).toEqual([0, 1, 2, 3, 4, 5]);
  });

  it('keep their place when their own claim is slow', async () => {
    const { pool, api } = await createClient();
    api.delayCalls({ method: 'patch', delayMs: 500, times: 1 });
    const [first, second] = [track(pool.acquire()), track(pool.acquire())];
    await pass();
    expect([resultOf(first).waitedMs, second.done]).toEqual([0, false]);
  });

  it('are not starved by later callers who come and go', async () => {
    const validate = () => new Promise<boolean>((resolve) => setTimeout(resolve, 700, true));
    const { pool } = await createClient({ validate }, { replicas: 10 });
    const patient = track(pool.acquire());
    for (let i = 0; i < 3; i++) {
      track(pool.acquire({ timeoutMs: 200 }));
      await pass(300);
    }
    expect(patient.value!.waitedMs).toBe(700);
  });

  it('learn how long they waited', async () => {
    const { pool } = await createClient({}, { replicas: 1 });
    const [first, second] = [track(pool.acquire()), track(pool.acquire())];
    await pass(1000);
    expect([first.value!.waitedMs, second.value!.waitedMs]).toEqual([0, 1000]);
  });

  it('cause no patch once they have aborted', async () => {
    const { pool, deployment, count } = await createClient({}, { replicas: 0 });
    const caller = new AbortController();
    const queued = track(pool.acquire({ signal: caller.signal }));
    await pass(10);
    caller.abort(new Error('gone'));
    deployment.scale(1);
    await pass(5000);
    await expect(pool.acquire({ signal: caller.signal })).rejects.toBe(caller.signal.reason);
    expect([queued.error, count('patch'), pool.stats().waiting]).toEqual([caller.signal.reason, 0, 0]);
  });

  it('share one listener on a shared signal, and remove it', async () => {
    const { pool } = await createClient({}, { replicas: 30 });
    const { signal } = new AbortController();
    const all = Promise.all(Array.from({ length: 30 }, () => pool.use(() => {}, { signal })));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await all;
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  it('are refused past maxWaiters, which does not count those that have a pod coming', async () => {
    const { pool } = await createClient({ maxWaiters: 2 });
    const calls = Array.from({ length: 6 }, () => track(pool.acquire()));
    await pass();
    expect(calls.map(({ value, error }) => error ?? Boolean(value))).toEqual([
      ...[true, true, true, false, false],
      expect.any(PoolQueueFullError),
    ]);
    expect(await pool.tryAcquire()).toBeUndefined();
  });

  it('can wait for ever', async () => {
    const { pool, deployment } = await createClient({ acquireTimeoutMs: Infinity }, { replicas: 0 });
    const waiter = track(pool.acquire());
    await pass(3_600_000);
    deployment.scale(1);
    await pass(1000);
    expect(waiter.value).toBeDefined();
  });
});

describe('tryAcquire', () => {
  it('waits for the first list', async () => {
    const { pool, api } = createWorld().connect();
    api.delayCalls({ method: 'list', delayMs: 2000 });
    const tried = track(pool.tryAcquire());
    await pass(1999);
    expect(tried.done).toBe(false);
    await pass(1);
    expect(tried.value).toBeDefined();
  });

  it('does not report an empty pool that it has not seen', async () => {
    const { pool, api } = createWorld().connect();
    api.outage();
    const tried = track(pool.tryAcquire({ timeoutMs: 1000 }));
    await pass(1000);
    expect(tried.error).toMatchObject({ code: 'POOL_EXHAUSTED', reason: 'unreachable' });
  });

  it('gives as many pods as are free, and does not wait for more', async () => {
    const { pool } = await createClient({}, { replicas: 40 });
    const leases = await Promise.all(Array.from({ length: 45 }, () => pool.tryAcquire()));
    expect(leases.map(Boolean)).toEqual(Array.from({ length: 45 }, (_, i) => i < 40));
  });

  it('does not jump the queue', async () => {
    const { pool } = await createClient({}, { replicas: 1 });
    const [waiter, tried] = await Promise.all([pool.acquire(), pool.tryAcquire()]);
    expect([Boolean(waiter), tried]).toEqual([true, undefined]);
  });
});

describe('PoolExhaustedError says why', () => {
  async function exhaust({ pool }: Pick<Awaited<ReturnType<typeof createClient>>, 'pool'>) {
    const acquired = track(pool.acquire({ timeoutMs: 500 }));
    await pass(500);
    expect(acquired.error).toBeInstanceOf(PoolExhaustedError);
    expect(acquired.error.message).toContain('app=worker in namespace workers within 500 ms');
    return acquired.error;
  }

  it('no pod matches', async () => {
    const error = await exhaust(await createClient({}, { replicas: 0 }));
    expect(error).toMatchObject({ reason: 'no-pods', message: expect.stringContaining('no pod matches') });
  });

  it('the pods lack the state label', async () => {
    const client = await createClient({}, { replicas: 0 });
    client.cluster.addPod({ namespace, labels: selector });
    expect((await exhaust(client)).message).toContain('none has status=ready');
  });

  it.each([undefined, 'unschedulable', 'image-pull', 'crashing'] as const)(
    'pods are held up: %s',
    async (stall) => {
      const client = await createClient({}, { replicas: 0 });
      client.deployment.stall(stall);
      client.deployment.scale(2);
      expect((await exhaust(client)).reason).toBe(stall ?? 'starting');
    },
  );

  it('every pod is on its way out', async () => {
    const annotations = {
      'controller.kubernetes.io/pod-deletion-cost': '-1',
      'kube-idle-pool/former-deletion-cost': '',
    };
    expect((await exhaust(await createClient({}, { annotations }))).message).toContain(
      'marked for a scale-down',
    );
  });

  it('other clients took them all', async () => {
    const client = await createClient({}, { replicas: 1 });
    client.api.delayCalls({ method: 'patch', delayMs: 100 });
    setTimeout(() => void client.connect().pool.acquire(), 50);
    expect(await exhaust(client)).toMatchObject({
      reason: 'taken',
      message: expect.stringContaining('other clients'),
    });
  });

  it('the API cannot be reached', async () => {
    const client = await createClient();
    client.api.outage();
    expect(await exhaust(client)).toMatchObject({ reason: 'unreachable', cause: { code: 'API_ERROR' } });
  });
});
