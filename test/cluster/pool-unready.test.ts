// Pods that are not Ready: which of them callers wait for, and what an error says about the others.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { api, collectionPath, create, isReady, listPods, podsPath, until, watchPods } from './harness/api.js';
import { busyPods, connect, podPath } from './harness/clients.js';
import { onTestFinished, test } from './harness/concurrent.js';
import { burst, connectWithOverflow } from './harness/overflow.js';
import { deploymentPath, image, needsSecret, startPool } from './harness/pools.js';
import { scriptedWorker } from './harness/scripted-worker.js';
import { loseNode } from './harness/stand-in-kubelet.js';

const conditionOf = (pod: any, type: string) =>
  pod.status.conditions?.find((each: any) => each.type === type);

/** Calls back once for each pod, the first time that the condition holds for it. */
function onEachPod(namespace: string, holds: (pod: any) => unknown, callback: (pod: any) => unknown) {
  const seen = new Set<string>();
  const watch = watchPods(namespace, (_type, pod) => {
    if (seen.has(pod.metadata.uid) || !holds(pod)) return;
    seen.add(pod.metadata.uid);
    callback(pod);
  });
  onTestFinished(watch.stop);
}

for (const [need, podSpec] of Object.entries(needsSecret)) {
  test(`a container whose ${need} lacks its Secret is said not to have been created, and serves once it has it`, async () => {
    await using workers = await startPool({ replicas: 0, podSpec });
    const { namespace } = workers;
    await api('PATCH', deploymentPath(namespace), { spec: { replicas: 1 } });
    const { metadata } = await until('the kubelet to report the pod', async () =>
      (await listPods(namespace)).find(({ status }) => status.containerStatuses),
    );
    const pool = connect(workers);
    const { message } = await pool.acquire({ timeoutMs: 13_000 }).catch((error) => error);

    await create({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: { namespace, name: 'absent' },
      stringData: { token: 'x' },
    });
    expect((await pool.acquire()).name).toBe(metadata.name);
    expect(message).toContain('has not been created');
    const [command] = /kubectl describe pod [^`]*/.exec(message) ?? [message];
    expect(command.split(' ')).toEqual(expect.arrayContaining(['-n', namespace, metadata.name]));
    expect(message).not.toMatch(/add replicas|read its logs/i);
  });
}

test("when the idle pods' node dies, overflow serves the callers, and without it the error blames the node", async () => {
  await using workers = await startPool({ replicas: 3, standIn: true, bootSeconds: 0.5 });
  const [{ pool }, plain] = [await connectWithOverflow(workers), connect(workers)];
  await Promise.all((await listPods(workers.namespace)).map(loseNode));
  await until('the client to see it', () => pool.stats().ready === 0);

  const error = await plain.acquire({ timeoutMs: 1000 }).catch((error) => error);
  // A pod that was merely unready would be waited for longer than this.
  await burst(pool, 3, { timeoutMs: 7000 });
  expect(pool.stats().overflow).toEqual({ starting: 0, created: 3, served: 3 });
  expect(error).toMatchObject({ reason: 'not-ready', message: expect.stringMatching(/\bnode\b/) });
  expect(error.message).not.toMatch(/probe/);
});

test('a client that starts late does not wait for a pod whose probe has been failing for over 10 s', async () => {
  const podSpec = scriptedWorker({ spoil: 'rm /tmp/index.html' });
  await using workers = await startPool({ replicas: 1, podSpec });
  const { namespace } = workers;
  const [{ status }] = await listPods(namespace);
  await fetch(`http://${status.podIP}:8080/cgi-bin/spoil`);
  await until('the probe to fail', async () => !(await listPods(namespace)).some(isReady));
  await sleep(11_000);

  const { pool } = await connectWithOverflow(workers);
  const hasCreatedPod = async () => (await busyPods(namespace)).length > 0;
  await Promise.all([pool.acquire(), until('an overflow pod', hasCreatedPod, 5000)]);
  expect(pool.stats().overflow).toEqual({ starting: 0, created: 1, served: 1 });
});

for (const graceSeconds of [0, 8]) {
  test(`overflow pods that preempt a placeholder with ${graceSeconds} s of grace all serve, with no warning`, async () => {
    const node = (await api('GET', '/api/v1/nodes')).items.find(({ spec }: any) => !spec.taints);
    const topologyKey = 'kubernetes.io/hostname';
    const nodeSelector = { [topologyKey]: node.metadata.labels[topologyKey] };
    // The workers cannot share a node with the placeholder. So they preempt it, and the node stays free for other tests.
    const labels = { app: 'placeholder' };
    const apart = [{ topologyKey, labelSelector: { matchLabels: labels } }];
    const affinity = { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: apart } };
    await using workers = await startPool({
      replicas: 0,
      bootSeconds: 3,
      podSpec: { nodeSelector, affinity },
    });
    const { namespace } = workers;
    const priority = {
      apiVersion: 'scheduling.k8s.io/v1',
      kind: 'PriorityClass',
      metadata: { name: namespace },
      value: -10,
    };
    await create(priority);
    onTestFinished(() => api('DELETE', `${collectionPath(priority)}/${namespace}`));
    const spec = {
      nodeSelector,
      priorityClassName: namespace,
      terminationGracePeriodSeconds: graceSeconds,
      // As process 1, `sleep` ignores SIGTERM, so it uses all of its grace period.
      containers: [{ name: 'idle', image, imagePullPolicy: 'IfNotPresent', command: ['sleep', '3600'] }],
    };
    const placeholder = {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { namespace, name: 'placeholder', labels },
      spec,
    };
    await until('the priority class to be known', () => create(placeholder).catch(() => undefined));
    await until(
      'the placeholder to run',
      async () => (await listPods(namespace))[0].status.phase === 'Running',
    );
    let unschedulable = 0;
    onEachPod(
      namespace,
      (pod) => conditionOf(pod, 'PodScheduled')?.reason === 'Unschedulable',
      () => unschedulable++,
    );

    const { pool, warnings } = await connectWithOverflow(workers);
    await burst(pool, 2);
    expect(unschedulable).toBeGreaterThan(0);
    expect([pool.stats().overflow, warnings]).toEqual([{ starting: 0, created: 2, served: 2 }, []]);
  });
}

test('overflow pods that wait 300 ms at a scheduling gate all serve, with no warning', async () => {
  await using workers = await startPool({
    replicas: 0,
    podSpec: { schedulingGates: [{ name: 'example.com/queue' }] },
  });
  const admit = async ({ metadata }: any) => {
    await sleep(300);
    await api('PATCH', podPath(metadata), { spec: { schedulingGates: null } });
  };
  const admissions: Promise<void>[] = [];
  onEachPod(
    workers.namespace,
    ({ spec }) => spec.schedulingGates,
    (pod) => admissions.push(admit(pod)),
  );
  const { pool, warnings } = await connectWithOverflow(workers);
  await burst(pool, 2);
  await Promise.all(admissions);
  expect([pool.stats().overflow, warnings]).toEqual([{ starting: 0, created: 2, served: 2 }, []]);
});

test('a pod whose containers are ready and whose readiness gate is not is waited for, and not taken for lost', async () => {
  const type = 'example.com/registered';
  await using workers = await startPool({
    replicas: 0,
    podSpec: { readinessGates: [{ conditionType: type }] },
  });
  const { pool, warnings } = await connectWithOverflow(workers);
  const call = pool.acquire();
  const { metadata } = await until('the containers to be ready', async () =>
    (await listPods(workers.namespace)).find((pod) => conditionOf(pod, 'ContainersReady')?.status === 'True'),
  );
  await sleep(1000);
  await api('PATCH', `${podPath(metadata)}/status`, [
    { op: 'add', path: '/status/conditions/-', value: { type, status: 'True' } },
  ]);
  expect([(await call).name, warnings]).toEqual([metadata.name, []]);
});

test('when one overflow pod of ten is evicted while it boots, that burst and the next are served with no warning', async () => {
  await using workers = await startPool({ replicas: 0, standIn: true, bootSeconds: 3 });
  const { namespace } = workers;
  const { pool, warnings } = await connectWithOverflow(workers);
  const first = burst(pool, 10);
  await until('ten pods', async () => (await busyPods(namespace)).length === 10);
  const [name] = await busyPods(namespace);
  await api('POST', `${podsPath(namespace)}/${name}/eviction`, {
    apiVersion: 'policy/v1',
    kind: 'Eviction',
    metadata: { name },
  });
  expect((await first).map((lease) => lease.name)).not.toContain(name);
  await burst(pool, 10);
  expect([pool.stats().overflow, warnings]).toEqual([{ starting: 0, created: 21, served: 20 }, []]);
});
