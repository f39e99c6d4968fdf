import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { checkPool, KubePodOps, PoolClient, type CheckPoolOptions } from '../../src/index.js';
import { poolDeployment, poolRbac } from '../../src/manifests/index.js';
import { poolProbes } from '../../src/probes/index.js';
import { budget, hpa, policy, ready, service, verdictsOf } from '../check/objects.js';
import { serviceAccountKubeconfig } from './harness/accounts.js';
import { api, create, kubeConfig, listPods, loadKubeConfig, podsPath, until } from './harness/api.js';
import { RESTRICTED } from './harness/awkward/pool.js';
import { onTestFinished, test } from './harness/concurrent.js';
import { emptyNamespace } from './harness/namespace.js';
import {
  createNamespace,
  deleteNamespace,
  image,
  startPool,
  untilWarm,
  workerContainer,
  workerDeployment,
} from './harness/pools.js';
import { kubeconfigWithGeneratedRole } from './harness/roles.js';

const NEIGHBOURS = 'horizontalpodautoscalers,networkpolicies,poddisruptionbudgets,services';

let namespace: string;
const negativeCost = { 'controller.kubernetes.io/pod-deletion-cost': '-1' };

beforeAll(async () => void (namespace = await createNamespace()));
afterAll(() => deleteNamespace(namespace));

const check = (app: string, options: Partial<CheckPoolOptions> = {}) =>
  checkPool({ namespace, selector: { app }, kubeConfig, ...options });

/** Controllers and the kubelet take a moment to bring a fault about. */
const finding = async (rule: string, app: string, options?: Partial<CheckPoolOptions>) =>
  (await until(rule, async () => (await check(app, options)).find((each) => each.rule === rule), 60_000))!;

/** Deploys one worker, after `spoil` has edited the manifest. */
function deploy(app: string, spoil: (spec: any, container: any) => unknown, where = namespace) {
  const manifest = structuredClone(workerDeployment(where, { replicas: 1, app }));
  spoil(manifest.spec, manifest.spec.template.spec.containers[0]);
  return create(manifest);
}

async function accountWith(name: string, manifests: object[]) {
  for (const manifest of manifests) await create(manifest);
  return { kubeConfig: loadKubeConfig(await serviceAccountKubeconfig(namespace, name)) };
}

test('has no error or warning for a pool made from /manifests, and changes nothing', async () => {
  const { readinessProbe, ...worker } = workerContainer();
  const probes = poolProbes({ httpGet: { path: '/', port: 'http' }, maxStartupSeconds: 30 });
  const podSpec = { containers: [{ ...worker, ...probes }], terminationGracePeriodSeconds: 2 };
  await create(
    poolDeployment({ name: 'sound', namespace, selector: { app: 'sound' }, replicas: 1, podSpec }),
  );
  const full = await accountWith('full', poolRbac({ name: 'full', namespace, checkPool: true }));
  const least = await accountWith('least', poolRbac({ name: 'least', namespace }));
  await untilWarm(namespace, 1, 'sound');

  const before = await listPods(namespace, 'app=sound');
  expect(await check('sound', full)).toEqual([]);
  expect(await check('sound', least)).toMatchObject([
    { rule: 'not-checked', severity: 'info', path: 'deployments' },
    { rule: 'not-checked', severity: 'info', path: NEIGHBOURS },
  ]);
  const written = (pods: any[]) =>
    pods.map(({ metadata: { uid, labels, annotations } }) => [uid, labels, annotations]);
  expect(written(await listPods(namespace, 'app=sound'))).toEqual(written(before));
});

/** Checks app=worker with only the rights that `poolRbac({ checkPool: true })` grants. */
async function checkerIn(namespace: string) {
  const kubeConfig = loadKubeConfig(await kubeconfigWithGeneratedRole(namespace, { checkPool: true }));
  return () => check('worker', { namespace, kubeConfig });
}

test('reports a wrong probe path as an error, well before the progress deadline', async () => {
  const own = await emptyNamespace();
  await deploy('worker', (_, container) => (container.readinessProbe.httpGet.path = '/absent'), own);
  const checkOwn = await checkerIn(own);
  const findings = await until('an error', async () => {
    const all = await checkOwn();
    return all.some(({ rule }) => rule === 'pods-not-ready') && all;
  });
  expect(findings).toMatchObject([{ severity: 'error', message: expect.stringMatching(/within 30 s.*404/) }]);
});

test('reports the neighbours that do not suit a pool, and hostNetwork', async () => {
  const own = await emptyNamespace();
  const spoil = (spec: any, container: any) => {
    // No pod is started, so nothing listens on the node.
    spec.replicas = 0;
    spec.template.spec.hostNetwork = true;
    delete container.ports;
  };
  await deploy('worker', spoil, own);
  const copied = policy('copied', { matchLabels: ready });
  for (const each of [copied, service({ app: 'worker' }), budget('idle', ready), hpa('worker')]) {
    await create({ ...each, metadata: { ...each.metadata, namespace: own } });
  }
  const checkOwn = await checkerIn(own);
  expect((await checkOwn()).map(({ severity, rule, path }) => `${severity} ${rule} ${path}`)).toEqual([
    'error network-policy-ends-at-claim networkpolicies/copied:spec.podSelector',
    'error host-network deployments/worker:spec.template.spec.hostNetwork',
    'warning no-replicas deployments/worker:spec.replicas',
    'warning service-selects-pool services/front:spec.selector',
    'warning budget-ends-at-claim poddisruptionbudgets/idle:spec.selector',
    'warning hpa-scales-pool horizontalpodautoscalers/cpu:spec.scaleTargetRef',
    'warning no-port deployments/worker:spec.template.spec.containers[0].ports',
  ]);
});

test("finds nothing in the sandbox example's pool", async () => {
  const own = await emptyNamespace(RESTRICTED);
  const text = readFileSync(new URL('../../examples/sandbox/pool.yaml', import.meta.url), 'utf8');
  for (const object of parseAllDocuments(text).map((document) => document.toJS())) {
    if (object.kind === 'Namespace') continue;
    if (object.kind === 'Deployment') {
      object.spec.replicas = 1;
      object.spec.template.spec.containers[0].image = image;
    }
    await create({ ...object, metadata: { ...object.metadata, namespace: own } });
  }
  await untilWarm(own, 1, 'sandbox');
  expect(verdictsOf(await check('sandbox', { namespace: own }))).toEqual([]);
});

test('names all the missing permissions at once, and what it could not read', async () => {
  const [, role, binding] = poolRbac({ name: 'reader', namespace });
  role.rules[0]!.verbs = ['get', 'watch'];
  const reader = await accountWith('reader', [role, binding]);
  const findings = await until('the Role', async () => {
    const all = await check('any', reader);
    return !all[0]!.message.includes('get') && all;
  });
  expect(findings).toMatchObject([
    { rule: 'missing-permission', message: expect.stringContaining('lacks list, patch and delete on pods.') },
    { rule: 'not-checked', path: 'pods' },
    { rule: 'not-checked', path: 'deployments' },
    { rule: 'not-checked', path: NEIGHBOURS },
  ]);
});

test("checks overflow's permissions and its Deployment", async () => {
  await deploy('spare', (spec) => (spec.replicas = 0));
  await deploy('stranger', (spec) => (spec.replicas = 0));
  const plain = await accountWith('plain', poolRbac({ name: 'plain', namespace }));
  const overflow = ['spare', 'stranger', 'absent'];
  const creator = await accountWith('creator', poolRbac({ name: 'creator', namespace, overflow }));
  const errors = async (deployment: string, account: object) =>
    (await check('spare', { ...account, overflow: { deployment } })).filter(
      ({ severity }) => severity === 'error',
    );

  await until('the Role', async () => (await errors('spare', creator)).length === 0);
  expect(await errors('stranger', creator)).toMatchObject([{ rule: 'overflow-outside-pool' }]);
  expect(await errors('absent', creator)).toMatchObject([{ rule: 'overflow-deployment-not-found' }]);
  expect(await errors('spare', plain)).toMatchObject([
    { message: expect.stringContaining('lacks create on pods, and get on deployments "spare".') },
  ]);
});

test('reports a worker with no port, and a container that does not exist', async () => {
  await deploy('portless', (spec, container) => {
    spec.replicas = 0;
    spec.template.spec.containers.unshift({ ...container, name: 'gateway' });
    spec.template.metadata.annotations = { 'kubectl.kubernetes.io/default-container': 'worker' };
    delete container.ports;
  });
  const rules = async (container?: string) =>
    (await check('portless', { container })).map(({ rule }) => rule);
  expect(await rules()).toEqual(['no-replicas', 'no-port']);
  expect(await rules('gateway')).toEqual(['no-replicas']);
  expect(await rules('absent')).toEqual(['container-not-found', 'no-replicas']);
});

test("finds nothing wrong with another controller's negative deletion cost", async () => {
  await deploy('cheap', (spec) => (spec.template.metadata.annotations = negativeCost));
  await untilWarm(namespace, 1, 'cheap');
  expect(await check('cheap')).toEqual([]);
});

test('reports a worker that is killed for memory', async () => {
  await deploy('hungry', (_, container) => {
    container.command = ['dd', 'if=/dev/zero', 'of=/dev/null', 'bs=128M', 'count=1'];
    container.resources = { limits: { memory: '24Mi' } };
  });
  // The runtime can miss the reason for one exit, so this waits for an exit that has it.
  const isForMemory = ({ message }: { message: string }) => message.includes('137 (OOMKilled)');
  const found = await until(
    'a kill for memory',
    async () => (await check('hungry')).find(isForMemory),
    60_000,
  );
  expect(found).toMatchObject({ rule: 'pods-crashing', fix: expect.stringContaining('memory limit') });
});

test('reports a credential that the server refuses', async () => {
  const config = loadKubeConfig();
  config.loadFromClusterAndUser(config.getCurrentCluster()!, { name: 'expired', token: 'expired' });
  expect(await check('any', { kubeConfig: config })).toMatchObject([
    { rule: 'api-failure', severity: 'error', message: expect.stringContaining('401') },
  ]);
});

test('reports that no Deployment matches', async () => {
  expect(await check('misspelt')).toMatchObject([{ rule: 'no-deployment', severity: 'error' }]);
});

test('reports a state label that the selector or the template lacks, zero replicas, and a second Deployment', async () => {
  await deploy('loose', (spec) =>
    Object.assign(spec, { replicas: 0, selector: { matchLabels: { app: 'loose' } } }),
  );
  await deploy('other', (spec) => {
    spec.replicas = 0;
    spec.selector.matchLabels = spec.template.metadata.labels = { app: 'loose', status: 'idle' };
  });
  expect((await check('loose')).map(({ rule, path }) => `${rule} ${path}`)).toEqual([
    'state-label-not-in-selector deployments/loose:spec.selector',
    'state-label-not-in-template deployments/other:spec.template.metadata.labels',
    'no-replicas deployments/loose:spec.replicas',
    'no-replicas deployments/other:spec.replicas',
    'several-deployments deployments',
  ]);
});

test('reports pods that admission refuses', async () => {
  const strict = await emptyNamespace(RESTRICTED);
  await deploy('refused', () => {}, strict);
  expect((await finding('pods-refused', 'refused', { namespace: strict })).message).toContain('PodSecurity');
});

test.each<[string, string, RegExp, (spec: any, container: any) => unknown]>([
  [
    'pods-unschedulable',
    'error',
    /node affinity\/selector/,
    (spec) => (spec.template.spec.nodeSelector = { no: 'x' }),
  ],
  [
    'pods-image-pull',
    'error',
    /ErrImageNeverPull/,
    (_, container) => Object.assign(container, { image: 'cluster.test/absent:1', imagePullPolicy: 'Never' }),
  ],
  [
    'pods-crashing',
    'error',
    /code 3|CrashLoop|restarted/,
    (_, container) => (container.command = ['sh', '-c', 'exit 3']),
  ],
  [
    'pods-starting',
    'warning',
    /1 of 1/,
    (_, container) => (container.command = workerContainer(600).command),
  ],
  [
    'pods-retiring',
    'error',
    /scale-down/,
    (spec) =>
      (spec.template.metadata.annotations = { ...negativeCost, 'kube-idle-pool/former-deletion-cost': '' }),
  ],
  [
    'pods-gated',
    'error',
    /scheduling gate.*example.com\/quota/,
    (spec) => (spec.template.spec.schedulingGates = [{ name: 'example.com/quota' }]),
  ],
  ['no-idle-pods', 'warning', /no idle pod/, (spec) => (spec.paused = true)],
  [
    'pods-not-ready',
    'error',
    /progress deadline/,
    (spec, container) => {
      spec.progressDeadlineSeconds = 1;
      container.readinessProbe.httpGet.path = '/absent';
    },
  ],
])('reports %s', async (rule, severity, message, spoil) => {
  await deploy(rule, spoil);
  expect(await finding(rule, rule)).toMatchObject({ severity, message: expect.stringMatching(message) });
});

test("adds what lintProbes finds in the Deployment's template", async () => {
  await deploy('unprobed', (spec, container) => {
    spec.replicas = 0;
    container.readinessProbe.httpGet.port = 'absent';
  });
  expect((await check('unprobed'))[0]).toMatchObject({
    severity: 'error',
    path: 'deployments/unprobed:spec.template.spec.containers[0].readinessProbe.httpGet.port',
  });
});

test('reports claims that nobody will delete, and not a live one', async () => {
  await using workers = await startPool({ replicas: 4, standIn: true });
  const where = { namespace: workers.namespace, selector: workers.selector };
  const podOps = new KubePodOps({ kubeConfig });
  onTestFinished(() => podOps.close());
  const pool = new PoolClient({ ...where, podOps });
  const [kept, left] = [await pool.acquire(), await pool.acquire()];
  await kept.detach({ ttlMs: 600_000 });
  await left.detach({ ttlMs: 3_000 });
  await pool.close();

  const [plain, garbled] = (await listPods(where.namespace, 'status=ready')).map(
    ({ metadata }) => metadata.name,
  );
  const relabel = (name: string, annotations = {}) =>
    api('PATCH', `${podsPath(where.namespace)}/${name}`, {
      metadata: { labels: { status: 'busy' }, annotations },
    });
  await relabel(plain);
  await relabel(garbled, { 'kube-idle-pool/claim': '{' });

  const namesIn = async (rule: string) => (await finding(rule, 'worker', where)).message.split(': ')[1];
  expect(await namesIn('abandoned-claims')).toBe(`${left.name}.`);
  expect(await namesIn('busy-without-claim')).toBe(`${plain}.`);
  expect(await namesIn('unreadable-claims')).toBe(`${garbled}.`);
});
