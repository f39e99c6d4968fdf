// What a pod's status says about it.
import type { ContainerStatus, OwnerReference, Pod, PodCondition } from './pod.js';

/** Of the pods that it could remove, a ReplicaSet takes those with the lowest cost first. */
export const DELETION_COST = 'controller.kubernetes.io/pod-deletion-cost';

/** A Deployment gives each of its revisions' pods this label. */
export const REVISION_LABEL = 'pod-template-hash';

export function revisionOf(pod: Pod): string | undefined {
  return pod.metadata.labels?.[REVISION_LABEL];
}

export function controllerOf(pod: Pod): OwnerReference | undefined {
  return pod.metadata.ownerReferences?.find(({ controller }) => controller);
}

function condition(pod: Pod, type: string): PodCondition | undefined {
  return pod.status?.conditions?.find((each) => each.type === type);
}

function containerStatuses(pod: Pod): ContainerStatus[] {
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

/** A negative deletion cost marks a pod for a scale-down, whose delete would not spare a claimed pod. */
export function isRetiring(pod: Pod): boolean {
  return Number(pod.metadata.annotations?.[DELETION_COST]) < 0;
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

export function restartsOf(pod: Pod): number {
  return containerStatuses(pod).reduce((sum, status) => sum + (status.restartCount ?? 0), 0);
}

/** A container has exited. During the kubelet's back-off this shows long before the restart count moves. */
export function hasExited(pod: Pod): boolean {
  const statuses = pod.status?.containerStatuses ?? [];
  return statuses.some(({ state }) => state?.terminated || state?.waiting?.reason === 'CrashLoopBackOff');
}

export interface Holdup {
  readonly reason: 'unschedulable' | 'image-pull' | 'crashing' | 'starting';
  /** Kubernetes' own words, if it has any. */
  readonly detail?: string;
}

/** Why a pod is not warm yet. Every reason but `starting` needs someone to act. */
export function holdupOf(pod: Pod): Holdup {
  const scheduled = condition(pod, 'PodScheduled');
  if (scheduled?.status === 'False') return { reason: 'unschedulable', detail: scheduled.message };

  for (const { name, state } of containerStatuses(pod)) {
    const { reason = '', message } = state?.waiting ?? {};
    const detail = message ? `${reason}: ${message}` : reason;
    if (/Image|Registry/.test(reason)) return { reason: 'image-pull', detail };
    if (/BackOff|Error/.test(reason)) return { reason: 'crashing', detail };
    const exitCode = state?.terminated?.exitCode;
    if (exitCode) return { reason: 'crashing', detail: `container ${name} exited with code ${exitCode}` };
  }
  if (isFinished(pod)) return { reason: 'crashing', detail: pod.status?.message ?? pod.status?.phase };
  const restarted = pod.status?.containerStatuses?.find(({ ready, restartCount }) => !ready && restartCount);
  if (restarted) {
    return {
      reason: 'crashing',
      detail: `container ${restarted.name} has restarted ${restarted.restartCount} time(s)`,
    };
  }
  return { reason: 'starting' };
}
