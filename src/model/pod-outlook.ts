// The one judgement of a pod that is not Ready: whether it is on its way, and if not, why. It goes by the pod's own
// status and timestamps, so every client judges a pod alike, whenever it first saw it.
import { condition, containerStatuses, describeExit, isFinished } from './pod-health.js';
import type { Pod } from './pod.js';

/** A pod that preempts another, or passes a gate, waits for a node for this long and up to one boot more. */
const SCHEDULING_GRACE_MS = 3000;
/** The scheduler has chosen a node, and waits for the pods that it has preempted, which get 30 s by default. */
const PREEMPTION_GRACE_MS = 60_000;
/** A pod is late, and then stuck, after this many mean boots plus a grace. The longer one allows for an image pull. */
const LIMIT = { boots: 3, lateMs: 5000, stuckMs: 30_000 };
const LIMIT_WITH_NO_BOOT_MEASURED = { lateMs: 10_000, stuckMs: 210_000 };

/** What a pod's status says that it is waiting for. */
export interface Holdup {
  readonly reason:
    | 'gated'
    | 'unschedulable'
    | 'image-pull'
    | 'out-of-memory'
    | 'crashing'
    | 'node-lost'
    | 'not-created'
    | 'booting';
  /** Kubernetes' own words, if it has any. */
  readonly detail?: string;
  /** The status reports a failure. Any other wait is an ordinary one until it has lasted too long. */
  readonly hasFailed?: boolean;
}

export interface Outlook extends Holdup {
  /** Nobody should count on a `late` pod, but it may still be booting. A `stuck` one needs someone to act. */
  readonly verdict: 'on-time' | 'late' | 'stuck';
  /** Whether the pod is on its way. Until a boot has been measured, a late pod has the benefit of the doubt. */
  readonly isComing: boolean;
  /** How long the pod has been at this stage. */
  readonly waitedMs: number;
  /** How long the verdict stands if the pod does not change. */
  readonly validForMs: number;
}

export interface Expectations {
  /** The API server's clock, in epoch milliseconds. */
  readonly nowMs: number;
  /** The mean of the measured boots, if there are any. */
  readonly bootMs?: number;
  /** How long a boot may take, if that is known from elsewhere. */
  readonly deadlineMs?: number;
}

function schedulingHoldup(pod: Pod): Holdup | undefined {
  const gates = pod.spec?.schedulingGates ?? [];
  if (gates.length > 0) return { reason: 'gated', detail: gates.map(({ name }) => name).join(', ') };
  const { status, reason, message } = condition(pod, 'PodScheduled') ?? {};
  if (status !== 'False') return undefined;
  return { reason: reason === 'SchedulingGated' ? 'gated' : 'unschedulable', detail: message };
}

function containerHoldup(pod: Pod): Holdup | undefined {
  for (const status of containerStatuses(pod)) {
    const { state, lastState, ready, restartCount = 0 } = status;
    const { reason = '', message } = state?.waiting ?? {};
    const waiting = message ? `${reason}: ${message}` : reason;
    if (/Image|Registry/.test(reason)) return { reason: 'image-pull', detail: waiting, hasFailed: true };
    if (/^CreateContainer/.test(reason)) return { reason: 'not-created', detail: waiting, hasFailed: true };

    const isDown = /BackOff|Error/.test(reason) || Boolean(state?.terminated?.exitCode);
    if (!isDown && (ready || restartCount === 0)) continue;
    const exit = describeExit(status) ?? `container ${status.name} has restarted ${restartCount} time(s)`;
    return {
      reason:
        (state?.terminated ?? lastState?.terminated)?.reason === 'OOMKilled' ? 'out-of-memory' : 'crashing',
      detail: [exit, waiting].filter(Boolean).join('; '),
      // One restart can be bad luck, and the container is booting again.
      hasFailed: isDown || restartCount > 1,
    };
  }
  return undefined;
}

export function holdupOf(pod: Pod): Holdup {
  const holdup = schedulingHoldup(pod) ?? containerHoldup(pod);
  if (isFinished(pod)) {
    return {
      reason: 'crashing',
      detail: pod.status?.message ?? pod.status?.phase,
      ...holdup,
      hasFailed: true,
    };
  }
  if (holdup) return holdup;

  const [ready, statuses] = [condition(pod, 'Ready'), containerStatuses(pod)];
  // When a node stops answering, the control plane turns Ready off, and leaves the kubelet's last report as it was.
  const isOverruled = statuses.length > 0 && statuses.every((each) => each.ready) && !ready?.reason;
  if (ready?.status === 'False' && isOverruled) return { reason: 'node-lost', hasFailed: true };
  const hasStarted = pod.status?.phase !== 'Pending' || statuses.some(({ state }) => state?.running);
  return hasStarted ? { reason: 'booting', detail: ready?.message } : { reason: 'not-created' };
}

/** Whether the pod is going through the steps that every boot takes. */
export function isUnderWay({ reason, hasFailed }: Holdup): boolean {
  return !hasFailed && reason !== 'gated' && reason !== 'unschedulable';
}

/** When the pod last got a step further, or stopped being Ready. */
function lastStepAtMs(pod: Pod): number {
  const times = [
    pod.metadata.creationTimestamp,
    ...['PodScheduled', 'Ready'].map((type) => condition(pod, type)?.lastTransitionTime),
    ...containerStatuses(pod).map(({ state }) => state?.running?.startedAt),
  ];
  return Math.max(...times.map((time) => Date.parse(time ?? '') || 0));
}

/** How long a pod that is under way may take before it is late, and before it is stuck. */
export function bootLimits(bootMs: number | undefined): { lateMs: number; stuckMs: number } {
  if (bootMs === undefined) return LIMIT_WITH_NO_BOOT_MEASURED;
  return { lateMs: LIMIT.boots * bootMs + LIMIT.lateMs, stuckMs: LIMIT.boots * bootMs + LIMIT.stuckMs };
}

function limitsFor(pod: Pod, holdup: Holdup, expected: Expectations): { lateMs: number; stuckMs: number } {
  const { bootMs, deadlineMs } = expected;
  let limitMs = deadlineMs;
  if (holdup.hasFailed) limitMs = 0;
  else if (!isUnderWay(holdup)) {
    const isNominated = Boolean(
      (pod.status as { nominatedNodeName?: string } | undefined)?.nominatedNodeName,
    );
    limitMs = (isNominated ? PREEMPTION_GRACE_MS : SCHEDULING_GRACE_MS) + (bootMs ?? 0);
  }
  return limitMs === undefined ? bootLimits(bootMs) : { lateMs: limitMs, stuckMs: limitMs };
}

/** For a pod that is not Ready. */
export function outlookOf(pod: Pod, expected: Expectations): Outlook {
  const holdup = holdupOf(pod);
  const waitedMs = Math.max(0, expected.nowMs - (lastStepAtMs(pod) || expected.nowMs));
  const { lateMs, stuckMs } = limitsFor(pod, holdup, expected);
  if (waitedMs >= stuckMs)
    return { ...holdup, waitedMs, verdict: 'stuck', isComing: false, validForMs: Infinity };
  if (waitedMs < lateMs)
    return { ...holdup, waitedMs, verdict: 'on-time', isComing: true, validForMs: lateMs - waitedMs };
  const isComing = expected.bootMs === undefined;
  return { ...holdup, waitedMs, verdict: 'late', isComing, validForMs: stuckMs - waitedMs };
}
