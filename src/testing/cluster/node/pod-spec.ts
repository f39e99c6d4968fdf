// The `spec` of the fake's pods.
import type { Pod } from '../../../model/pod.js';
import type { PodPort, StallReason } from '../../options.js';

export const WORKER = 'worker';
export const DEFAULT_GRACE_SECONDS = 30;
const NODE = 'in-memory';
const GATES = [{ name: 'example.com/gate' }];

export type PodSpec = NonNullable<Pod['spec']>;

/** A mesh puts its proxy first and declares a port on it, which is what misleads code that takes the first port. */
export function templateSpec(ports: readonly PodPort[], proxy?: string, sidecar?: string): PodSpec {
  const proxyPorts = [{ name: 'proxy-metrics', containerPort: 15090, protocol: 'TCP' }];
  return {
    ...(sidecar && { initContainers: [{ name: sidecar, image: sidecar, restartPolicy: 'Always' }] }),
    containers: [
      ...(proxy ? [{ name: proxy, image: proxy, ports: proxyPorts }] : []),
      { name: WORKER, image: WORKER, ...(ports.length > 0 && { ports }) },
    ],
    terminationGracePeriodSeconds: DEFAULT_GRACE_SECONDS,
  };
}

/** The name of the container that boots and serves. A pod from `create()` need not have one named `worker`. */
export function workerOf({ containers }: PodSpec): string {
  return containers.some(({ name }) => name === WORKER) ? WORKER : containers[0]!.name;
}

export function withWorkerImage(spec: PodSpec, image: string): PodSpec {
  const worker = workerOf(spec);
  return {
    ...spec,
    containers: spec.containers.map((each) => (each.name === worker ? { ...each, image } : each)),
  };
}

/** The spec once the scheduler has seen it. `port` replaces the number of each of the worker's ports. */
export function scheduledSpec(spec: PodSpec, stall?: StallReason, port?: number): PodSpec {
  if (stall === 'gated') return { schedulingGates: GATES, ...spec };
  if (stall === 'unschedulable') return spec;
  const containers = spec.containers.map((container) =>
    port && container.name === workerOf(spec)
      ? { ...container, ports: container.ports?.map((each) => ({ ...each, containerPort: port })) }
      : container,
  );
  return { nodeName: NODE, ...spec, containers };
}
