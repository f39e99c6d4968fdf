// Namespaces and plain Deployments to test against.
import { randomBytes } from 'node:crypto';
import { api, create, isReady, listPods, podsPath, until } from './api.js';
import { standInNode, startStandInKubelet } from './stand-in-kubelet.js';

/** Any image with busybox's applets. */
export const image = process.env.TEST_IMAGE ?? 'busybox:1.37';

export async function createNamespace(labels?: Record<string, string>) {
  const namespace = `test-${randomBytes(4).toString('hex')}`;
  await create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace, labels } });
  return namespace;
}

/** Empties the namespace first, so that the controllers do not spend the next test's time on it. */
export async function deleteNamespace(namespace: string) {
  for (const kind of ['deployments', 'replicasets', 'daemonsets']) {
    await api('DELETE', `/apis/apps/v1/namespaces/${namespace}/${kind}`);
  }
  await api('DELETE', `${podsPath(namespace)}?gracePeriodSeconds=0`);
  await api('DELETE', `/api/v1/namespaces/${namespace}`);
}

/** An HTTP server that starts after `bootSeconds` and answers `/` with its pod's name. */
export function workerContainer(bootSeconds = 0) {
  const serve = 'hostname >/tmp/index.html; httpd -f -p 8080 -h /tmp';
  return {
    name: 'worker',
    image,
    imagePullPolicy: 'IfNotPresent',
    command: ['sh', '-c', `trap exit TERM; (sleep ${bootSeconds}; ${serve}) & wait`],
    ports: [{ name: 'http', containerPort: 8080 }],
    readinessProbe: { httpGet: { path: '/', port: 8080 }, periodSeconds: 1 },
  };
}

export interface PoolSpec {
  replicas: number;
  bootSeconds?: number;
  /** The Deployment's name and its `app` label. */
  app?: string;
  /** Pods become Ready without running. */
  standIn?: boolean;
  /** Merged over the pod's spec. */
  podSpec?: object;
  /** Metadata for the pods, beside the labels `app` and `status`. */
  podMetadata?: {
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
    finalizers?: string[];
  };
  /** Labels for the namespace, such as its Pod Security level. */
  namespaceLabels?: Record<string, string>;
}

export function workerDeployment(
  namespace: string,
  { replicas, bootSeconds, app = 'worker', standIn, podSpec, podMetadata }: PoolSpec,
) {
  const labels = { app, status: 'ready' };
  const spec = {
    containers: [workerContainer(bootSeconds)],
    terminationGracePeriodSeconds: standIn ? 0 : 2,
    nodeName: standIn ? standInNode(namespace) : undefined,
    ...podSpec,
  };
  const metadata = { ...podMetadata, labels: { ...podMetadata?.labels, ...labels } };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name: app, namespace },
    spec: { replicas, selector: { matchLabels: labels }, template: { metadata, spec } },
  };
}

export const deploymentPath = (namespace: string, app = 'worker') =>
  `/apis/apps/v1/namespaces/${namespace}/deployments/${app}`;

export function untilWarm(namespace: string, replicas: number, app = 'worker') {
  const warm = async () => (await listPods(namespace, `app=${app},status=ready`)).filter(isReady).length;
  return until(`${replicas} warm pods`, async () => (await warm()) === replicas, 240_000);
}

export function setImage(namespace: string, value: string) {
  const path = '/spec/template/spec/containers/0/image';
  return api('PATCH', deploymentPath(namespace), [{ op: 'replace', path, value }]);
}

/** Resolves once the Deployment's controller has seen the change. */
export async function setPaused(namespace: string, paused: boolean) {
  const path = deploymentPath(namespace);
  const { metadata } = await api('PATCH', path, { spec: { paused } });
  const isSeen = async () => (await api('GET', path)).status.observedGeneration >= metadata.generation;
  await until('the Deployment to be observed', isSeen);
}

/** The parts of a pod's spec with which its worker needs a Secret named `absent`. */
export const needsSecret = {
  volume: {
    volumes: [{ name: 'secret', secret: { secretName: 'absent' } }],
    containers: [{ ...workerContainer(), volumeMounts: [{ name: 'secret', mountPath: '/secret' }] }],
  },
  env: {
    containers: [
      {
        ...workerContainer(),
        env: [{ name: 'TOKEN', valueFrom: { secretKeyRef: { name: 'absent', key: 'token' } } }],
      },
    ],
  },
};

export function rollOut(namespace: string, app = 'worker') {
  const annotations = { revision: randomBytes(4).toString('hex') };
  return api('PATCH', deploymentPath(namespace, app), { spec: { template: { metadata: { annotations } } } });
}

/** A full pool in a namespace of its own. Use with `await using`. */
export async function startPool(spec: PoolSpec) {
  const namespace = await createNamespace(spec.namespaceLabels);
  const kubelet = spec.standIn
    ? await startStandInKubelet(namespace, (spec.bootSeconds ?? 0) * 1000)
    : undefined;
  const stop = async () => {
    await deleteNamespace(namespace);
    await kubelet?.stop();
  };
  try {
    await create(workerDeployment(namespace, spec));
    await untilWarm(namespace, spec.replicas, spec.app);
  } catch (error) {
    await stop();
    throw error;
  }
  return { namespace, selector: { app: spec.app ?? 'worker' }, [Symbol.asyncDispose]: stop };
}
