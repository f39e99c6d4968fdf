import { expect, test, vi } from 'vitest';
import { PoolConfigError } from '../../src/model/errors.js';
import { DELETION_COST, isTerminating, isWarm } from '../../src/model/pod-health.js';
import type { MetadataChange } from '../../src/model/pod-ops.js';
import { InMemoryPodOps } from '../../src/testing/index.js';
import { claim, follow, nameOf, namespace, patch, query, start } from './fixture.js';

test('with no delays, a claim, its refill and a delete need no timer', async () => {
  const { fake, pod } = start();
  await fake.delete(pod.metadata, (await claim(fake, pod)).metadata);
  expect(fake.pods().filter(isWarm)).toHaveLength(3);
  expect(fake.pod(nameOf(pod))).toBeUndefined();
  expect(vi.getTimerCount()).toBe(0);
});

test('an empty version turns the guard off, as in Kubernetes', async () => {
  const { fake, pod } = start();
  await claim(fake, pod);
  const stolen = await patch(fake, pod, { resourceVersion: '', labels: { status: 'stolen' } });
  expect(stolen.metadata.labels?.status).toBe('stolen');
});

test.each<Partial<MetadataChange>>([
  { annotations: { [DELETION_COST]: 'low' } },
  { annotations: { [DELETION_COST]: '2147483648' } },
  { annotations: { 'bad key': '' } },
  { ownerReferences: [{ apiVersion: 'v1', kind: 'ConfigMap', name: 'a', uid: '' }] },
])('the patch %j is refused with 422', async (change) => {
  const { fake, pod } = start();
  await expect(patch(fake, pod, change)).rejects.toMatchObject({ status: 422 });
});

test('a deleted pod stays Ready and can be claimed until it has shut down', async () => {
  const { fake, pod, name } = start({ shutdownMs: 2000 });
  await fake.delete(pod.metadata, pod.metadata);
  const claimed = await claim(fake, fake.pod(name)!);
  expect(isTerminating(claimed)).toBe(true);
  expect(claimed.status).toEqual(pod.status);
  vi.advanceTimersByTime(1999);
  expect(fake.pod(name)).toBeDefined();
  vi.advanceTimersByTime(1);
  expect(fake.pod(name)).toBeUndefined();
});

test("a patch that writes a field is stamped by the server's clock, which a list reports", async () => {
  const { fake, pod } = start();
  const stampOf = ({ metadata }: typeof pod) => metadata.managedFields?.at(-1)?.time;
  vi.advanceTimersByTime(5500);
  const claimed = await claim(fake, pod);
  vi.advanceTimersByTime(5000);
  const noted = await patch(fake, claimed, { annotations: { note: 'a' } });
  vi.advanceTimersByTime(5000);
  const cleared = await patch(fake, noted, { annotations: { note: null } });
  expect([claimed, noted, cleared].map(stampOf)).toEqual(
    ['05', '10', '10'].map((s) => `2030-01-01T00:00:${s}Z`),
  );
  expect(cleared.metadata).not.toHaveProperty('annotations');
  expect((await fake.list(query)).serverTimeMs).toBe(Date.UTC(2030, 0, 1, 0, 0, 15, 500));
});

test('neither a pod that it hands out nor an object that it was given can change its state', async () => {
  const labels = { app: 'worker' };
  const { fake, pod, name } = start({ labels });
  labels.app = 'other';
  const owner = { apiVersion: 'v1', kind: 'ConfigMap', name: 'a', uid: 'a' };
  await patch(fake, pod, { labels: { status: 'busy' }, ownerReferences: [owner] });
  owner.name = 'b';
  expect(() => Object.assign(fake.pod(name)!.metadata.labels!, { status: 'ready' })).toThrow(TypeError);
  expect(fake.pod(name)!.metadata.ownerReferences![0]!.name).toBe('a');
  expect(fake.pods('app=worker')).toHaveLength(4);
});

test('namespaces are kept apart', async () => {
  const { fake, name } = start();
  const watch = await follow(fake);
  fake.addPod({ namespace: 'other', name, labels: { app: 'worker' } });
  expect((await fake.list(query)).pods).toHaveLength(3);
  expect(watch.types()).toEqual(['BOOKMARK']);
  expect(fake.pod(`other/${name}`)?.metadata.namespace).toBe('other');
  expect(() => fake.pod(name)).toThrow(/Several namespaces/);
});

test('addPod makes pods that look claimable and are not', () => {
  const { fake } = start({ replicas: 0 });
  const add = (options: object) => fake.addPod({ namespace, labels: { app: 'worker' }, ...options });
  const pods = [{}, { ready: false }, { ip: null }, { terminating: true }].map(add);
  expect(pods.map(isWarm)).toEqual([true, false, false, false]);
  vi.runAllTimers();
  expect(fake.pods()).toEqual(pods);
  fake.deletePod(nameOf(pods[3]!));
  expect(fake.pods()).toHaveLength(3);
});

test('setReplicas changes a Deployment only from the expected size', async () => {
  const { fake, pool } = start();
  const ref = { namespace, name: 'worker' };
  expect(await fake.setReplicas(ref, { from: 2, to: 9 })).toBe(false);
  expect(await fake.setReplicas(ref, { from: 3, to: 5 })).toBe(true);
  expect([await fake.getReplicas(ref), pool.replicas, fake.pods().length]).toEqual([5, 5, 5]);
  await expect(fake.setReplicas(ref, { from: 5, to: -1 })).rejects.toMatchObject({ status: 422 });
  pool.remove();
  await expect(fake.getReplicas(ref)).rejects.toMatchObject({ status: 404 });
});

test('calls records the latest requests of one connection with their statuses', async () => {
  const { fake, pod, name } = start();
  const other = fake.connect();
  await claim(other, pod);
  await claim(fake, pod).catch(() => {});
  expect(other.calls).toMatchObject([
    { method: 'patch', name, change: { labels: { status: 'busy' } }, status: 200 },
  ]);
  expect(fake.calls).toMatchObject([{ method: 'patch', status: 409 }]);
  for (let index = 0; index < 1500; index++) await fake.get({ namespace, name: `pod-${index}` });
  expect(fake.calls).toHaveLength(1000);
  expect(fake.calls.at(-1)).toEqual({ method: 'get', name: 'pod-1499', status: 404 });
  fake.clearCalls();
  expect(fake.calls).toEqual([]);
});

test('a watch opens with a bookmark, and sends one with the present version every minute', async () => {
  const { fake } = start();
  const { resourceVersion } = await fake.list(query);
  const watch = await follow(fake);
  const unrelated = fake.addPod({ namespace, labels: {} });
  await vi.advanceTimersByTimeAsync(60_000);
  expect(watch.events).toEqual([
    { type: 'BOOKMARK', resourceVersion },
    { type: 'BOOKMARK', resourceVersion: unrelated.metadata.resourceVersion },
  ]);
});

test('a watch on the ready label sees a claim as DELETED, with the old labels', async () => {
  const { fake, pod } = start();
  const watch = await follow(fake, { labelSelector: 'status=ready' });
  const { resourceVersion } = (await claim(fake, pod)).metadata;
  await vi.advanceTimersByTimeAsync(0);
  expect(watch.events[1]).toMatchObject({
    type: 'DELETED',
    pod: { metadata: { resourceVersion, labels: { status: 'ready' } } },
  });
});

test('a watch can go back 1,000 changes and no further', async () => {
  const { fake, name } = start();
  const from = (await fake.list(query)).resourceVersion;
  for (let n = 0; n < 1000; n++) fake.editPod(name, { annotations: { n: String(n) } });
  expect((await follow(fake, { from })).events).toHaveLength(1001);
  fake.editPod(name, { annotations: { n: null } });
  expect((await follow(fake, { from })).outcome).toMatchObject({ status: 410 });
});

const pool = { namespace, labels: { app: 'other' }, replicas: 1 };

test.each<[RegExp, (fake: InMemoryPodOps) => unknown]>([
  [/Unknown option `latency`/, () => new InMemoryPodOps({ latency: 1 } as never)],
  [/`latencyMs`.*NaN/, (fake) => fake.connect({ latencyMs: NaN })],
  [/Unknown option `size`/, (fake) => fake.addPool({ ...pool, size: 1 } as never)],
  [/`replicas`.*1.5/, (fake) => fake.addPool({ ...pool, replicas: 1.5 })],
  [/`replicas`.*150000/, (fake) => fake.addPool({ ...pool, replicas: 1e9 })],
  [/`startupMs`.*-1/, (fake) => fake.addPool({ ...pool, startupMs: -1 })],
  [/besides the state label/, (fake) => fake.addPool({ ...pool, labels: { status: 'ready' } })],
  [/`labels.status`/, (fake) => fake.addPool({ ...pool, labels: { app: 'a', status: 'idle' } })],
  [/already a pool named test\/worker/, (fake) => fake.addPool({ ...pool, name: 'worker' })],
  [/`ports\[0\]`/, (fake) => fake.addPool({ ...pool, ports: [80] as never })],
  [/port for `serve`/, (fake) => fake.addPool({ ...pool, ports: [], serve: true })],
  [/`reason`/, (fake) => fake.addPool(pool).stall('slow' as never)],
  [/`ip`/, (fake) => fake.addPod({ namespace, labels: {}, ip: 'nowhere' })],
  [/no pod named nobody/, (fake) => fake.evict('nobody')],
  [/not a valid label/, (fake) => fake.editPod(nameOf(fake.pods()[0]!), { labels: { a: 'b c' } })],
  [/`method`.*"PATCH"/, (fake) => fake.failCalls({ method: 'PATCH' as never })],
  [/`status`.*200/, (fake) => fake.failCalls({ status: 200 })],
  [/`times`/, (fake) => fake.loseReplies({ times: -1 })],
  [/`delayMs`/, (fake) => fake.delayCalls({} as never)],
])('bad input is refused with %s', (message, act) => {
  const { fake } = start();
  expect(() => act(fake)).toThrow(
    expect.objectContaining({ constructor: PoolConfigError, message: expect.stringMatching(message) }),
  );
});
