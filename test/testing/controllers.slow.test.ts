import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { DELETION_COST, isEvicted, isFinished, isWarm, restartsOf } from '../../src/model/pod-health.js';
import { holdupOf } from '../../src/model/pod-outlook.js';
import type { Pod } from '../../src/model/pod.js';
import { InMemoryPodOps } from '../../src/testing/index.js';
import { claim, follow, nameOf, namespace, patch, start } from './fixture.js';

const idle = (fake: InMemoryPodOps) => fake.pods('status=ready');
const hashOf = (pod: Pod) => pod.metadata.labels?.['pod-template-hash'];
const ownerOf = (uid: string) => ({ apiVersion: 'v1', kind: 'ConfigMap', name: uid, uid });

test('a claimed pod is replaced at once, and the replacement is Ready after startupMs', async () => {
  const { fake, pod } = start({ startupMs: 5000 });
  await claim(fake, pod);
  vi.advanceTimersByTime(4999);
  expect(idle(fake).map(isWarm)).toEqual([true, true, false]);
  vi.advanceTimersByTime(1);
  expect(idle(fake).map(isWarm)).toEqual([true, true, true]);
});

test('a pool uses the state label that it is given', () => {
  const { pod } = start({ state: { label: 'phase', ready: 'idle' } });
  expect(pod.metadata.labels).toEqual({ app: 'worker', phase: 'idle', 'pod-template-hash': hashOf(pod) });
});

test('a scale-down takes unscheduled, Pending, unready, cheap and recently Ready pods, in that order', () => {
  const { fake, pool, name: oldest } = start({ replicas: 1 });
  const grow = () => {
    vi.advanceTimersByTime(1000);
    pool.scale(pool.replicas + 1);
    return nameOf(fake.pods().at(-1)!);
  };
  const [cheap, unready, recent, dear] = [grow(), grow(), grow(), grow()];
  fake.editPod(cheap, { annotations: { [DELETION_COST]: '-1' } });
  fake.editPod(dear, { annotations: { [DELETION_COST]: '1' } });
  fake.setReady(unready, false);
  pool.stall('unschedulable');
  const unscheduled = grow();
  pool.stall('image-pull');
  const pending = grow();

  for (const victim of [unscheduled, pending, unready, cheap, recent, oldest, dear]) {
    expect(fake.pod(victim)).toBeDefined();
    pool.scale(pool.replicas - 1);
    expect(fake.pod(victim)).toBeUndefined();
  }
});

test('whatever the deletion costs and however often they change, a scale-down keeps the dearest pods', () => {
  const edits = fc.array(fc.tuple(fc.nat(19), fc.integer({ min: -50, max: 50 })), { size: 'large' });
  const costOf = (pod: Pod) => Number(pod.metadata.annotations?.[DELETION_COST] ?? 0);
  const property = fc.property(edits, fc.nat(20), (changes, keep) => {
    const fake = new InMemoryPodOps();
    const pool = fake.addPool({ namespace, labels: { app: 'worker' }, replicas: 20 });
    const names = fake.pods().map(nameOf);
    for (const [index, cost] of changes)
      fake.editPod(names[index]!, { annotations: { [DELETION_COST]: `${cost}` } });
    const costs = () =>
      fake
        .pods()
        .map(costOf)
        .sort((a, b) => b - a);
    const expected = costs().slice(0, keep);
    pool.scale(keep);
    expect(costs()).toEqual(expected);
  });
  fc.assert(property, { seed: 1 });
});

test('a victim that is claimed before its delete lands is deleted all the same', async () => {
  const { fake, pool, pod, name } = start({ scaleDownMs: 50 });
  pool.scale(0);
  await claim(fake, pod);
  vi.advanceTimersByTime(149);
  expect(fake.pods().map(nameOf)).toEqual([name]);
  vi.advanceTimersByTime(1);
  expect(fake.pods()).toEqual([]);
});

test('a rollout replaces every idle pod within 25% surge and 25% unavailable, and spares a claimed one', async () => {
  const { fake, pool, pod, name } = start({ replicas: 8, startupMs: 1000 });
  await claim(fake, pod);
  vi.advanceTimersByTime(1000);
  pool.rollout();
  for (let step = 0; step < 2; step++) {
    expect(idle(fake)).toHaveLength(10);
    expect(idle(fake).filter(isWarm).length).toBeGreaterThanOrEqual(6);
    vi.advanceTimersByTime(1000);
  }
  expect(idle(fake).filter((each) => isWarm(each) && hashOf(each) !== hashOf(pod))).toHaveLength(8);
  expect(fake.pods()).toHaveLength(9);
  expect(fake.pod(name)).toBeDefined();
});

test('a rollout whose pods crash stops with the old pods still serving', () => {
  const { fake, pool, pod } = start({ replicas: 4 });
  pool.stall('crashing');
  pool.rollout();
  expect(idle(fake).filter(isWarm).map(hashOf)).toEqual(Array(3).fill(hashOf(pod)));
});

test('any mix of scaling, rollouts and deletes settles at the wanted number of pods of one revision', () => {
  vi.useFakeTimers();
  const steps = fc.array(fc.tuple(fc.constantFrom('scale', 'rollout', 'delete', 'wait'), fc.nat(9)), {
    size: 'medium',
  });
  const property = fc.property(steps, fc.constantFrom(0, 50), (script, scaleDownMs) => {
    const fake = new InMemoryPodOps();
    const pool = fake.addPool({ namespace, labels: { app: 'a' }, replicas: 4, startupMs: 500, scaleDownMs });
    for (const [step, n] of script) {
      if (step === 'scale') pool.scale(n);
      else if (step === 'rollout') pool.rollout();
      else if (step === 'wait') vi.advanceTimersByTime(n * 100);
      else if (fake.pods()[n]) fake.deletePod(nameOf(fake.pods()[n]!));
    }
    vi.runAllTimers();
    expect(fake.pods().map(isWarm)).toEqual(Array(pool.replicas).fill(true));
    expect(new Set(fake.pods().map(hashOf)).size).toBeLessThanOrEqual(1);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  vi.useRealTimers();
});

test('once its ReplicaSet has left the history, a pod that is handed back survives only as an orphan', async () => {
  const { fake, pool } = start();
  const [a, b] = fake.pods() as [Pod, Pod];
  const [orphan, owned] = [await claim(fake, a), await claim(fake, b)];
  for (let n = 0; n < 11; n++) pool.rollout();
  await patch(fake, orphan, { labels: { status: 'ready' } });
  await patch(fake, owned, { labels: { status: 'ready' }, ownerReferences: b.metadata.ownerReferences });
  expect([a, b].map((pod) => Boolean(fake.pod(nameOf(pod))))).toEqual([true, false]);
});

test.each(['unschedulable', 'image-pull', 'crashing'] as const)(
  'under the stall %s new pods say so, and start when it ends',
  async (reason) => {
    const { fake, pool, pod } = start({ replicas: 1, startupMs: 100 });
    pool.stall(reason);
    await claim(fake, pod);
    vi.runAllTimers();
    expect(idle(fake).map((each) => holdupOf(each).reason)).toEqual([reason]);
    pool.stall(undefined);
    vi.advanceTimersByTime(100);
    expect(idle(fake).map(isWarm)).toEqual([true]);
  },
);

test('a pod is collected when its last owner goes, and at once if that has gone already', async () => {
  const { fake } = start();
  const [a, b] = fake.pods() as [Pod, Pod];
  await patch(fake, a, { labels: { status: 'busy' }, ownerReferences: [ownerOf('x'), ownerOf('y')] });
  fake.deleteOwner('x');
  expect(fake.pod(nameOf(a))?.metadata.ownerReferences).toEqual([ownerOf('y')]);
  fake.deleteOwner('y');
  await patch(fake, b, { labels: { status: 'busy' }, ownerReferences: [ownerOf('y')] });
  expect(fake.pods('status=busy')).toEqual([]);
});

test('an evicted pod says so before it goes', async () => {
  const { fake, pod, name } = start();
  await claim(fake, pod);
  const { events } = await follow(fake);
  fake.evict(name);
  await vi.advanceTimersByTimeAsync(0);
  expect(events.flatMap((event) => ('pod' in event ? `${event.type} ${isEvicted(event.pod)}` : []))).toEqual([
    'MODIFIED true',
    'MODIFIED true',
    'DELETED true',
  ]);
});

test('a restarted pod counts the restart and is Ready again after startupMs', () => {
  const { fake, name } = start({ startupMs: 1000 });
  fake.restart(name);
  expect([restartsOf(fake.pod(name)!), isWarm(fake.pod(name)!)]).toEqual([1, false]);
  vi.advanceTimersByTime(1000);
  expect([restartsOf(fake.pod(name)!), isWarm(fake.pod(name)!)]).toEqual([1, true]);
});

test('a failed pod is replaced, and stays failed', () => {
  const { fake, name } = start();
  fake.fail(name);
  fake.restart(name);
  expect(isFinished(fake.pod(name)!)).toBe(true);
  expect(fake.pods().filter(isWarm)).toHaveLength(3);
});
