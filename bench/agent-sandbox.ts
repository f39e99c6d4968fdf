// Runs agent-sandbox's controller with its default tuning, and makes warm pools and claims through its API.
import { Watch } from '@kubernetes/client-node';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { api, create, kubeConfig, kubeconfigPath, request, until } from '../test/cluster/harness/api.js';
import {
  createNamespace,
  deleteNamespace,
  workerDeployment,
  type PoolSpec,
} from '../test/cluster/harness/pools.js';
import { startStandInKubelet } from '../test/cluster/harness/stand-in-kubelet.js';
import { controllerPath, crdsPath } from './agent-sandbox-build.js';
import { ReadyNames } from './cold-start.js';

const apiVersion = 'extensions.agents.x-k8s.io/v1beta1';

/** The API server ends a watch that falls behind in a burst. The next one starts by reporting every object again. */
async function keepWatching(path: string, onEvent: (type: string, object: any) => void) {
  let isStopped = false;
  let current: AbortController;
  async function open() {
    current = await new Watch(kubeConfig).watch(path, {}, onEvent, (error) => {
      if (isStopped) return;
      console.log(
        `The watch of their claims ended and is opened again, which can delay a figure. ${error ?? ''}`,
      );
      setTimeout(() => void open(), 20);
    });
    if (isStopped) current.abort();
  }
  await open();
  return {
    stop() {
      isStopped = true;
      current.abort();
    },
  };
}

/** Installs the CRDs and starts the controller. Returns a function that stops it. */
export async function startController() {
  const state = process.env.TEST_CLUSTER_STATE;
  if (!state)
    throw new Error('This installs CRDs, so it runs only on the private cluster. Unset TEST_KUBECONFIG.');
  for (const document of parseAllDocuments(readFileSync(crdsPath, 'utf8'))) {
    const crd = document.toJS();
    if (!crd) continue;
    const path = `/apis/${crd.spec.group}/v1beta1/${crd.spec.names.plural}`;
    if ((await request('GET', path)).status === 404) await create(crd);
    await until(path, async () => (await request('GET', path)).status === 200);
  }
  const flags = [
    '--extensions',
    '--leader-elect=false',
    '--metrics-bind-address=0',
    '--health-probe-bind-address=0',
  ];
  const log = openSync(join(state, 'agent-sandbox.log'), 'w');
  const child = spawn(controllerPath, [...flags, `--kubeconfig=${kubeconfigPath}`], {
    stdio: ['ignore', log, log],
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  return async () => {
    child.kill('SIGKILL');
    await exited;
  };
}

/** A full SandboxWarmPool of the pods that the other benchmarks use, in a namespace of its own. */
export async function startWarmPool(pool: PoolSpec) {
  const { replicas, bootSeconds = 0, standIn } = pool;
  const namespace = await createNamespace();
  const kubelet = standIn ? await startStandInKubelet(namespace, bootSeconds * 1000) : undefined;
  const path = (plural: string) => `/apis/${apiVersion}/namespaces/${namespace}/${plural}`;
  const post = (kind: string, name: string, spec: object) =>
    create({ apiVersion, kind, metadata: { namespace, name }, spec });

  const { spec } = workerDeployment(namespace, pool).spec.template;
  await post('SandboxTemplate', 'worker', { podTemplate: { spec } });
  await post('SandboxWarmPool', 'worker', { replicas, sandboxTemplateRef: { name: 'worker' } });
  const isFull = async () =>
    (await api('GET', `${path('sandboxwarmpools')}/worker`)).status?.readyReplicas === replicas;
  const untilFull = () => until(`${replicas} warm sandboxes`, isFull);
  await untilFull();

  const claims = new ReadyNames();
  const addresses = new Map<string, string>();
  const onClaim = (_: string, { metadata, status }: any) => {
    const isReady = status?.conditions?.some((each: any) => each.type === 'Ready' && each.status === 'True');
    if (!isReady) return;
    addresses.set(metadata.name, status.sandbox?.podIPs?.[0]);
    claims.announce(metadata.name);
  };
  const watch = await keepWatching(path('sandboxclaims'), onClaim);
  let count = 0;

  return {
    namespace,
    untilFull,
    deleteClaims: () => api('DELETE', path('sandboxclaims')),
    /** Resolves with the pod's address once the claim is Ready. */
    async claim() {
      const name = `claim-${count++}`;
      try {
        await claims.create(name, () => post('SandboxClaim', name, { warmPoolRef: { name: 'worker' } }));
        return addresses.get(name)!;
      } catch (cause) {
        const { body } = await request('GET', `${path('sandboxclaims')}/${name}`);
        throw new Error(`${name} failed. Its status is ${JSON.stringify(body.status)}.`, { cause });
      }
    },
    async [Symbol.asyncDispose]() {
      watch.stop();
      // Emptied here, so that the controllers do not spend the next measurement on it.
      await api('DELETE', path('sandboxwarmpools'));
      await api('DELETE', path('sandboxclaims'));
      await api('DELETE', `/apis/agents.x-k8s.io/v1beta1/namespaces/${namespace}/sandboxes`);
      await deleteNamespace(namespace);
      await kubelet?.stop();
    },
  };
}
