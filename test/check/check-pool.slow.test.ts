import { expect, it } from 'vitest';
import { checkPool } from '../../src/check/check-pool.js';
import { failureOf, kubeconfig, pod, reply, scratch, setEnv, startApi, until } from '../kube/loopback-api.js';
import { CASES, policy, verdictsOf, withPool } from './objects.js';

const pool = { namespace: 'workers', selector: { app: 'worker' } };
const labels = { app: 'worker', status: 'ready' };
const date = 'Tue, 01 Jan 2030 00:00:00 GMT';
const ago = (seconds: number) => new Date(Date.parse(date) - seconds * 1000).toISOString();
const container = {
  name: 'worker',
  ports: [{ containerPort: 80 }],
  readinessProbe: { httpGet: { port: 80 }, periodSeconds: 1 },
};

function deployment(selector: object = { matchLabels: labels }, templateLabels: object = labels) {
  const template = { metadata: { labels: templateLabels }, spec: { containers: [container] } };
  return { kind: 'Deployment', metadata: { name: 'worker' }, spec: { replicas: 1, selector, template } };
}

function worker(name: string, status: object, metadata: object = {}) {
  return {
    ...pod(name, { labels, creationTimestamp: ago(5), ...metadata }),
    spec: { containers: [container] },
    status,
  };
}

const warm = worker('warm', { podIP: '10.0.0.1', conditions: [{ type: 'Ready', status: 'True' }] });

interface Cluster {
  /** A number in place of a list is the status that reading it gets. */
  pods?: object[] | number;
  deployments?: any[] | number;
  /** The reply to a get of one Deployment. Default: the one of that name in `deployments`. */
  named?: object | number;
  /** Such as 'patch pods'. */
  denied?: string[];
  /** NetworkPolicies, Services, Events and so on. */
  others?: { kind: string }[] | number;
}

async function serve({
  pods = [warm],
  deployments = [deployment()],
  named,
  denied = [],
  others = [],
}: Cluster = {}) {
  const api = await startApi(({ path, body }, response) => {
    if (path.endsWith('reviews')) {
      const { verb, resource } = body.spec.resourceAttributes;
      return reply(response, 201, { status: { allowed: !denied.includes(`${verb} ${resource}`) } });
    }
    const name = path.split('/deployments/')[1];
    if (name) {
      const found = named ?? (deployments as any[]).find(({ metadata }) => metadata.name === name) ?? 404;
      return typeof found === 'number'
        ? reply(response, found, { kind: 'Status', code: found })
        : reply(response, 200, found);
    }
    const resource = path.split('/').at(-1)!;
    const isListed = ({ kind }: { kind: string }) => resource.startsWith(kind.toLowerCase().slice(0, -1));
    const items =
      { pods, deployments }[resource] ?? (typeof others === 'number' ? others : others.filter(isListed));
    if (typeof items === 'number') return items && reply(response, items, {});
    reply(response, 200, { items, metadata: { resourceVersion: '1' } }, { date });
  });
  setEnv({ KUBECONFIG: scratch().write('config', kubeconfig(api.cluster)) });
  return api;
}

const verdicts = async (options = {}) =>
  (await checkPool({ ...pool, ...options })).map(({ severity, rule }) => `${severity} ${rule}`);

it('finds nothing in a sound pool, sends only reads and reviews, and leaves no connection', async () => {
  const api = await serve();
  expect(await verdicts()).toEqual([]);
  expect(new Set(api.seen.map(({ method, path }) => `${method} ${path.split('/').at(-1)}`))).toEqual(
    new Set([
      'GET pods',
      'GET deployments',
      'GET networkpolicies',
      'GET services',
      'GET poddisruptionbudgets',
      'GET horizontalpodautoscalers',
      'POST selfsubjectaccessreviews',
    ]),
  );
  await until(() => api.sockets.size === 0);
});

it.each([
  ['In', ['ready'], []],
  ['NotIn', ['busy'], []],
  ['In', ['ready', 'busy'], ['error state-label-not-in-selector']],
  ['Exists', undefined, ['error state-label-not-in-selector']],
])(
  'judges the selector "status %s %j" by whether a claimed pod leaves it',
  async (operator, values, expected) => {
    await serve({ deployments: [deployment({ matchExpressions: [{ key: 'status', operator, values }] })] });
    expect(await verdicts()).toEqual(expected);
  },
);

it("goes by the caller's state label", async () => {
  const custom = { app: 'worker', phase: 'idle' };
  await serve({
    pods: [worker('idle', warm.status, { labels: custom })],
    deployments: [deployment({ matchLabels: custom }, custom)],
  });
  expect(await verdicts({ state: { label: 'phase', ready: 'idle' } })).toEqual([]);
  expect(await verdicts()).toEqual([
    'error state-label-not-in-template',
    'error state-label-not-in-selector',
  ]);
});

it("tells a stuck pod from a starting one by the server's clock, and is milder while a pod is warm", async () => {
  const cold = [worker('new', {}), worker('old', {}, { creationTimestamp: ago(601) })];
  await serve({ pods: [warm, ...cold, worker('leaving', {}, { deletionTimestamp: ago(1) })] });
  expect(await verdicts()).toEqual(['warning pods-not-ready', 'info pods-starting']);
  await serve({ pods: cold });
  expect(await verdicts()).toEqual(['error pods-not-ready', 'warning pods-starting']);
});

it('gives one short finding for many pods with one cause', async () => {
  const status = { conditions: [{ type: 'PodScheduled', status: 'False', message: 'Insufficient cpu' }] };
  await serve({ pods: Array.from({ length: 100 }, (_, index) => worker(`p${index}`, status)) });
  expect(await checkPool(pool)).toMatchObject([
    {
      message: '100 of 100 idle pods cannot be scheduled (p0, p1, p2, p3, p4 and 95 more): Insufficient cpu',
    },
  ]);
});

it('only warns of a missing Deployment when a ReplicaSet owns the pods', async () => {
  const owned = worker('owned', warm.status, { ownerReferences: [{ kind: 'ReplicaSet' }] });
  await serve({ pods: [owned], deployments: [] });
  expect(await verdicts()).toEqual(['warning no-deployment']);
});

it("lints a pod's probes when it may not read Deployments", async () => {
  const unprobed = { ...warm, spec: { containers: [{ ...container, readinessProbe: undefined }] } };
  await serve({ pods: [unprobed], deployments: 403 });
  expect(await checkPool(pool)).toMatchObject([
    { path: expect.stringMatching(/^pods\/warm:spec.containers\[0\]/) },
    { rule: 'not-checked', severity: 'info', path: 'deployments' },
  ]);
});

it('reports an error for an identity that may do nothing at all', async () => {
  const api = await startApi((_, response) => reply(response, 403, {}));
  setEnv({ KUBECONFIG: scratch().write('config', kubeconfig(api.cluster)) });
  expect((await verdicts())[0]).toBe('error missing-permission');
});

it('reports all the missing permissions in one finding, with the rules that grant them', async () => {
  await serve({ denied: ['patch pods', 'delete pods', 'create pods', 'get deployments'] });
  expect(await checkPool(pool)).toMatchObject([
    { message: expect.stringMatching(/lacks patch and delete on pods\.$/) },
  ]);
  const [finding, ...others] = await checkPool({ ...pool, overflow: { deployment: 'worker' } });
  expect(others).toEqual([]);
  expect(finding!.message).toContain(
    'lacks patch, delete and create on pods, and get on deployments "worker"',
  );
  expect(finding!.fix.match(/\{"[^}]*\}/g)!.map((rule) => JSON.parse(rule))).toEqual([
    { apiGroups: [''], resources: ['pods'], verbs: ['patch', 'delete', 'create'] },
    { apiGroups: ['apps'], resources: ['deployments'], resourceNames: ['worker'], verbs: ['get'] },
  ]);
});

it("checks that overflow's Deployment exists and makes pods for this pool", async () => {
  const other = { ...deployment(undefined, { app: 'other' }), metadata: { name: 'other' } };
  await serve({ deployments: [deployment(), other] });
  expect(await verdicts({ overflow: { deployment: 'worker', maxStarting: 5 } })).toEqual([]);
  expect(await verdicts({ overflow: { deployment: 'other' } })).toEqual(['error overflow-outside-pool']);
  expect(await checkPool({ ...pool, overflow: { deployment: 'wroker' } })).toMatchObject([
    { rule: 'overflow-deployment-not-found', severity: 'error', fix: expect.stringContaining(': worker.') },
  ]);
});

it("runs the Deployment rules on overflow's Deployment when it may not list them", async () => {
  await serve({ deployments: 403, named: deployment({ matchLabels: { app: 'worker' } }) });
  expect(await verdicts({ overflow: { deployment: 'worker' } })).toEqual([
    'error state-label-not-in-selector',
    'info not-checked',
  ]);
});

function serveContainers(...containers: object[]) {
  const manifest = deployment();
  Object.assign(manifest.spec.template.spec, { containers });
  return serve({ deployments: [manifest] });
}

it('warns of a server with no port, whatever its proxy declares, and only notes a worker that has no server', async () => {
  await serveContainers({ ...container, name: 'istio-proxy' }, { ...container, ports: undefined });
  expect(await checkPool(pool)).toMatchObject([
    {
      rule: 'no-port',
      severity: 'warning',
      path: 'deployments/worker:spec.template.spec.containers[1].ports',
    },
  ]);
  expect(await verdicts({ container: 'istio-proxy' })).toEqual([]);

  const readinessProbe = { exec: { command: ['true'] }, periodSeconds: 1, timeoutSeconds: 5 };
  await serveContainers({ name: 'worker', readinessProbe, ports: [{ containerPort: 53, protocol: 'UDP' }] });
  expect(await verdicts()).toEqual(['info no-port']);
});

it('lints the named container as the worker, and reports a name that the pod lacks', async () => {
  await serveContainers(container, { name: 'runner', ports: [{ containerPort: 81 }] });
  expect(await verdicts({ container: 'runner' })).toEqual(['warning no-readiness-probe']);
  for (const options of [{ container: 'absent' }, { probes: { container: 'absent' } }]) {
    expect(await checkPool({ ...pool, ...options })).toMatchObject([
      { rule: 'container-not-found', severity: 'error', message: expect.stringContaining('worker, runner') },
    ]);
  }
});

it('tells pods that run out of memory from those that crash for another reason', async () => {
  const crashed = (name: string, terminated: object) =>
    worker(name, {
      containerStatuses: [
        { name: 'worker', state: { waiting: { reason: 'CrashLoopBackOff' } }, lastState: { terminated } },
      ],
    });
  await serve({
    pods: [crashed('a', { exitCode: 1 }), crashed('b', { exitCode: 137, reason: 'OOMKilled' })],
  });
  expect(await checkPool(pool)).toMatchObject([
    {
      path: 'pods/b',
      message: expect.stringContaining('137 (OOMKilled)'),
      fix: expect.stringContaining('memory limit'),
    },
    { path: 'pods/a', rule: 'pods-crashing' },
  ]);
});

it("takes only this library's own mark, and not any negative deletion cost, as making a pod unclaimable", async () => {
  const annotations = { 'controller.kubernetes.io/pod-deletion-cost': '-5' };
  await serve({ pods: [worker('cheap', warm.status, { annotations })] });
  expect(await verdicts()).toEqual([]);
  const marked = { ...annotations, 'kube-idle-pool/former-deletion-cost': '' };
  await serve({ pods: [worker('marked', warm.status, { annotations: marked })] });
  expect(await verdicts()).toEqual(['error pods-retiring']);
});

it('suggests a typo when no pod matches and it may not list Deployments', async () => {
  await serve({ pods: [], deployments: 403 });
  expect(await checkPool(pool)).toMatchObject([
    { rule: 'no-idle-pods', severity: 'warning', fix: expect.stringContaining('typo') },
    { rule: 'not-checked' },
  ]);
});

it('reports a failing server once', async () => {
  await serve({ pods: 500, deployments: 500 });
  expect(await checkPool(pool)).toMatchObject([{ rule: 'api-failure', severity: 'error', path: 'pods' }]);
});

it("rejects with its signal's reason", async () => {
  const api = await serve({ pods: 0 });
  const controller = new AbortController();
  const failure = failureOf(checkPool({ ...pool, signal: controller.signal }));
  await until(() => api.seen.length);
  controller.abort('enough');
  expect(await failure).toBe('enough');
});

it.each([
  { selector: {} },
  { namespace: 'A' },
  { podOps: {} },
  { probes: { boot: 1 } },
  { context: 'absent' },
  { container: '' },
  { container: 'a', probes: { container: 'b' } },
  { overflow: 'worker' },
  { overflow: { deployment: '../worker' } },
])('refuses %j before any request', async (options: any) => {
  const api = await serve();
  await expect(checkPool({ ...pool, ...options })).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
  expect(api.seen).toEqual([]);
});

it.each(CASES)('judges %s', async (_, objects, expected) => {
  const all = withPool(objects);
  await serve({ deployments: all.filter(({ kind }) => kind === 'Deployment'), others: all });
  expect(await verdicts()).toEqual(expected);
});

it("judges the neighbours by a pod's labels when it may not read Deployments", async () => {
  await serve({ deployments: 403, others: [policy('copied', { matchLabels: labels })] });
  expect(await checkPool(pool)).toMatchObject([
    { rule: 'network-policy-ends-at-claim', path: 'networkpolicies/copied:spec.podSelector' },
    { rule: 'not-checked' },
  ]);
});

it.each([403, 404, 500])('only notes, and once, the neighbours whose lists get %d', async (others) => {
  await serve({ others });
  expect(await checkPool(pool)).toMatchObject([
    {
      rule: 'not-checked',
      severity: 'info',
      message: expect.stringMatching(/networkpolicies, .* and services were skipped/),
      fix: expect.stringContaining(others === 403 ? 'poolRbac({ checkPool: true })' : 'again'),
    },
  ]);
});

const NOT_FOUND = 'Readiness probe failed: HTTP probe failed with statuscode: 404';
const REFUSED = 'Readiness probe failed: dial tcp 10.0.0.1:80: connect: connection refused';

interface Boot {
  /** The kubelet's reports of failed probes, the oldest first. */
  said?: string[];
  startupSeconds?: number;
  probes?: object;
  progressDeadlineSeconds?: number;
  phase?: string;
}

async function checkAfter(
  seconds: number,
  { said = [], startupSeconds, probes, phase = 'Running', ...spec }: Boot,
) {
  const containerStatuses = [{ name: 'worker', state: { running: { startedAt: ago(seconds) } } }];
  const cold = worker('cold', { phase, containerStatuses }, { uid: 'cold', creationTimestamp: ago(seconds) });
  cold.spec.containers = [{ ...container, ...probes }];
  const manifest = deployment();
  Object.assign(manifest.spec, { progressDeadlineSeconds: 600 }, spec);
  const events = said.map((message, index) => ({
    kind: 'Event',
    involvedObject: { uid: 'cold' },
    lastTimestamp: ago(said.length - index),
    message,
  }));
  await serve({ pods: [cold], deployments: [manifest], others: events.reverse() });
  return checkPool({ ...pool, probes: { startupSeconds } });
}

it.each<[string, number, Boot]>([
  ['a probe that gets 404', 30, { said: [REFUSED, NOT_FOUND] }],
  ['a probe that gets 404 during a stated boot', 130, { said: [NOT_FOUND], startupSeconds: 100 }],
  [
    'a probe that gets 404 under a startup probe',
    90,
    { said: [NOT_FOUND], probes: { startupProbe: { httpGet: { port: 80 }, failureThreshold: 6 } } },
  ],
  ['a pod of which nothing is known', 210, {}],
  ['a probe with a long delay', 510, { probes: { readinessProbe: { initialDelaySeconds: 300 } } }],
  ['a stated boot', 45, { said: [REFUSED], startupSeconds: 5 }],
  ['a stated boot beyond the progress deadline', 930, { startupSeconds: 900 }],
  ['a server that does not listen yet', 600, { said: [REFUSED] }],
  ['a server that answers 503', 600, { said: [NOT_FOUND, NOT_FOUND.replace('404', '503')] }],
  ['an init container', 600, { phase: 'Pending', startupSeconds: 5 }],
  ['a raised progress deadline', 1800, { progressDeadlineSeconds: 1800 }],
])('takes %s for booting until %d s have passed', async (_, seconds, boot) => {
  expect(verdictsOf(await checkAfter(seconds - 1, boot))).toEqual(['warning pods-starting']);
  expect(verdictsOf(await checkAfter(seconds, boot))).toEqual(['error pods-not-ready']);
});

it('quotes what the kubelet says of the probe', async () => {
  for (const seconds of [5, 60]) {
    expect((await checkAfter(seconds, { said: [NOT_FOUND] }))[0]!.message).toContain(NOT_FOUND);
  }
});
