// A pod's way to a node and into a container, the times in its status, and the death of its node.
import { expect, test, vi } from 'vitest';
import { isWarm } from '../../src/model/pod-health.js';
import type { Pod } from '../../src/model/pod.js';
import { claim, createBusy, namespace, start } from './fixture.js';

const secondsOf = (time?: string) => (Date.parse(time ?? '') - Date.UTC(2030, 0, 1)) / 1000;
/** Each condition's status and the second at which it got it. */
const conditionsOf = (pod?: Pod) =>
  Object.fromEntries(
    pod!.status!.conditions!.map((each) => [
      each.type,
      `${each.status} ${secondsOf(each.lastTransitionTime)}`,
    ]),
  );
const startsOf = (pod?: Pod) =>
  pod!.status!.containerStatuses!.map(({ state }) => secondsOf(state?.running?.startedAt));

test("a new pod is unschedulable for schedulingMs and then boots, whether it is the pool's or a client's", async () => {
  const { fake, pod } = start({ replicas: 1, schedulingMs: 2000, startupMs: 3000 });
  expect(isWarm(pod)).toBe(true);
  await claim(fake, pod);
  await createBusy(fake);
  const fresh = () => [fake.pods('status=ready')[0]!, fake.pod('extra')!];
  vi.advanceTimersByTime(1999);
  for (const { spec, status } of fresh()) {
    expect(spec?.nodeName).toBeUndefined();
    expect(status).toMatchObject({ phase: 'Pending', conditions: [{ reason: 'Unschedulable' }] });
  }
  expect(conditionsOf(fake.pod('extra'))).toEqual({ PodScheduled: 'False 0' });
  vi.advanceTimersByTime(3000);
  expect(fresh().map(isWarm)).toEqual([false, false]);
  vi.advanceTimersByTime(1);
  expect(fresh().map(isWarm)).toEqual([true, true]);
  expect(conditionsOf(fake.pod('extra'))).toEqual({
    PodScheduled: 'True 2',
    Ready: 'True 5',
    ContainersReady: 'True 5',
  });
});

test('a stall on the node shows once the pod is scheduled, and its end does not shorten that wait', async () => {
  const { fake, pool } = start({ schedulingMs: 1000 });
  pool.stall('image-pull');
  await createBusy(fake, 'first');
  vi.advanceTimersByTime(1000);
  expect(fake.pod('first')!.status?.containerStatuses?.[0]?.state?.waiting?.reason).toBe('ImagePullBackOff');
  await createBusy(fake, 'second');
  pool.stall(undefined);
  expect([isWarm(fake.pod('first')!), isWarm(fake.pod('second')!)]).toEqual([true, false]);
  vi.advanceTimersByTime(1000);
  expect(isWarm(fake.pod('second')!)).toBe(true);
});

test.each([
  ['missing-volume', 'ContainerCreating', false],
  ['missing-env', 'CreateContainerConfigError', true],
] as const)('with %s a pod has a node, and its container waits with %s', async (stall, reason, hasIp) => {
  const { fake, pool } = start();
  pool.stall(stall);
  const { spec, status } = await createBusy(fake);
  expect([Boolean(spec?.nodeName), Boolean(status?.podIP)]).toEqual([true, hasIp]);
  expect(status).toMatchObject({
    phase: 'Pending',
    containerStatuses: [{ ready: false, state: { waiting: { reason } } }],
  });
  pool.stall(undefined);
  expect(isWarm(fake.pod('extra')!)).toBe(true);
});

test('a missing volume keeps every container of the pod from being created', async () => {
  const { fake, pool } = start({ proxy: 'mesh', sidecar: 'logs' });
  pool.stall('missing-volume');
  const waiting = { ready: false, state: { waiting: { reason: 'PodInitializing' } } };
  expect((await createBusy(fake)).status).toMatchObject({
    initContainerStatuses: [waiting],
    containerStatuses: [waiting, waiting],
  });
});

test("a condition's time moves only with its status, and a container's only when it restarts", () => {
  const { fake, name } = start({ proxy: 'mesh', startupMs: Infinity });
  vi.advanceTimersByTime(2000);
  fake.setReady(name, false);
  expect(startsOf(fake.pod(name))).toEqual([0, 0]);
  vi.advanceTimersByTime(3000);
  fake.restart(name);
  expect(conditionsOf(fake.pod(name))).toEqual({
    PodScheduled: 'True 0',
    Ready: 'False 2',
    ContainersReady: 'False 2',
  });
  expect(startsOf(fake.pod(name))).toEqual([0, 5]);
});

test('a lost node changes only the Ready condition, and the pod reports nothing afterwards', () => {
  const { fake, pod, name } = start();
  vi.advanceTimersByTime(7000);
  fake.loseNode(name);
  const lost = fake.pod(name)!;
  expect(conditionsOf(lost)).toEqual({ PodScheduled: 'True 0', Ready: 'False 7', ContainersReady: 'True 0' });
  expect({ ...lost.status, conditions: [] }).toEqual({ ...pod.status, conditions: [] });
  fake.setReady(name, true);
  fake.restart(name);
  fake.fail(name);
  fake.loseNode(name);
  expect(fake.pod(name)).toBe(lost);
  expect(fake.pods().filter(isWarm)).toHaveLength(2);
});

test('a pod whose node dies while it boots never becomes Ready', async () => {
  const { fake } = start({ startupMs: 1000 });
  const booting = await createBusy(fake);
  fake.loseNode('extra');
  vi.advanceTimersByTime(60_000);
  expect(fake.pod('extra')).toBe(booting);
});

test('a deleted pod on a lost node stays terminating until it is removed by force', async () => {
  const { fake } = start({ shutdownMs: 1000 });
  const [before, after] = fake.pods().map(({ metadata }) => metadata.name) as [string, string];
  fake.deletePod(before);
  fake.loseNode(before);
  fake.loseNode(after);
  await fake.delete({ namespace, name: after }, { ...fake.pod(after)!.metadata, gracePeriodSeconds: 1 });
  vi.advanceTimersByTime(3_600_000);
  expect(fake.pods().filter(({ metadata }) => metadata.deletionTimestamp)).toHaveLength(2);
  fake.deletePod(before);
  await fake.delete({ namespace, name: after }, { ...fake.pod(after)!.metadata, gracePeriodSeconds: 0 });
  expect(fake.pods().map(isWarm)).toEqual([true, true, true]);
});

test('a pod on a lost node runs no command', async () => {
  const { fake, name } = start({ exec: () => ({ exitCode: 0 }) });
  const run = () => fake.exec({ namespace, name }, { container: 'worker', argv: ['true'], onOutput() {} });
  expect(await run()).toBe(0);
  fake.loseNode(name);
  await expect(run()).rejects.toMatchObject({ status: 500 });
});

test('a pod with no node cannot lose one, and a bad schedulingMs is refused', async () => {
  const { fake } = start({ schedulingMs: 1000 });
  await createBusy(fake);
  expect(() => fake.loseNode('extra')).toThrow('has no node to lose');
  expect(() => fake.addPool({ namespace, labels: { app: 'b' }, replicas: 1, schedulingMs: -1 })).toThrow(
    '`schedulingMs`',
  );
});

test('a created pod keeps its finalizers through later writes', async () => {
  const { fake, pod } = start();
  const metadata = { namespace, name: 'extra', finalizers: ['example.com/audit'] };
  await fake.create({ metadata, spec: pod.spec! });
  fake.editPod('extra', { labels: { edited: 'yes' } });
  expect(fake.pod('extra')!.metadata).toMatchObject(metadata);
});
