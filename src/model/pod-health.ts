// What a pod's status says about it.
import { RESERVED_PREFIX, valueAt } from './input/names.js';
import type { ContainerStatus, OwnerReference, Pod, PodCondition } from './pod.js';
import { workerContainers } from './worker.js';

/** Of the pods that it could remove, a ReplicaSet takes those with the lowest cost first. */
export const DELETION_COST = 'controller.kubernetes.io/pod-deletion-cost';

/** Says that this library has set the deletion cost. It holds the cost from before, and is empty if there was none. */
export const FORMER_COST = `${RESERVED_PREFIX}former-deletion-cost`;

/** A Deployment gives each of its revisions' pods this label. */
export const REVISION_LABEL = 'pod-template-hash';

export function revisionOf(pod: Pod): string | undefined {
  return pod.metadata.labels?.[REVISION_LABEL];
}

export function controllerOf(pod: Pod): OwnerReference | undefined {
  return pod.metadata.ownerReferences?.find(({ controller }) => controller);
}

export function condition(pod: Pod, type: string): PodCondition | undefined {
  return pod.status?.conditions?.find((each) => each.type === type);
}

export function containerStatuses(pod: Pod): ContainerStatus[] {
  return [...(pod.status?.initContainerStatuses ?? []), ...(pod.status?.containerStatuses ?? [])];
}

export function isTerminating(pod: Pod): boolean {
  return Boolean(pod.metadata.deletionTimestamp);
}

export function isFinished(pod: Pod): boolean {
  return pod.status?.phase === 'Failed' || pod.status?.phase === 'Succeeded';
}

export function isEvicted(pod: Pod): boolean {
  return pod.status?.reason === 'Evicted' || condition(pod, 'DisruptionTarget')?.status === 'True';
}

export function deletionCostOf(pod: Pod): number {
  return Number(pod.metadata.annotations?.[DELETION_COST]) || 0;
}

/** Whether this library has marked the pod for a scale-down, whose delete would not spare a claimed pod. */
export function isRetiring(pod: Pod): boolean {
  return deletionCostOf(pod) < 0 && valueAt(pod.metadata.annotations, FORMER_COST) !== undefined;
}

/** How far a pod's boot has come. A ReplicaSet removes pods at an earlier stage first, whatever their deletion cost. */
export function stageOf(pod: Pod): number {
  if (!pod.spec?.nodeName) return 0;
  if (pod.status?.phase !== 'Running') return 1;
  return isWarm(pod) ? 3 : 2;
}

/** Ready, reachable and not on its way out. A pod that was just deleted still says that it is Ready. */
export function isWarm(pod: Pod): boolean {
  return (
    condition(pod, 'Ready')?.status === 'True' &&
    Boolean(pod.status?.podIP) &&
    !isTerminating(pod) &&
    !isFinished(pod) &&
    !isEvicted(pod)
  );
}

/** The restarts of all the pod's containers, sidecars and init containers included. */
export function restartsOf(pod: Pod): number {
  return containerStatuses(pod).reduce((sum, status) => sum + (status.restartCount ?? 0), 0);
}

/** The same by container name, without zeros. `undefined` if nothing has restarted. */
export function restartsByContainer(pod: Pod): Record<string, number> | undefined {
  const restarted = containerStatuses(pod).filter(({ restartCount }) => restartCount);
  if (restarted.length === 0) return undefined;
  return Object.fromEntries(restarted.map(({ name, restartCount }) => [name, restartCount!]));
}

/** During the kubelet's back-off, an exit shows long before the restart count moves. */
export function hasExited({ state }: ContainerStatus): boolean {
  return Boolean(state?.terminated) || state?.waiting?.reason === 'CrashLoopBackOff';
}

/** Whether a command could not start in the worker's container just now. `container` is the client's option. */
export function isWorkerDown(pod: Pod, container: string | undefined): boolean {
  return workerStatuses(pod, container).some(({ state }) => state?.terminated ?? state?.waiting);
}

/** Without a spec, or with a `container` that the pod lacks, any container may be the worker. */
export function workerStatuses(pod: Pod, container: string | undefined): ContainerStatus[] {
  const workers = workerContainers(pod, container).map(({ name }) => name);
  return (pod.status?.containerStatuses ?? []).filter(
    ({ name }) => workers.length === 0 || workers.includes(name),
  );
}

/** How a container last exited, such as "container worker exited with code 137 (OOMKilled)". */
export function describeExit({ name, state, lastState }: ContainerStatus): string | undefined {
  const { exitCode, reason } = state?.terminated ?? lastState?.terminated ?? {};
  if (exitCode === undefined) return undefined;
  return `container ${name} exited with code ${exitCode}${reason ? ` (${reason})` : ''}`;
}
