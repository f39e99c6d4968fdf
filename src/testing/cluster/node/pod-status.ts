// The status that Kubernetes reports for a pod in each condition.
import type { Container, ContainerStatus, Pod, PodCondition } from '../../../model/pod.js';
import type { StallReason } from '../../options.js';
import { timestamp } from '../managed-fields.js';
import { workerOf, type PodSpec } from './pod-spec.js';

export type Status = NonNullable<Pod['status']>;
type State = ContainerStatus['state'];

export interface Exit {
  readonly exitCode: number;
  readonly reason: string;
}

export const PLAIN_FAILURE: Exit = { exitCode: 1, reason: 'Error' };
const RUNNING: State = { running: {} };

/** What a pod's status is built from. */
export interface PodFacts {
  readonly spec: PodSpec;
  readonly ip: string | undefined;
  /** The containers that have restarted, by name. */
  readonly restarts: ReadonlyMap<string, { count: number; lastExit: Exit }>;
  /** While the pod is not Ready, this container is the cause. Default: the worker. */
  readonly unready?: string | undefined;
}

/** `state` is the worker's, and `others` is that of every other container. */
function scheduled(
  phase: string,
  ready: boolean,
  state: State,
  facts: PodFacts,
  others: State = RUNNING,
): Status {
  const { spec, ip, restarts, unready = workerOf(spec) } = facts;
  const outcome = ready
    ? { status: 'True' }
    : { status: 'False', reason: phase === 'Failed' ? 'PodFailed' : 'ContainersNotReady' };
  const statusOf = ({ name }: Container): ContainerStatus => {
    const { count = 0, lastExit } = restarts.get(name) ?? {};
    return {
      name,
      ready: ready || (name !== unready && Boolean(others?.running)),
      restartCount: count,
      state: name === workerOf(spec) ? state : others,
      ...(lastExit && { lastState: { terminated: lastExit } }),
    };
  };
  const sidecars = spec.initContainers?.filter(({ restartPolicy }) => restartPolicy === 'Always') ?? [];
  return {
    phase,
    ...(ip !== undefined && { podIP: ip }),
    conditions: [
      { type: 'PodScheduled', status: 'True' },
      { type: 'Ready', ...outcome },
      { type: 'ContainersReady', ...outcome },
    ],
    containerStatuses: spec.containers.map(statusOf),
    ...(sidecars.length > 0 && { initContainerStatuses: sidecars.map(statusOf) }),
  };
}

function unscheduled(reason: string, message: string): Status {
  return { phase: 'Pending', conditions: [{ type: 'PodScheduled', status: 'False', reason, message }] };
}

export function runningStatus(ready: boolean, facts: PodFacts): Status {
  return scheduled('Running', ready, RUNNING, facts);
}

export function failedStatus(exit: Exit, facts: PodFacts): Status {
  return scheduled('Failed', false, { terminated: exit }, facts, {
    terminated: { exitCode: 0, reason: 'Completed' },
  });
}

export function waitingStatus(reason: string, message: string, facts: PodFacts, phase = 'Running'): Status {
  return scheduled(phase, false, { waiting: { reason, message } }, facts);
}

/** The kubelet mounts a pod's volumes before it gives the pod an address, and says only in an event that one is missing. */
function unmountedStatus(facts: PodFacts): Status {
  const state = {
    waiting: { reason: facts.spec.initContainers?.length ? 'PodInitializing' : 'ContainerCreating' },
  };
  return scheduled('Pending', false, state, { ...facts, ip: undefined }, state);
}

export function stalledStatus(reason: StallReason, facts: PodFacts): Status {
  switch (reason) {
    case 'gated':
      return unscheduled('SchedulingGated', 'Scheduling is blocked due to non-empty scheduling gates');
    case 'unschedulable':
      return unscheduled('Unschedulable', '0/1 nodes are available: 1 Insufficient cpu.');
    case 'image-pull':
      return waitingStatus('ImagePullBackOff', 'Back-off pulling image "worker"', facts, 'Pending');
    case 'crashing':
      return waitingStatus('CrashLoopBackOff', 'back-off 10s restarting failed container', facts);
    case 'missing-volume':
      return unmountedStatus(facts);
    case 'missing-env':
      return waitingStatus('CreateContainerConfigError', 'secret "worker" not found', facts, 'Pending');
  }
}

export function evictedStatus(status: Status | undefined): Status {
  const target = { type: 'DisruptionTarget', status: 'True', reason: 'EvictionByEvictionAPI' };
  return { ...status, conditions: [...(status?.conditions ?? []), target] };
}

/** The node lifecycle controller changes only the Ready condition, and gives no reason. */
export function lostNodeStatus(status: Status | undefined): Status {
  const conditions = status?.conditions?.map((each) =>
    each.type === 'Ready' ? { ...each, status: 'False' } : each,
  );
  return { ...status, conditions };
}

/** Dates a status. A condition keeps its time until its status changes, and a container keeps its own until it restarts. */
export function withTimes(status: Status, before: Status | undefined): Status {
  const now = timestamp();
  const datedCondition = (condition: PodCondition): PodCondition => {
    const same = before?.conditions?.find(
      (old) => old.type === condition.type && old.status === condition.status,
    );
    return { ...condition, lastTransitionTime: same?.lastTransitionTime ?? now };
  };
  const earlier = [...(before?.containerStatuses ?? []), ...(before?.initContainerStatuses ?? [])];
  const datedContainer = (container: ContainerStatus): ContainerStatus => {
    if (!container.state?.running) return container;
    const same = earlier.find(
      (old) => old.name === container.name && old.restartCount === container.restartCount,
    );
    return { ...container, state: { running: { startedAt: same?.state?.running?.startedAt ?? now } } };
  };
  const { conditions, containerStatuses, initContainerStatuses } = status;
  return {
    ...status,
    ...(conditions && { conditions: conditions.map(datedCondition) }),
    ...(containerStatuses && { containerStatuses: containerStatuses.map(datedContainer) }),
    ...(initContainerStatuses && { initContainerStatuses: initContainerStatuses.map(datedContainer) }),
  };
}

/** The Ready condition, if it is true. */
export function readiness(pod: Pod): PodCondition | undefined {
  return pod.status?.conditions?.find(({ type, status }) => type === 'Ready' && status === 'True');
}
