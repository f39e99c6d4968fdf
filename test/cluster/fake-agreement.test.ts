// Each scenario runs on the fake and on the real control plane. Both have to give the result that it states.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { KubePodOps } from '../../src/kube/api/kube-pod-ops.js';
import { PodOpsError, statusOf } from '../../src/model/errors.js';
import { DELETION_COST, isEvicted, isTerminating, isWarm } from '../../src/model/pod-health.js';
import type { MetadataChange, PodOps } from '../../src/model/pod-ops.js';
import type { NewPod, Pod } from '../../src/model/pod.js';
import { InMemoryPodOps, type InMemoryPoolOptions, type StallReason } from '../../src/testing/index.js';
import { api, create, kubeConfig, listPods, podsPath, request, until, watchPods } from './harness/api.js';
import {
  deploymentPath,
  needsSecret,
  rollOut,
  setImage,
  setPaused,
  startPool,
  workerContainer,
} from './harness/pools.js';
import { loseNode } from './harness/stand-in-kubelet.js';

const REPLICAS = 3;
const BOOT_MS = 2000;
const QUIET_MS = 1500;

interface World extends AsyncDisposable {
  podOps: Required<Pick<PodOps, 'create' | 'delete' | 'getPodTemplate' | 'getReplicaFailure'>>;
  pods(): Promise<Pod[]>;
  /** Every state of every pod so far. */
  history: Pod[];
  patch(pod: Pod, change: Partial<MetadataChange>): Promise<Pod>;
  scale(replicas: number): unknown;
  rollout(): unknown;
  setImage(image: string): unknown;
  setPaused(paused: boolean): unknown;
  loseNode(pod: Pod): unknown;
  removePool(): unknown;
  evict(pod: Pod): unknown;
  limitPods(pods: number): unknown;
  /** Creates a ConfigMap. */
  addOwner(): Promise<{ uid: string; remove(): unknown }>;
}

async function fakeWorld(): Promise<World> {
  const [fake, namespace] = [new InMemoryPodOps(), 'test'];
  const pool = fake.addPool({ namespace, labels: { app: 'worker' }, replicas: REPLICAS, startupMs: BOOT_MS });
  const query = { namespace, labelSelector: '' };
  const { pods: history, resourceVersion } = await fake.list(query);
  const recording = (async () => {
    for await (const event of fake.watch(query, resourceVersion, new AbortController().signal)) {
      if (event.type !== 'BOOKMARK') history.push(event.pod);
    }
  })();
  return {
    history,
    podOps: fake,
    limitPods: (pods) => fake.limitPods({ namespace, pods }),
    pods: async () => fake.pods(),
    patch: ({ metadata }, change) =>
      fake.patch(metadata, { resourceVersion: metadata.resourceVersion, ...change }),
    scale: pool.scale,
    rollout: pool.rollout,
    setImage: (image) => pool.rollout({ image }),
    setPaused: (paused) => (paused ? pool.pause() : pool.resume()),
    loseNode: (pod) => fake.loseNode(pod.metadata.name),
    removePool: pool.remove,
    evict: (pod) => fake.evict(pod.metadata.name),
    addOwner: async () => ({ uid: 'owner', remove: () => fake.deleteOwner('owner') }),
    async [Symbol.asyncDispose]() {
      fake.endWatches();
      await recording;
      fake.close();
    },
  };
}

async function realWorld(): Promise<World> {
  const pool = await startPool({ replicas: REPLICAS, bootSeconds: BOOT_MS / 1000, standIn: true });
  const { namespace } = pool;
  const history: Pod[] = [];
  const watch = watchPods(namespace, (_type, pod) => history.push(pod));
  await until('the watch to open', () => history.length >= REPLICAS);
  const podOps = new KubePodOps({ kubeConfig });
  return {
    history,
    podOps,
    async limitPods(pods) {
      const metadata = { namespace, name: 'pods' };
      await create({ apiVersion: 'v1', kind: 'ResourceQuota', metadata, spec: { hard: { pods } } });
      const path = `/api/v1/namespaces/${namespace}/resourcequotas/pods`;
      await until('the quota to be counted', async () => (await api('GET', path)).status.used?.pods);
    },
    pods: () => listPods(namespace),
    async patch({ metadata: { name, resourceVersion } }, change) {
      const metadata = { resourceVersion, ...change };
      const { status, body } = await request('PATCH', `${podsPath(namespace)}/${name}`, { metadata });
      if (status >= 300) throw new PodOpsError(body.message, { status });
      return body;
    },
    scale: (replicas) => api('PATCH', deploymentPath(namespace), { spec: { replicas } }),
    rollout: () => rollOut(namespace),
    setImage: (image) => setImage(namespace, image),
    setPaused: (paused) => setPaused(namespace, paused),
    loseNode,
    removePool: () => api('DELETE', deploymentPath(namespace)),
    evict: ({ metadata: { name } }) =>
      api('POST', `${podsPath(namespace)}/${name}/eviction`, {
        apiVersion: 'policy/v1',
        kind: 'Eviction',
        metadata: { name },
      }),
    async addOwner() {
      const { metadata } = await create({
        apiVersion: 'v1',
        kind: 'ConfigMap',
        metadata: { namespace, name: 'owner' },
      });
      return {
        uid: metadata.uid,
        remove: () => api('DELETE', `/api/v1/namespaces/${namespace}/configmaps/owner`),
      };
    },
    async [Symbol.asyncDispose]() {
      watch.stop();
      podOps.close();
      await pool[Symbol.asyncDispose]();
    },
  };
}

const BUSY = { labels: { status: 'busy' } };
const CLAIM = { ...BUSY, ownerReferences: null };
const hashOf = (pod: Pod) => pod.metadata.labels?.['pod-template-hash'];
const isIdle = (pod: Pod) => pod.metadata.labels?.status === 'ready';
const same = (a: Pod) => (b: Pod) => a.metadata.uid === b.metadata.uid;
const warm = (count: number) => (pods: Pod[]) =>
  pods.filter(isIdle).length === count && pods.filter(isIdle).every(isWarm);
const replaced = (old: Pod) => (pods: Pod[]) =>
  pods.filter((pod) => isWarm(pod) && hashOf(pod) !== hashOf(old)).length === REPLICAS;

/** Waits until the condition holds and nothing has changed for a while. */
function settle(world: World, condition: (pods: Pod[]) => boolean) {
  return until('the pods to settle', async () => {
    const changes = world.history.length;
    if (!condition(await world.pods())) return false;
    await sleep(QUIET_MS);
    return world.history.length === changes;
  });
}

/** A busy pod from the Deployment's template. */
async function fromTemplate(world: World, { metadata: { namespace } }: Pod, name: string): Promise<NewPod> {
  const { metadata, spec } = await world.podOps.getPodTemplate({ namespace, name: 'worker' });
  return { metadata: { namespace, name, labels: { ...metadata?.labels, ...BUSY.labels } }, spec };
}

/** Describes each pod by its origin, its state label and its owners. The first three pods are a, b and c. */
async function census(world: World, first: Pod[]) {
  const originOf = (pod: Pod) =>
    !hashOf(pod) ? 'created' : hashOf(pod) === hashOf(first[0]!) ? 'refill' : 'revised';
  const describe = (pod: Pod) => [
    'abc'[first.findIndex(same(pod))] ?? originOf(pod),
    pod.metadata.labels?.status,
    pod.metadata.ownerReferences?.map(({ kind }) => kind).join('+') ?? 'orphan',
  ];
  return (await world.pods()).map((pod) => describe(pod).join(' ')).sort();
}

/** Whether the template's image is `next`, or the status with which the template is withheld. */
function templateIsNext(world: World, { metadata: { namespace } }: Pod) {
  const template = world.podOps.getPodTemplate({ namespace, name: 'worker' });
  return template.then(({ spec }) => spec.containers[0]!.image === 'next', statusOf);
}

interface Scenario {
  name: string;
  /** Returns what it saw on the way, if that matters. */
  run(world: World, a: Pod, b: Pod, c: Pod): Promise<unknown>;
  seen?: unknown;
  left: string[];
}

const idle = (...names: string[]) => names.map((name) => `${name} ready ReplicaSet`);

const scenarios: Scenario[] = [
  {
    name: 'a relabelled pod is replaced, and is written to again only if it kept its owner',
    async run(world, a, b) {
      const claimed = [await world.patch(a, BUSY), await world.patch(b, CLAIM)];
      await settle(world, warm(3));
      const pods = await world.pods();
      return claimed.map(
        (pod) => pods.find(same(pod))!.metadata.resourceVersion !== pod.metadata.resourceVersion,
      );
    },
    seen: [true, false],
    left: ['a busy orphan', 'b busy orphan', ...idle('c', 'refill', 'refill')],
  },
  {
    name: 'a pod that is handed back is adopted, and its replacement is deleted',
    async run(world, a) {
      const claimed = await world.patch(a, CLAIM);
      await until('the replacement', async () => (await world.pods()).length === 4);
      await world.patch(claimed, { labels: { status: 'ready' } });
      await settle(world, warm(3));
    },
    left: idle('a', 'b', 'c'),
  },
  {
    name: 'a scale-down takes a booting pod first, then goes by deletion cost',
    async run(world, a, b, c) {
      await world.patch(a, { annotations: { [DELETION_COST]: '5' } });
      await world.patch(c, { annotations: { [DELETION_COST]: '-1' } });
      await world.scale(4);
      await until('a fourth pod', async () => (await world.pods()).length === 4);
      await world.scale(1);
      await settle(world, warm(1));
      return [b, c].map((pod) => world.history.filter(same(pod)).some(isTerminating));
    },
    seen: [true, true],
    left: idle('a'),
  },
  {
    name: 'a rollout spares a claimed pod, and deletes one that is handed back with or without its owner',
    async run(world, a, b, c) {
      const claimed = [await world.patch(a, CLAIM), await world.patch(b, CLAIM), await world.patch(c, CLAIM)];
      await world.rollout();
      await settle(world, (pods) => replaced(a)(pods) && warm(3)(pods));
      await world.patch(claimed[1]!, { labels: { status: 'ready' } });
      await world.patch(claimed[2]!, {
        labels: { status: 'ready' },
        ownerReferences: c.metadata.ownerReferences,
      });
      await settle(world, warm(3));
    },
    left: ['a busy orphan', ...idle('revised', 'revised', 'revised')],
  },
  {
    name: 'claimed pods outlive the Deployment, and one that is handed back goes only if it names its old owner',
    async run(world, a, b, c) {
      const claimed = [await world.patch(a, CLAIM), await world.patch(b, CLAIM), await world.patch(c, CLAIM)];
      await world.removePool();
      await settle(world, warm(0));
      await world.patch(claimed[1]!, { labels: { status: 'ready' } });
      await world.patch(claimed[2]!, {
        labels: { status: 'ready' },
        ownerReferences: c.metadata.ownerReferences,
      });
      await settle(world, warm(1));
    },
    left: ['a busy orphan', 'b ready orphan'],
  },
  {
    name: 'a pod goes with its owner, and an evicted pod is marked and replaced',
    async run(world, a, b) {
      const owner = await world.addOwner();
      const ownerReferences = [{ apiVersion: 'v1', kind: 'ConfigMap', name: 'owner', uid: owner.uid }];
      await world.patch(a, { ...BUSY, ownerReferences });
      await owner.remove();
      await world.evict(b);
      await settle(world, (pods) => warm(3)(pods) && pods.length === 3);
      return [a, b].map((pod) => world.history.filter(same(pod)).some(isEvicted));
    },
    seen: [false, true],
    left: idle('c', 'refill', 'refill'),
  },
  {
    name: 'an empty version is no guard, a bad deletion cost is refused, and only writing a field is stamped',
    async run(world, a) {
      const latest = ({ metadata }: Pod) =>
        metadata
          .managedFields!.map(({ time }) => time)
          .sort()
          .at(-1);
      const first = await world.patch(a, { annotations: { kept: '1', dropped: '1' } });
      await sleep(1100);
      const removal = await world.patch(a, { resourceVersion: '', annotations: { dropped: null } });
      const second = await world.patch(removal, { annotations: { kept: '2' } });
      return {
        stamped: [removal, second].map((pod) => latest(pod) !== latest(first)),
        badCost: await world.patch(second, { annotations: { [DELETION_COST]: '+1' } }).catch(statusOf),
      };
    },
    seen: { stamped: [false, true], badCost: 422 },
    left: idle('a', 'b', 'c'),
  },
  {
    name: 'a pod from the template becomes Ready and is not adopted, and one owned by a missing pod is collected',
    async run(world, a) {
      const [kept, stray] = [await fromTemplate(world, a, 'kept'), await fromTemplate(world, a, 'stray')];
      const ownerReferences = [{ apiVersion: 'v1', kind: 'Pod', name: 'missing', uid: 'missing' }];
      await world.podOps.create(kept);
      await world.podOps.create({ ...stray, metadata: { ...stray.metadata, ownerReferences } });
      await settle(world, (pods) => pods.length === 4 && pods.every(isWarm));
      return { labels: kept.metadata.labels, again: await world.podOps.create(kept).catch(statusOf) };
    },
    seen: { labels: { app: 'worker', status: 'busy' }, again: 409 },
    left: [...idle('a', 'b', 'c'), 'created busy orphan'],
  },
  {
    name: 'a full quota refuses a create before its name is looked at, and the ReplicaSet reports it',
    async run(world, a) {
      const query = { namespace: a.metadata.namespace, labelSelector: 'app=worker' };
      await world.limitPods(REPLICAS);
      await world.patch(a, CLAIM);
      await until('the ReplicaSet to fail', () => world.podOps.getReplicaFailure(query));
      return {
        failure: (await world.podOps.getReplicaFailure(query))?.replace(/".*"/, 'NAME'),
        taken: await world.podOps.create(await fromTemplate(world, a, a.metadata.name)).catch(statusOf),
      };
    },
    seen: {
      failure:
        'pods NAME is forbidden: exceeded quota: pods, requested: pods=1, used: pods=3, limited: pods=3',
      taken: 403,
    },
    left: ['a busy orphan', ...idle('b', 'c')],
  },
  {
    name: "a delete's grace period sets the deletion timestamp",
    async run(world, a) {
      const { uid, resourceVersion } = a.metadata;
      const sentAt = Date.now();
      await world.podOps.delete(a.metadata, { uid, resourceVersion, gracePeriodSeconds: 600 });
      await settle(world, warm(3));
      const { deletionTimestamp } = world.history.filter(same(a)).find(isTerminating)!.metadata;
      return Math.round((Date.parse(deletionTimestamp!) - sentAt) / 60_000);
    },
    seen: 10,
    left: idle('b', 'c', 'refill'),
  },
  {
    name: 'a pod on a lost node is not replaced until it is deleted, and then goes only by force',
    async run(world, a) {
      const current = async () => (await world.pods()).find(same(a))!;
      const remove = async (gracePeriodSeconds: number) => {
        const { uid, resourceVersion } = (await current()).metadata;
        await world.podOps.delete(a.metadata, { uid, resourceVersion, gracePeriodSeconds });
      };
      await world.loseNode(a);
      await settle(world, (pods) => !pods.every(isWarm));
      const pods = (await world.pods()).length;
      await remove(1);
      await settle(world, (pods) => pods.filter(isWarm).length === 3);
      const stays = isTerminating(await current());
      await remove(0);
      await settle(world, warm(3));
      return { pods, stays };
    },
    seen: { pods: 3, stays: true },
    left: idle('b', 'c', 'refill'),
  },
  {
    name: 'a paused Deployment withholds a changed template, and refills and scales from the old one',
    async run(world, a) {
      await settle(world, warm(3));
      await world.setPaused(true);
      const unchanged = await templateIsNext(world, a);
      await world.setImage('next');
      const atOnce = await templateIsNext(world, a);
      await world.patch(a, CLAIM);
      await world.scale(4);
      await settle(world, warm(4));
      return { unchanged, atOnce, later: await templateIsNext(world, a) };
    },
    seen: { unchanged: false, atOnce: 409, later: 409 },
    left: ['a busy orphan', ...idle('b', 'c', 'refill', 'refill')],
  },
  {
    name: 'a pause stops a rollout and withholds its template, and the rollout ends once it is resumed',
    async run(world, a) {
      await world.setImage('next');
      await until('the surge', async () => (await world.pods()).length === 4);
      await world.setPaused(true);
      await settle(world, (pods) => pods.every(isWarm));
      const paused = { pods: (await world.pods()).length, template: await templateIsNext(world, a) };
      await world.setPaused(false);
      await settle(world, (pods) => replaced(a)(pods) && warm(3)(pods));
      return { paused, resumed: await templateIsNext(world, a) };
    },
    seen: { paused: { pods: 4, template: 409 }, resumed: true },
    left: idle('revised', 'revised', 'revised'),
  },
];

async function play(scenario: Scenario, open: () => Promise<World>) {
  await using world = await open();
  const first = (await world.pods()) as [Pod, Pod, Pod];
  const seen = await scenario.run(world, ...first);
  return { seen, left: await census(world, first) };
}

for (const scenario of scenarios) {
  test.concurrent(`on the fake and on the cluster alike, ${scenario.name}`, async () => {
    const [fake, real] = await Promise.all([play(scenario, fakeWorld), play(scenario, realWorld)]);
    expect(real).toEqual({ seen: scenario.seen, left: scenario.left });
    expect(fake).toEqual(real);
  });
}

/** All that a pool judges a pod by, without the values of its times. */
function outlineOf({ spec, status }: Pod) {
  const conditions = ['PodScheduled', 'ContainersReady', 'Ready'].map((type) => {
    const found = status?.conditions?.find((each) => each.type === type);
    return found && [type, found.status, found.reason, Boolean(found.lastTransitionTime)];
  });
  const containers = [...(status?.initContainerStatuses ?? []), ...(status?.containerStatuses ?? [])].map(
    ({ name, ready, state }) => [name, ready, state?.waiting?.reason, Boolean(state?.running?.startedAt)],
  );
  return {
    phase: status?.phase,
    hasNode: Boolean(spec?.nodeName),
    hasIp: Boolean(status?.podIP),
    conditions,
    containers,
  };
}

const sidecar = {
  ...workerContainer(),
  name: 'logs',
  ports: [],
  readinessProbe: undefined,
  restartPolicy: 'Always',
};

// These pods go to the real scheduler and the real kubelet.
const statuses: [string, podSpec: object, Partial<InMemoryPoolOptions>, StallReason?][] = [
  ['waits for a node', { nodeSelector: { 'example.com/absent': 'true' } }, { schedulingMs: Infinity }],
  ['is gated', { schedulingGates: [{ name: 'example.com/gate' }] }, {}, 'gated'],
  ["lacks a volume's Secret", needsSecret.volume, {}, 'missing-volume'],
  [
    "has a sidecar and lacks a volume's Secret",
    { ...needsSecret.volume, initContainers: [sidecar] },
    { sidecar: 'logs' },
    'missing-volume',
  ],
  ["lacks a variable's Secret", needsSecret.env, {}, 'missing-env'],
  ['is booting', { containers: [workerContainer(3600)] }, { startupMs: Infinity }],
  ['is Ready', {}, {}],
];

for (const [state, podSpec, options, stall] of statuses) {
  test.concurrent(`the fake and the cluster give the same status to a pod that ${state}`, async () => {
    using fake = new InMemoryPodOps();
    const pool = fake.addPool({ namespace: 'test', labels: { app: 'worker' }, replicas: 0, ...options });
    pool.stall(stall);
    pool.scale(1);
    await using real = await startPool({ replicas: 0, podSpec });
    await api('PATCH', deploymentPath(real.namespace), { spec: { replicas: 1 } });
    const outlines = async () => (await listPods(real.namespace)).map(outlineOf);
    const expected = fake.pods().map(outlineOf);
    await expect.poll(outlines, { timeout: 60_000, interval: 250 }).toEqual(expected);
    // A pod that starts passes through some of these states, so the status also has to last.
    await sleep(2 * QUIET_MS);
    expect(await outlines()).toEqual(expected);
  });
}

test.concurrent(
  'on the fake and on the cluster alike, becoming Ready moves only the times of readiness',
  async () => {
    const timesOf = ({ status }: Pod): Record<string, string | undefined> => ({
      ...Object.fromEntries(
        status!.conditions!.map(({ type, lastTransitionTime }) => [type, lastTransitionTime]),
      ),
      startedAt: status!.containerStatuses![0]!.state!.running!.startedAt,
    });
    const moved = async (pods: () => Pod[] | Promise<Pod[]>) => {
      const timesOnce = async (isThere: (pod: Pod) => unknown) =>
        timesOf((await until('the next status', async () => (await pods()).find(isThere)))!);
      const booting = await timesOnce(({ status }) => status?.containerStatuses?.[0]?.state?.running);
      const ready = await timesOnce(isWarm);
      return ['PodScheduled', 'startedAt', 'ContainersReady', 'Ready'].filter(
        (key) => booting[key] !== ready[key],
      );
    };
    await using real = await startPool({ replicas: 0, bootSeconds: 5 });
    await api('PATCH', deploymentPath(real.namespace), { spec: { replicas: 1 } });
    using fake = new InMemoryPodOps();
    fake.addPool({ namespace: 'test', labels: { app: 'worker' }, replicas: 0, startupMs: 5000 }).scale(1);
    const readiness = ['ContainersReady', 'Ready'];
    expect(await Promise.all([moved(() => fake.pods()), moved(() => listPods(real.namespace))])).toEqual([
      readiness,
      readiness,
    ]);
  },
);
