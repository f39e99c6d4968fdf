// Checks what `addPool` and `addPod` are given, and puts it in the cluster.
import { isIP } from 'node:net';
import { PoolConfigError } from '../model/errors.js';
import {
  expectBoolean,
  expectNumber,
  expectOptions,
  expectText,
  expectTimeout,
  invalid,
} from '../model/input/expect.js';
import {
  expectAnnotations,
  expectLabels,
  expectNamespace,
  expectObjectName,
  valueAt,
} from '../model/input/names.js';
import type { Pod } from '../model/pod.js';
import { resolveState } from '../model/scope.js';
import type { Cluster } from './cluster/cluster.js';
import type { Deployment, DeploymentSpec } from './cluster/controllers/deployment.js';
import type { PodConfig } from './cluster/node/kubelet.js';
import { templateSpec, WORKER } from './cluster/node/pod-spec.js';
import { expectImage, IMAGE_FIELDS } from './exec/image.js';
import type {
  InMemoryPodOptions,
  InMemoryPool,
  InMemoryPoolOptions,
  PodHandler,
  PodPort,
} from './options.js';

const POD_FIELDS = ['namespace', 'labels', 'name', 'annotations', 'ports', ...IMAGE_FIELDS] as const;
const POOL_FIELDS = [
  'replicas',
  'schedulingMs',
  'startupMs',
  'shutdownMs',
  'scaleDownMs',
  'serve',
  'state',
  'proxy',
  'sidecar',
] as const;
const STALL_REASONS = ['unschedulable', 'gated', 'image-pull', 'crashing', 'missing-volume', 'missing-env'];
/** The most pods that Kubernetes supports in one cluster. The fake creates them all in one call. */
export const MAX_REPLICAS = 150_000;

function expectReplicas(value: unknown): number {
  return expectNumber('replicas', value, { integer: true, max: MAX_REPLICAS });
}

function expectPorts(ports: unknown = [{ name: 'http', containerPort: 8080 }]): PodPort[] {
  if (!Array.isArray(ports))
    throw invalid('ports', "an array such as [{ name: 'http', containerPort: 80 }]", ports);
  return ports.map((port: PodPort, index) => {
    const path = `ports[${index}]`;
    const {
      containerPort,
      name,
      protocol = 'TCP',
    } = expectOptions(path, port, ['containerPort', 'name', 'protocol']);
    if (!['TCP', 'UDP', 'SCTP'].includes(protocol))
      throw invalid(`${path}.protocol`, 'TCP, UDP or SCTP', protocol);
    return {
      ...(name !== undefined && { name: expectText(`${path}.name`, name, 15) }),
      containerPort: expectNumber(`${path}.containerPort`, containerPort, {
        min: 1,
        max: 65_535,
        integer: true,
      }),
      protocol,
    };
  });
}

function expectHandler(serve: InMemoryPoolOptions['serve'] = false): PodHandler | undefined {
  if (typeof serve === 'function') return serve;
  if (typeof serve !== 'boolean') throw invalid('serve', 'a request handler, true or false', serve);
  return serve ? (_request, response, pod) => response.end(pod.metadata.name) : undefined;
}

function expectContainerName(option: string, name: string | undefined, taken: unknown[]): string | undefined {
  if (name === undefined) return undefined;
  if (taken.includes(name)) throw invalid(option, 'a name that no other container has', name);
  return expectObjectName(option, name);
}

function configOf(options: Omit<InMemoryPoolOptions, 'replicas'>): PodConfig {
  const { namespace, labels, annotations = {}, ports, proxy, sidecar } = options;
  return {
    namespace: expectNamespace('namespace', namespace),
    labels: expectLabels('labels', labels),
    annotations: expectAnnotations('annotations', annotations),
    spec: templateSpec(
      expectPorts(ports),
      expectContainerName('proxy', proxy, [WORKER]),
      expectContainerName('sidecar', sidecar, [WORKER, proxy]),
    ),
    image: expectImage(options),
    startupMs: 0,
    shutdownMs: 0,
  };
}

function specOf(options: InMemoryPoolOptions): DeploymentSpec {
  expectOptions('addPool', options, [...POD_FIELDS, ...POOL_FIELDS]);
  const { schedulingMs = 0, startupMs = 0, shutdownMs = 0, scaleDownMs = 0 } = options;
  const config = configOf(options);
  const state = resolveState(options.state);
  const given = valueAt(config.labels, state.label) ?? state.ready;
  if (given !== state.ready) throw invalid(`labels.${state.label}`, `"${state.ready}", or left out`, given);
  const [, first] = Object.entries(config.labels).find(([key]) => key !== state.label) ?? [];
  if (first === undefined) {
    throw new PoolConfigError(
      "Expected `labels` to have one besides the state label, such as { app: 'worker' }.",
    );
  }
  const serve = expectHandler(options.serve);
  if (serve && options.ports?.length === 0) {
    throw new PoolConfigError(
      'Expected `ports` to declare a port for `serve`. Leave it out to get the default.',
    );
  }
  const { name = first.toLowerCase().replaceAll('_', '-') } = options;
  return {
    name: expectObjectName('name', name),
    replicas: expectReplicas(options.replicas),
    scaleDownMs: expectNumber('scaleDownMs', scaleDownMs, { max: 10_000 }),
    stateLabel: state.label,
    config: {
      ...config,
      labels: { ...config.labels, [state.label]: state.ready },
      schedulingMs: expectTimeout('schedulingMs', schedulingMs),
      startupMs: expectTimeout('startupMs', startupMs),
      shutdownMs: expectTimeout('shutdownMs', shutdownMs),
      serve,
    },
  };
}

export function addPool(cluster: Cluster, options: InMemoryPoolOptions): InMemoryPool {
  const deployment = cluster.addDeployment(specOf(options));
  let removed = false;
  const existing = (): Deployment => {
    if (removed)
      throw new PoolConfigError(`Pool ${deployment.name} was removed. Add it again with addPool().`);
    return deployment;
  };
  return {
    name: deployment.name,
    get replicas() {
      return deployment.replicas;
    },
    scale: (replicas) => existing().scale(expectReplicas(replicas)),
    rollout(change = {}) {
      const { image } = expectOptions('rollout', change, ['image']);
      existing().rollout(image === undefined ? undefined : expectText('image', image));
    },
    pause: () => existing().pause(),
    resume: () => existing().resume(),
    stall(reason) {
      if (reason !== undefined && !STALL_REASONS.includes(reason)) {
        throw invalid('reason', `${STALL_REASONS.join(', ')} or undefined`, reason);
      }
      existing().stall(reason);
    },
    remove() {
      if (!removed) cluster.removeDeployment(deployment);
      removed = true;
    },
  };
}

export function addPod({ kubelet, store, identities }: Cluster, options: InMemoryPodOptions): Pod {
  expectOptions('addPod', options, [...POD_FIELDS, 'ready', 'ip', 'terminating']);
  const { name = `pod-${identities.suffix()}`, ready = true, terminating = false, ip } = options;
  if (ip !== undefined && ip !== null && !isIP(ip))
    throw invalid('ip', 'an IP address, or null for none', ip);
  const shutdownMs = expectBoolean('terminating', terminating) ? Infinity : 0;
  const config = { ...configOf(options), ip, shutdownMs };
  if (store.get({ namespace: config.namespace, name: expectObjectName('name', name) })) {
    throw new PoolConfigError(
      `There is already a pod named ${name}. Delete it first, or use another \`name\`.`,
    );
  }
  const start = expectBoolean('ready', ready) ? 'ready' : 'unready';
  const pod = kubelet.create(name, config, start, { manager: 'kubectl-create' });
  if (terminating) kubelet.terminate(pod);
  return store.current(pod) ?? pod;
}
