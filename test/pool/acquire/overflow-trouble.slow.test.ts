import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PodOpsError, PoolClient, PoolRouter } from '../../../src/index.js';
import { wrap } from '../faults/wrap.js';
import { createClient, createWorld, namespace, pass, resultOf, selector, several, track } from '../world.js';

const overflow = { deployment: 'worker' };
const served = (calls: { value?: unknown }[]) => calls.filter(({ value }) => value).length;

describe('overflow that runs into trouble', () => {
  it('starts pods again once validate has stopped rejecting them', async () => {
    let isHealthy = false;
    const { pool } = await createClient({ overflow, validate: () => isHealthy }, { replicas: 0 });
    const rejected = several(3, () => pool.acquire({ timeoutMs: 5000 }));
    await pass(6000);
    expect(rejected.map(({ error }) => error?.code)).toEqual(Array(3).fill('POOL_EXHAUSTED'));
    isHealthy = true;
    await pass(600_000);
    const later = track(pool.acquire());
    await pass(31_000);
    expect(resultOf(later).name).toContain('-overflow-');
  });

  it('gives a pod to the next caller if its first one times out during the hand-over', async () => {
    const { pool, api, cluster } = await createClient(
      { overflow: { ...overflow, maxStarting: 1 } },
      { replicas: 0 },
    );
    api.delayCalls({ method: 'patch', delayMs: 100 });
    track(pool.acquire({ timeoutMs: 1050 }));
    const next = track(pool.acquire());
    await pass(500);
    const [first] = cluster.pods();
    await pass(1000);
    expect(next.value.name).toBe(first!.metadata.name);
  });

  it('gives the second pod of a create that lands after its retry a key of its own', async () => {
    const options = { overflow: { ...overflow, maxStarting: 1 } };
    const { pool, api, busy, count } = await createClient(options, { replicas: 0 });
    api.loseReplies({ method: 'create', times: 1, landsAfterMs: 3000 });
    const first = track(pool.use(({ key }) => key));
    await pass(2900);
    expect([resultOf(first), count('create'), busy()]).toEqual([expect.any(String), 2, []]);

    const next = several(2, () => pool.acquire());
    await pass(5000);
    expect(next.map(({ value }) => value.key)).not.toContain(first.value);
    expect(busy().sort()).toEqual(next.map(({ value }) => value.name).sort());
  });

  it('serves a caller with a pod whose create outlasted its retries', async () => {
    const { pool, api, count } = await createClient({ overflow }, { replicas: 0 });
    api.loseReplies({ method: 'create', landsAfterMs: 3000 });
    const call = track(pool.acquire());
    await pass(31_000);
    expect(resultOf(call).name, `${count('create')} creates, ${count('delete')} deletes`).toContain(
      '-overflow-',
    );
  });

  it('keeps the pod that was created just before a 3 s outage', async () => {
    const { cluster, connect, busy } = createWorld({ replicas: 0, startupMs: 20_000 });
    const api = cluster.connect();
    let isFirst = true;
    const podOps = wrap(api, {
      async create(pod, signal) {
        if (!isFirst) return api.create(pod, signal);
        isFirst = false;
        setTimeout(api.outage(), 3000);
        await cluster.create(pod);
        throw new PodOpsError('socket hang up');
      },
    });
    const { pool } = connect({ podOps, overflow });
    await pool.ready();
    const [start, call] = [Date.now(), track(pool.acquire())];
    while (!call.done) await pass(100);
    const deletes = api.calls.filter(({ method }) => method === 'delete').length;
    expect(deletes, `served after ${Date.now() - start} ms`).toBe(0);
    expect(busy()).toEqual([resultOf(call).name]);
  });

  it('hands out a pod whose worker restarted once while it booted, as the pool does', async () => {
    const { pool, cluster, count, busy } = await createClient({ overflow }, { replicas: 0 });
    const call = track(pool.acquire());
    await pass(500);
    cluster.restart(cluster.pods()[0]!.metadata.name);
    await pass(2000);
    expect(busy()).toEqual([resultOf(call).name]);
    expect(count('delete')).toBe(0);
  });

  it('replaces a pod that never becomes Ready', async () => {
    const { pool, cluster, count } = await createClient({ overflow }, { replicas: 0 });
    const calls = several(1, () => pool.acquire({ timeoutMs: Infinity }));
    await pass(100);
    // The pod runs and never becomes Ready, as on a broken node.
    cluster.setReady(cluster.pods()[0]!.metadata.name, false);
    await pass(600_000);
    expect({ served: served(calls), creates: count('create') }).toEqual({ served: 1, creates: 2 });
  });

  it('is not stopped for good by one pod that cannot start', async () => {
    const { cluster, connect } = createWorld({ replicas: 1 });
    // The first pod that is created waits on a gate for ever.
    const api = cluster.connect();
    const create = api.create.bind(api);
    let creates = 0;
    api.create = (pod, signal) =>
      create(
        creates++ === 0 ? { ...pod, spec: { ...pod.spec, schedulingGates: [{ name: 'never' }] } } : pod,
        signal,
      );
    const { pool } = connect({ overflow, podOps: api, acquireTimeoutMs: 120_000 });
    const calls = several(3, () => pool.acquire());
    await pass(100);
    cluster.setReady(cluster.pods().find(({ spec }) => spec?.schedulingGates)!.metadata.name, false);
    calls.push(...several(100, () => pool.acquire()));
    await pass(60_000);
    expect(served(calls)).toBeGreaterThan(100);
  });

  it('says so when its pods run for far longer than a boot without becoming Ready', async () => {
    const { pool } = await createClient({ overflow }, { replicas: 0, startupMs: Infinity });
    const call = track(pool.acquire({ timeoutMs: 400_000 }));
    await pass(401_000);
    expect(call.error.message).toMatch(/readiness probe/);
  });

  it('serves a burst in one boot long after a stall has ended', async () => {
    const { pool, deployment } = await createClient({ overflow }, { replicas: 0, startupMs: 7000 });
    deployment.stall('unschedulable');
    track(pool.acquire({ timeoutMs: 1000 }));
    await pass(2000);
    deployment.stall(undefined);
    await pass(3_600_000);
    const calls = several(20, () => pool.acquire());
    await pass(8000);
    expect(served(calls)).toBe(20);
  });

  it('backs off when creates get a 409 and the pod does not exist, as under a contended quota', async () => {
    const { pool, api, count } = await createClient({ overflow }, { replicas: 0 });
    api.failCalls({ method: 'create', status: 409, times: 400 });
    const call = track(pool.acquire());
    await pass(10);
    expect(call.done).toBe(false);
    expect(count('create')).toBeGreaterThan(0);
    expect(count('create')).toBeLessThan(5);
  });

  it('names the cause when creates keep failing with a 500', async () => {
    const { pool, cluster } = await createClient({ overflow }, { replicas: 0 });
    cluster.admit(() => {
      throw new Error('connection refused');
    });
    const call = track(pool.acquire());
    await pass(31_000);
    expect(call.error.message).toMatch(/failed calling webhook/);
  });

  it('stops asking for the template when nobody waits any more', async () => {
    const { pool, api, count } = await createClient({ overflow, exitOnIdle: true }, { replicas: 0 });
    api.failCalls({ method: 'getPodTemplate', status: 503 });
    const call = track(pool.acquire({ timeoutMs: 1000 }));
    await pass(10_000);
    expect(call.error).toMatchObject({ code: 'POOL_EXHAUSTED' });
    expect(count('getPodTemplate')).toBeGreaterThan(0);
    api.clearCalls();
    await pass(600_000);
    expect(count('getPodTemplate')).toBe(0);
  });

  it('makes a refused create a process warning if there is no listener', async () => {
    const emitWarning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => emitWarning.mockRestore());
    const { cluster } = createWorld({ replicas: 1 });
    cluster.failCalls({ method: 'create', status: 403 });
    const pool = new PoolClient({ namespace, selector, podOps: cluster, overflow });
    several(5, () => pool.acquire());
    await pass(10_000);
    expect(emitWarning).toHaveBeenCalled();
  });

  it('creates no pod for callers that leave long before a boot can end', async () => {
    const { pool, count, api } = await createClient({ overflow }, { replicas: 1, startupMs: 7000 });
    await pool.acquire();
    await pass(8000);
    await pool.acquire();
    api.clearCalls();
    for (let i = 0; i < 10; i++) {
      const calls = several(5, () => pool.acquire({ timeoutMs: 100 }));
      await pass(200);
      expect(calls.map(({ error }) => error?.code)).toEqual(Array(5).fill('POOL_EXHAUSTED'));
    }
    expect(count('create')).toBe(0);
  });

  it("uses a fallback's overflow when the first pool's has stopped", async () => {
    const { cluster, connect } = createWorld({ replicas: 0 });
    cluster.addPool({ namespace, labels: { app: 'spare' }, replicas: 0, startupMs: 1000 });
    const first = connect({ overflow });
    const second = connect({ selector: { app: 'spare' }, overflow: { deployment: 'spare' } });
    first.api.failCalls({ method: 'create', status: 403 });
    const router = new PoolRouter({ pools: { a: first.pool, b: second.pool }, fallback: { a: ['b'] } });
    const call = track(router.acquire('a'));
    await pass(31_000);
    expect(resultOf(call).name).toMatch(/^spare-overflow-/);
  });

  it('resumes after a bad image has been rolled back, while callers keep coming', async () => {
    const { cluster, connect } = createWorld({ replicas: 1 });
    const api = cluster.connect();
    const [create, watch] = [api.create.bind(api), api.watch.bind(api)];
    let isBad = true;
    const bad = new Set<string>();
    const status = {
      phase: 'Pending',
      containerStatuses: [{ name: 'worker', state: { waiting: { reason: 'ImagePullBackOff' } } }],
    };
    api.create = (pod, signal) => {
      if (isBad) bad.add(pod.metadata.name);
      return create(pod, signal);
    };
    const patch = api.patch.bind(api);
    const spoil = (pod: any) => (bad.has(pod.metadata.name) ? { ...pod, status } : pod);
    api.patch = async (...args) => spoil(await patch(...args));
    api.watch = async function* (...args) {
      for await (const event of watch(...args))
        yield event.type === 'BOOKMARK' ? event : { ...event, pod: spoil(event.pod) };
    };
    const { pool } = connect({ overflow, podOps: api });
    const calls = [];
    for (let i = 0; i < 600; i++) {
      if (i === 25) isBad = false;
      calls.push(track(pool.use(() => true)));
      await pass(200);
    }
    expect(pool.stats().overflow!.served).toBeGreaterThan(0);
  });

  it('leaves no pod behind, or says so, when it closes after a create that got no reply', async () => {
    const { connect, busy } = createWorld({ replicas: 0, latencyMs: 20 });
    const { pool, api, warnings, count } = connect({ overflow });
    track(pool.ready());
    await pass(100);
    api.loseReplies({ method: 'create', times: 1, landsAfterMs: 30 });
    track(pool.acquire());
    await pass(25);
    const closed = track(pool.close());
    await pass(8000);
    expect([resultOf(closed), count('create') > 0]).toEqual([undefined, true]);
    expect(warnings.length > 0 ? [] : busy()).toEqual([]);
  });
});
