// Overflow under the rules that a cluster's operators set: admission policies, a paused Deployment and finalizers.
import { expect } from 'vitest';
import { api, listPods, request, until } from './harness/api.js';
import { busyPods, livePod, podPath } from './harness/clients.js';
import { onTestFinished, test } from './harness/concurrent.js';
import { burst, connectWithOverflow } from './harness/overflow.js';
import { image, setImage, setPaused, startPool } from './harness/pools.js';

const CLAIM = 'kube-idle-pool/claim';
const REFUSAL = 'this claim breaks the audit policy';
const DO_NOT_DISRUPT = {
  'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false',
  'karpenter.sh/do-not-disrupt': 'true',
};

/** Refuses claims on this pod, or on every pod of its namespace, until the test ends. Resolves once that is in force. */
async function refuseClaims({ metadata: pod }: any, reach: 'this pod' | 'every pod') {
  const { namespace: name } = pod;
  const isClaim = `has(object.metadata.annotations) && '${CLAIM}' in object.metadata.annotations`;
  const isRefused = reach === 'every pod' ? isClaim : `${isClaim} && object.metadata.name == '${pod.name}'`;
  const specs = {
    validatingadmissionpolicies: {
      matchConstraints: {
        namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': name } },
        resourceRules: [
          { apiGroups: [''], apiVersions: ['v1'], operations: ['UPDATE'], resources: ['pods'] },
        ],
      },
      validations: [{ expression: `!(${isRefused})`, message: REFUSAL }],
    },
    validatingadmissionpolicybindings: { policyName: name, validationActions: ['Deny'] },
  };
  for (const [resource, spec] of Object.entries(specs)) {
    const path = `/apis/admissionregistration.k8s.io/v1/${resource}`;
    await api('POST', path, { metadata: { name }, spec });
    onTestFinished(() => api('DELETE', `${path}/${name}`));
  }
  await until('the policy to be in force', async () => {
    const { body } = await request('PATCH', `${podPath(pod)}?dryRun=All`, {
      metadata: { annotations: { [CLAIM]: '' } },
    });
    return body.message?.includes(REFUSAL);
  });
}

for (const [callers, options] of Object.entries({
  'plain callers': {},
  'callers with labels': { labels: { team: 'search' } },
})) {
  test(`five ${callers} are served when a policy refuses the last Ready pod, and no overflow pod is wasted`, async () => {
    await using workers = await startPool({ replicas: 1, standIn: true, bootSeconds: 0.5 });
    await refuseClaims((await listPods(workers.namespace))[0], 'this pod');
    const { pool } = await connectWithOverflow(workers);
    const leases = await burst(pool, 5, options);
    expect(await busyPods(workers.namespace)).toEqual(leases.map(({ name }) => name).sort());
    expect(pool.stats().overflow).toEqual({ starting: 0, created: 5, served: 5 });
  });
}

test("when a policy refuses every claim, the caller hears the policy's words after at most two overflow pods", async () => {
  await using workers = await startPool({ replicas: 1, standIn: true, bootSeconds: 0.5 });
  await refuseClaims((await listPods(workers.namespace))[0], 'every pod');
  const { pool } = await connectWithOverflow(workers);
  await expect(pool.acquire()).rejects.toThrow(REFUSAL);
  await until(
    'the overflow pods to go',
    async () => (await busyPods(workers.namespace)).length === 0,
    10_000,
  );
  expect(pool.stats().overflow!.created).toBeLessThanOrEqual(2);
});

test('no caller gets an image that was set while the Deployment is paused, until it is resumed', async () => {
  await using workers = await startPool({ replicas: 1, standIn: true, bootSeconds: 0.5 });
  const { namespace } = workers;
  const { pool, warnings } = await connectWithOverflow(workers);
  await setPaused(namespace, true);
  await setImage(namespace, 'unreleased');
  const leases = await burst(pool, 4);
  expect(leases.map(({ pod }) => pod.spec!.containers[0]!.image)).toEqual([image, image, image, image]);
  expect(warnings).toEqual([expect.stringMatching(/is paused.*kubectl rollout resume/)]);

  await setPaused(namespace, false);
  const created = await until('overflow to serve again', async () =>
    (await burst(pool, 4)).find(({ name }) => name.includes('-overflow-')),
  );
  expect(created!.pod.spec!.containers[0]!.image).toBe('unreleased');
});

test('an overflow pod asks not to be disrupted only from its hand-out', async () => {
  await using workers = await startPool({ replicas: 0, standIn: true, bootSeconds: 3 });
  const { pool } = await connectWithOverflow(workers);
  const [lease, booting] = await Promise.all([
    pool.acquire(),
    until('the pod to be created', async () => (await listPods(workers.namespace))[0]),
  ]);
  expect(Object.keys(DO_NOT_DISRUPT).filter((key) => key in booting.metadata.annotations)).toEqual([]);
  expect((await livePod(lease)).metadata).toMatchObject({
    uid: booting.metadata.uid,
    annotations: DO_NOT_DISRUPT,
  });
});

test("an overflow pod has the template's finalizers, as the ReplicaSet's pods do", async () => {
  const finalizers = ['example.com/audit'];
  await using workers = await startPool({
    replicas: 1,
    standIn: true,
    bootSeconds: 1,
    podMetadata: { finalizers },
  });
  onTestFinished(async () => {
    for (const { metadata } of await listPods(workers.namespace))
      await request('PATCH', podPath(metadata), { metadata: { finalizers: null } });
  });
  const { pool } = await connectWithOverflow(workers);
  const pods = await Promise.all((await burst(pool, 4)).map(livePod));
  expect(pool.stats().overflow!.served).toBeGreaterThan(0);
  expect(pods.map(({ metadata }) => metadata.finalizers)).toEqual(Array(4).fill(finalizers));
});
