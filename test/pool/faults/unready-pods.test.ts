// Idle pods that have stopped being Ready, because their node died or their probe fails.
import { describe, expect, it } from 'vitest';
import { PoolAutoscaler, type Pod, type PoolClient, type ScalingObservation } from '../../../src/index.js';
import { createClient, createWorld, pass, several, track } from '../world.js';
import { messagesOf, outcomes, overflow, showOneBoot } from './outcomes.js';
import { withReportedPods } from './reported-pods.js';

const startupMs = 500;
const HOUR = 3_600_000;

/** Runs an autoscaler that keeps three replicas. The function gives its latest count of the pods that are not Ready. */
function observe(pool: PoolClient) {
  let latest: ScalingObservation | undefined;
  const policy = (observation: ScalingObservation) => (latest = observation).replicas;
  const options = { deployment: 'worker', minReplicas: 3, maxReplicas: 3, intervalMs: 100, policy };
  new PoolAutoscaler(pool, options).on('warning', () => {}).start();
  return () => ({ starting: latest?.starting, stalled: latest?.stalled });
}

describe('idle pods whose node has died', () => {
  it.each([
    ['has', true],
    ['has not', false],
  ])('cost callers one boot, on a client that %s measured a boot', async (_, isMeasured) => {
    const { pool, cluster, idle } = await createClient({ overflow }, { startupMs });
    if (isMeasured) await showOneBoot(cluster, startupMs);
    idle().forEach((name) => cluster.loseNode(name));
    await pass();
    const calls = several(3, () => pool.acquire({ timeoutMs: 20_000 }));
    await pass(startupMs + 100);
    expect(outcomes(calls)).toEqual({ served: 3 });
    expect(pool.stats().overflow).toMatchObject({ created: 3, served: 3 });
  });

  it('cost callers one boot, on a client that started afterwards', async () => {
    const { cluster, connect, idle } = createWorld({ startupMs });
    idle().forEach((name) => cluster.loseNode(name));
    const { pool } = connect({ overflow });
    const calls = several(3, () => pool.acquire());
    await pass(startupMs + 100);
    expect(outcomes(calls)).toEqual({ served: 3 });
  });

  it('do not hide the pod that is really booting beside them', async () => {
    const { pool, cluster, idle, count } = await createClient({ overflow }, { startupMs });
    const [replaced, ...lost] = idle();
    lost.forEach((name) => cluster.loseNode(name));
    cluster.deletePod(replaced!);
    await pass();
    const calls = several(3, () => pool.acquire());
    await pass(startupMs + 100);
    expect([outcomes(calls), count('create')]).toEqual([{ served: 3 }, 2]);
  });

  it.each([2000, 20_000])(
    'make the error after %d ms blame the node, and not the probe',
    async (timeoutMs) => {
      const { pool, cluster, idle } = await createClient({}, { startupMs });
      await showOneBoot(cluster, startupMs);
      idle().forEach((name) => cluster.loseNode(name));
      await pass();
      const call = track(pool.acquire({ timeoutMs }));
      await pass(timeoutMs);
      expect(call.error).toMatchObject({ reason: 'not-ready', message: expect.stringMatching(/\bnode\b/) });
      expect(call.error.message).not.toMatch(/probe/);

      const next = track(pool.acquire());
      cluster.deletePod(idle()[0]!);
      await pass(startupMs + 100);
      expect(outcomes([next])).toEqual({ served: 1 });
    },
  );

  it('count as stalled for the autoscaler at once', async () => {
    const { pool, cluster, idle } = await createClient({}, { startupMs });
    const observed = observe(pool);
    cluster.loseNode(idle()[0]!);
    await pass(500);
    expect(observed()).toEqual({ starting: 0, stalled: 1 });
  });
});

// The times in a pod's status are whole seconds, so each limit is tested from more than a second to either side.
describe('idle pods whose probe has begun to fail', () => {
  it.each([
    ['three boots and 5 s', 3 * startupMs + 5000, true],
    ['10 s if no boot was measured', 10_000, false],
  ])('are waited for, however old they are, but only for %s', async (_, limitMs, isMeasured) => {
    const { pool, cluster, idle, count } = await createClient({ overflow }, { startupMs });
    if (isMeasured) await showOneBoot(cluster, startupMs);
    await pass(HOUR);
    idle().forEach((name) => cluster.setReady(name, false));
    await pass();
    const calls = several(3, () => pool.acquire());
    await pass(limitMs - 1500);
    expect([outcomes(calls), count('create')]).toEqual([{ waiting: 3 }, 0]);
    await pass(3000 + startupMs);
    expect([outcomes(calls), count('create')]).toEqual([{ served: 3 }, 3]);
  });

  it('are not waited for by a client that starts a minute later', async () => {
    const { cluster, connect, idle } = createWorld({ startupMs });
    idle().forEach((name) => cluster.setReady(name, false));
    await pass(60_000);
    const { pool } = connect({ overflow });
    const calls = several(3, () => pool.acquire());
    await pass(startupMs + 100);
    expect(outcomes(calls)).toEqual({ served: 3 });
  });

  it('count as stalled for the autoscaler after three boots and 5 s, and no longer once they recover', async () => {
    const { pool, cluster, idle } = await createClient({}, { startupMs });
    const observed = observe(pool);
    const name = idle().at(-1)!;
    await showOneBoot(cluster, startupMs);
    cluster.setReady(name, false);
    await pass(5000);
    expect(observed()).toEqual({ starting: 1, stalled: 0 });
    await pass(3000);
    expect(observed()).toEqual({ starting: 0, stalled: 1 });
    cluster.setReady(name, true);
    await pass(500);
    expect(observed()).toEqual({ starting: 0, stalled: 0 });
  });

  it('count as stalled for the autoscaler only once it knows how long a boot takes', async () => {
    const { pool, cluster, idle } = await createClient({}, { startupMs });
    const observed = observe(pool);
    cluster.setReady(idle().at(-1)!, false);
    await pass(60_000);
    expect(observed()).toEqual({ starting: 1, stalled: 0 });
    await showOneBoot(cluster, startupMs);
    await pass(500);
    expect(observed()).toEqual({ starting: 0, stalled: 1 });
  });
});

// Like a pod on a dead node, such a pod is not Ready although its containers are.
describe('a booting pod that waits only for a readiness gate', () => {
  function gated({ status }: Pod) {
    const conditions = status?.conditions?.map((each) => {
      if (each.type === 'ContainersReady') return { ...each, status: 'True', reason: undefined };
      return each.type === 'Ready' && each.status === 'False'
        ? { ...each, reason: 'ReadinessGatesNotReady' }
        : each;
    });
    const containerStatuses = status?.containerStatuses?.map((each) => ({ ...each, ready: true }));
    return { status: { ...status, conditions, containerStatuses } };
  }
  const report = (pod: Pod) => ({
    ...gated(pod),
    spec: { ...pod.spec, readinessGates: [{ conditionType: 'example.com/registered' }] },
  });

  it('is on its way, and its node is not blamed', async () => {
    const { pool, warnings } = await withReportedPods(report, { overflow }, { replicas: 1, startupMs: 4000 });
    const calls = [track(pool.acquire())];
    await pass();
    calls.push(...several(2, () => pool.acquire()));
    const hasty = track(pool.acquire({ timeoutMs: 3000 }));
    await pass(4100);
    expect([outcomes(calls), messagesOf(warnings)]).toEqual([{ served: 3 }, []]);
    expect(pool.stats().overflow).toMatchObject({ created: 2, served: 1 });
    expect(hasty.error).toMatchObject({ reason: 'starting', message: expect.not.stringMatching(/\bnode\b/) });
  });
});

describe('an overflow pod that is not Ready yet', () => {
  it("is replaced within its caller's time if its node dies during the boot", async () => {
    const { pool, cluster, deployment, busy } = await createClient({ overflow }, { startupMs });
    await showOneBoot(cluster, startupMs);
    deployment.scale(0);
    await pass();
    const call = track(pool.acquire({ timeoutMs: 20_000 }));
    await pass(startupMs / 2);
    cluster.loseNode(busy()[0]!);
    await pass(20_000);
    expect(outcomes([call])).toEqual({ served: 1 });
  });

  it('serves its caller if it is the first boot that the client sees, and takes 45 s', async () => {
    const { pool, busy } = await createClient({ overflow }, { replicas: 0, startupMs: 45_000 });
    const call = track(pool.acquire({ timeoutMs: 120_000 }));
    await pass(100);
    const [first] = busy();
    await pass(45_000);
    expect([outcomes([call]), call.value?.name]).toEqual([{ served: 1 }, first]);
  });
});
