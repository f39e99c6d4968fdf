// An API server that is starting answers 403 until it has read the Roles. Any other 403 has to be believed quickly.
import { describe, expect, it, vi } from 'vitest';
import { PodOpsError, PoolAutoscaler, PoolSessions } from '../../../src/index.js';
import { createClient, createWorld, namespace, pass, resultOf, track } from '../world.js';
import { refuseWatches, resetWatches, restartFor, trustingClient } from './restarts.js';
import { wrap } from './wrap.js';

const overflow = { deployment: 'worker' };

async function clientThatMayNotBlockOwnerDeletion() {
  const { cluster, connect } = createWorld();
  const api = cluster.connect();
  const podOps = wrap(api, {
    async patch(pod, change, signal) {
      if (!change.ownerReferences?.some((owner) => owner.blockOwnerDeletion))
        return api.patch(pod, change, signal);
      const why =
        "cannot set blockOwnerDeletion if an ownerReference refers to a resource you can't set finalizers on";
      throw new PodOpsError(`pods "${pod.name}" is forbidden: ${why}`, { status: 403 });
    },
  });
  const { pool } = connect({ podOps });
  await pool.ready();
  return { pool, api };
}

describe("a starting server's 403", () => {
  it('is excused if only a request has seen the server go, because the watch lags', async () => {
    const { pool, api } = await trustingClient();
    const liftReset = api.failCalls({ method: 'patch', status: 502 });
    const call = track(pool.acquire());
    await pass(500);
    liftReset();
    setTimeout(api.failCalls({ method: 'patch', status: 403 }), 1500);
    await pass(8000);
    expect([call.done, call.error]).toEqual([true, undefined]);
  });

  it('is excused on a list that follows a run of broken watches', async () => {
    const { pool, api, deployment } = await trustingClient(3);
    deployment.scale(0);
    await pass(100);
    const call = track(pool.acquire());
    api.failCalls({ method: 'list', status: 403, times: 1 });
    api.breakWatches();
    deployment.scale(1);
    await pass(15_000);
    expect([call.done, call.error]).toEqual([true, undefined]);
  });

  it('is believed once the server has been back for 10 s', async () => {
    const { pool, api } = await trustingClient();
    api.failCalls({ method: 'patch', status: 502, times: 1 });
    api.failCalls({ method: 'patch', status: 403 });
    const call = track(pool.acquire());
    await pass(16_000);
    expect(call.error).toMatchObject({ status: 403 });
  });

  it.each(['claims', 'reap'] as const)('is excused in %s() after its own 502', async (method) => {
    const { pool, api } = await createClient();
    restartFor(api, 'list');
    const call = track<unknown>(method === 'reap' ? pool.reap({ olderThanMs: 60_000 }) : pool.claims());
    await pass(8000);
    expect([call.done, call.error]).toEqual([true, undefined]);
  });

  it.each(['create', 'getPodTemplate'] as const)('does not stop overflow at its %s', async (method) => {
    const { pool, api, warnings } = await createClient({ overflow }, { replicas: 0 });
    restartFor(api, method);
    const call = track(pool.acquire({ timeoutMs: 5000 }));
    await pass(6000);
    expect([resultOf(call).name, warnings.map(({ message }) => message)]).toEqual([
      expect.stringContaining('-overflow-'),
      [],
    ]);
  });

  it('is excused in discard() when only a renewal has seen the server go', async () => {
    const { pool, api, count } = await createClient();
    const lease = await pool.acquire();
    await pass(19_900);
    api.clearCalls();
    api.failCalls({ method: 'patch', status: 502, times: 2 });
    await pass(1000);
    expect(count('patch')).toBeGreaterThan(1);
    setTimeout(api.failCalls({ status: 403 }), 1000);
    const call = track(lease.discard());
    await pass(8000);
    expect([call.done, call.error]).toEqual([true, undefined]);
  });

  it("does not switch off the ReplicaSet's diagnosis for good", async () => {
    const { pool, api, cluster } = await createClient({}, { replicas: 1 });
    cluster.limitPods({ namespace, pods: 1 });
    await pool.acquire();
    await pass(10_000);
    api.breakWatches();
    api.failCalls({ method: 'getReplicaFailure', status: 403, times: 1 });
    track(pool.acquire({ timeoutMs: 3000 }));
    await pass(60_000);
    api.clearCalls();
    const call = track(pool.acquire({ timeoutMs: 5000 }));
    await pass(6000);
    expect(
      api.calls.map(({ method }) => method),
      call.error.message,
    ).toContain('getReplicaFailure');
  });

  it('does not switch it off when only the diagnosis has seen the server go', async () => {
    const { pool, api, cluster } = await createClient({}, { replicas: 1 });
    cluster.limitPods({ namespace, pods: 1 });
    await pool.acquire();
    await pass(10_000);
    const lift = api.failCalls({ method: 'getReplicaFailure', status: 502 });
    const call = track(pool.acquire({ timeoutMs: 10_000 }));
    await pass(1000);
    lift();
    api.failCalls({ method: 'getReplicaFailure', status: 403, times: 1 });
    await pass(10_000);
    expect(call.error.message).toContain('exceeded quota');
  });

  it('lets a session start and end', async () => {
    const { pool, api, busy } = await createClient();
    const sessions = new PoolSessions(pool);
    restartFor(api, ['patch', 'delete', 'get', 'list']);
    const used = track(sessions.use('a', () => 1));
    await pass(20_000);
    restartFor(api, ['patch', 'delete', 'get', 'list']);
    const ended = track(sessions.end('a'));
    await pass(20_000);
    expect([used.value, ended.value, busy()]).toEqual([1, true, []]);
  });

  it('lets discard() finish', async () => {
    const { pool, api, busy } = await createClient();
    const lease = await pool.acquire();
    await pass(12_000);
    restartFor(api, 'delete');
    const call = track(lease.discard());
    await pass(8000);
    expect([resultOf(call), busy()]).toEqual([undefined, []]);
  });

  it('lets the autoscaler shrink, also while watches are reset', async () => {
    const { pool, api, deployment, idle } = await createClient({}, { replicas: 6 });
    await resetWatches(api);
    restartFor(api, undefined);
    new PoolAutoscaler(pool, {
      deployment: 'worker',
      minReplicas: 2,
      maxReplicas: 10,
      policy: () => 2,
      shrinkAfterMs: 10_000,
    }).start();
    await pass(120_000);
    expect([deployment.replicas, idle().length]).toEqual([2, 2]);
  });
});

it("a starting server's 'not yet ready' 403 is excused whatever the pod is called", async () => {
  const { cluster, connect } = createWorld({ name: 'policy-eval' });
  const api = cluster.connect();
  let isStarting = false;
  const podOps = wrap(api, {
    async patch(pod, ...rest) {
      if (!isStarting) return api.patch(pod, ...rest);
      throw new PodOpsError(`pods "${pod.name}" is forbidden: not yet ready to handle request`, {
        status: 403,
      });
    },
  });
  const { pool } = connect({ podOps });
  await pool.ready();
  await pass(10_000);
  api.breakWatches();
  await pass(1000);
  isStarting = true;
  setTimeout(() => (isStarting = false), 1000);
  const call = track(pool.acquire());
  await pass(8000);
  expect([call.done, call.error]).toEqual([true, undefined]);
});

it("admission's 403 is never taken for a starting server's, so the next pod is tried at once", async () => {
  const { cluster, connect } = createWorld();
  const api = cluster.connect();
  const tried: string[] = [];
  const podOps = wrap(api, {
    async patch(pod, ...rest) {
      if (tried.push(pod.name) > 1) return api.patch(pod, ...rest);
      throw new PodOpsError('admission webhook "pods.example.com" denied the request', { status: 403 });
    },
  });
  const { pool } = connect({ podOps });
  await pool.ready();
  await pass();
  api.breakWatches();
  await pass(1000);
  const call = track(pool.acquire());
  await pass(0);
  expect([resultOf(call).name, new Set(tried).size]).toEqual([tried[1], 2]);
});

it("a quota's 403 is never taken for a starting server's, so overflow reports it at once", async () => {
  const { pool, api, cluster, warnings } = await createClient({ overflow }, { replicas: 0 });
  cluster.limitPods({ namespace, pods: 0 });
  api.failCalls({ method: 'create', status: 502, times: 1 });
  track(pool.acquire());
  await pass(1000);
  expect(warnings.map(({ message }) => message)).toContainEqual(expect.stringContaining('exceeded quota'));
});

it("the owner check's 403 is never taken for a starting server's, so release() falls back at once", async () => {
  const { pool, api } = await clientThatMayNotBlockOwnerDeletion();
  const lease = await pool.acquire();
  await pass(10_000);
  api.failCalls({ method: 'patch', status: 502, times: 1 });
  const call = track(lease.release());
  await pass(1000);
  expect(call.value).toBe('returned');
});

it("the authorizer's 403 is not taken for admission's, whatever the namespace is called", async () => {
  const { cluster, connect } = createWorld();
  const denial = 'User "app" cannot patch resource "pods" in API group "" in the namespace "policy-engine"';
  const patch = vi.fn(() => Promise.reject(new PodOpsError(denial, { status: 403 })));
  const { pool } = connect({ podOps: wrap(cluster.connect(), { patch }) });
  await expect(pool.acquire()).rejects.toMatchObject({ status: 403 });
  expect(patch).toHaveBeenCalledOnce();
});

describe.each([
  ['reset', resetWatches],
  ['refused with 502', refuseWatches],
])('while watches are %s', (_, proxy) => {
  it('a Role without patch gets a quick 403', async () => {
    const { pool, api } = await createClient();
    await proxy(api);
    api.failCalls({ method: 'patch', status: 403 });
    const [start, call] = [Date.now(), track(pool.acquire())];
    while (!call.done) await pass(100);
    expect([call.error?.name, call.error?.status, Date.now() - start < 11_000]).toEqual([
      'PodOpsError',
      403,
      true,
    ]);
  });

  it('a Role without delete is reported', async () => {
    const { pool, api, warnings, count } = await createClient();
    await proxy(api);
    const lease = await pool.acquire();
    await pass(10_000);
    api.failCalls({ method: 'delete', status: 403 });
    const call = track(lease.discard());
    await pass(300_000);
    const isTold = [call.error, ...warnings].some((error) => error?.status === 403);
    expect(isTold, `${count('delete')} deletes`).toBe(true);
  });

  it('release() falls back where blockOwnerDeletion may not be set', async () => {
    const { pool, api } = await clientThatMayNotBlockOwnerDeletion();
    await proxy(api);
    const lease = await pool.acquire();
    await pass(10_000);
    const call = track(lease.release());
    await pass(10_000);
    expect(call.value).toBe('returned');
  });
});
