// What KubePodOps assumes of the API server beyond the PodOps contract.
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { KubePodOps } from '../../src/kube/api/kube-pod-ops.js';
import { setEnv } from '../kube/loopback-api.js';
import { serviceAccountKubeconfig } from './harness/accounts.js';
import { api, create, kubeConfig, loadKubeConfig, podsPath, until } from './harness/api.js';
import {
  createNamespace,
  deleteNamespace,
  deploymentPath,
  image,
  workerDeployment,
} from './harness/pools.js';
import { kubeconfigWithRules } from './harness/roles.js';

const ops = new KubePodOps({ kubeConfig });
let namespace: string;

beforeAll(async () => void (namespace = await createNamespace()));
afterAll(async () => {
  ops.close();
  await deleteNamespace(namespace);
});

/** No scheduler has this name, so nothing but the test writes to these pods. */
const inert = { schedulerName: 'none', containers: [{ name: 'worker', image }] };
const createPod = (name: string, app: string) =>
  create({ apiVersion: 'v1', kind: 'Pod', metadata: { name, namespace, labels: { app } }, spec: inert });

it("lists more than a page at one version, with the server's time, and watches on from there", async () => {
  for (let batch = 0; batch < 17; batch++) {
    await Promise.all(Array.from({ length: 30 }, (_, index) => createPod(`pod-${batch}-${index}`, 'many')));
  }
  const query = { namespace, labelSelector: 'app in (many,more),tier!=x' };
  const { pods, resourceVersion, serverTimeMs } = await ops.list(query);
  expect(new Set(pods.map(({ metadata }) => metadata.name)).size).toBe(510);
  expect(pods).toHaveLength(510);
  const ages = pods.map(({ metadata }) => serverTimeMs! - Date.parse(metadata.creationTimestamp!));
  expect(Math.min(...ages)).toBeGreaterThanOrEqual(0);

  await createPod('late', 'more');
  const events = [];
  for await (const event of ops.watch(query, resourceVersion, new AbortController().signal)) {
    if (events.push(event) === 2) break;
  }
  expect(events).toMatchObject([
    { type: 'BOOKMARK', resourceVersion },
    { type: 'ADDED', pod: { metadata: { name: 'late' } } },
  ]);
});

it('refuses the version "0", which the API server takes as no guard', async () => {
  await createPod('guarded', 'one');
  const change = { resourceVersion: '0', labels: { status: 'busy' } };
  await expect(ops.patch({ namespace, name: 'guarded' }, change)).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
  });
  const unguarded = await api('PATCH', `${podsPath(namespace)}/guarded`, { metadata: change });
  expect(unguarded.metadata.labels.status).toBe('busy');
});

it('scales only from the number that it was told, to and from zero', async () => {
  await create(workerDeployment(namespace, { replicas: 0, podSpec: inert }));
  const ref = { namespace, name: 'worker' };
  expect(await ops.getReplicas(ref)).toBe(0);
  expect(await ops.setReplicas(ref, { from: 1, to: 5 })).toBe(false);
  expect(await ops.setReplicas(ref, { from: 0, to: 2 })).toBe(true);
  expect(await ops.setReplicas(ref, { from: 0, to: 5 })).toBe(false);
  expect(await ops.setReplicas(ref, { from: 3, to: 5 })).toBe(false);
  expect((await api('GET', deploymentPath(namespace))).spec.replicas).toBe(2);

  const racers = await Promise.all([3, 4, 5, 6].map((to) => ops.setReplicas(ref, { from: 2, to })));
  expect(racers.filter(Boolean)).toHaveLength(1);
  expect(await ops.setReplicas(ref, { from: await ops.getReplicas(ref), to: 0 })).toBe(true);
  expect(await ops.getReplicas(ref)).toBe(0);
  await expect(ops.setReplicas({ namespace, name: 'absent' }, { from: 0, to: 1 })).rejects.toMatchObject({
    status: 404,
  });
});

it('names the rule that a service account lacks', async () => {
  setEnv({ KUBECONFIG: await serviceAccountKubeconfig(namespace, 'nobody') });
  const limited = new KubePodOps();
  onTestFinished(() => limited.close());
  await expect(limited.list({ namespace, labelSelector: 'app=x' })).rejects.toMatchObject({
    status: 403,
    message: expect.stringMatching(/serviceaccount:.*:nobody.*resources: \["pods"\], verbs: \[.*"list".*\]/),
  });
});

it("creates a pod from a Deployment's template once, and deletes it with the grace period given", async () => {
  // A pod on a node that does not exist stays terminating, so its grace period can be read.
  const podSpec = { ...inert, nodeName: 'absent', terminationGracePeriodSeconds: 300 };
  await create(workerDeployment(namespace, { app: 'source', replicas: 0, podSpec }));
  const { metadata, spec } = await ops.getPodTemplate({ namespace, name: 'source' });
  expect(metadata?.labels).toEqual({ app: 'source', status: 'ready' });
  await expect(ops.getPodTemplate({ namespace, name: 'absent' })).rejects.toMatchObject({ status: 404 });

  const pod = { metadata: { namespace, name: 'made', labels: { app: 'made' } }, spec };
  const made = await ops.create(pod);
  expect(made).toMatchObject({ metadata: pod.metadata, spec: { nodeName: 'absent' } });
  await expect(ops.create(pod)).rejects.toMatchObject({ status: 409 });

  const { uid, resourceVersion } = made.metadata;
  await ops.delete(pod.metadata, { uid, resourceVersion, gracePeriodSeconds: 77 });
  expect((await api('GET', `${podsPath(namespace)}/made`)).metadata.deletionGracePeriodSeconds).toBe(77);
});

it('finds why pods cannot be created, with the right to list either ReplicaSets or Deployments', async () => {
  const podSpec = { ...inert, priorityClassName: 'absent' };
  await create(workerDeployment(namespace, { app: 'refused', replicas: 1, podSpec }));
  const query = { namespace, labelSelector: 'app=refused,status=ready' };
  for (const resource of ['replicasets', 'deployments', 'daemonsets']) {
    const rules = [{ apiGroups: ['apps'], resources: [resource], verbs: ['list'] }];
    const limited = new KubePodOps({
      kubeConfig: loadKubeConfig(await kubeconfigWithRules(namespace, resource, rules)),
    });
    onTestFinished(() => limited.close());
    if (resource === 'daemonsets') {
      await expect(limited.getReplicaFailure(query)).rejects.toMatchObject({ status: 403 });
    } else {
      expect(await until('the condition', () => limited.getReplicaFailure(query))).toMatch(
        /no PriorityClass/,
      );
      expect(await limited.getReplicaFailure({ namespace, labelSelector: 'app=other' })).toBeUndefined();
    }
  }
});

it('stores nothing for a null in a map that the pod lacks, and takes no key for a directive', async () => {
  const { resourceVersion } = (await createPod('nulls', 'nulls')).metadata;
  const ref = { namespace, name: 'nulls' };
  await expect(ops.patch(ref, { resourceVersion, labels: { $patch: 'delete' } })).rejects.toMatchObject({
    status: 422,
  });
  const { metadata } = await ops.patch(ref, { resourceVersion, annotations: { absent: null, kept: '' } });
  expect([metadata.labels, metadata.annotations]).toEqual([{ app: 'nulls' }, { kept: '' }]);
});
