// How a holder can tell from its pod that the pod is no longer any use to it.
import { LeaseLostError, type LeaseLostReason } from '../../model/errors.js';
import {
  describeExit,
  hasExited,
  isEvicted,
  isFinished,
  isTerminating,
  restartsOf,
  workerStatuses,
} from '../../model/pod-health.js';
import type { ContainerStatus, Pod } from '../../model/pod.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { Claim } from '../claim/claim-record.js';

const EXPLANATIONS: Record<LeaseLostReason, string> = {
  deleted: 'it was deleted, or it left the selector',
  evicted: 'it was evicted',
  failed: 'its containers have stopped for good',
  restarted: "its worker's container has exited or restarted",
  'taken-over': 'another caller has taken over its key',
  aborted: "the caller's signal aborted",
  closed: 'the client was closed',
  expired: 'it reached its time limit',
  ended: 'its session was ended',
  unusable: 'its worker can start no process',
};

const DROPPED = ['ECONNRESET', 'ECONNREFUSED', 'EPIPE', 'EHOSTUNREACH', 'UND_ERR_SOCKET'];

export function isDroppedConnection(error: unknown): boolean {
  const { code, cause } = Object(error) as { code?: string; cause?: { code?: string } };
  return DROPPED.includes(code ?? '') || DROPPED.includes(cause?.code ?? '');
}

/** What the pod's own status says about the loss. */
function detailOf({ status }: Pod, reason: LeaseLostReason): string | undefined {
  if (reason === 'evicted') {
    return status?.message ?? status?.conditions?.find(({ type }) => type === 'DisruptionTarget')?.message;
  }
  if (reason !== 'failed' && reason !== 'restarted') return undefined;
  return status?.containerStatuses?.flatMap((each) => describeExit(each) ?? []).join('; ') || status?.message;
}

export function lossError(pod: Pod, reason: LeaseLostReason, cause?: unknown): LeaseLostError {
  const { namespace, name } = pod.metadata;
  const detail = detailOf(pod, reason);
  const message = `The lease on pod ${namespace}/${name} is lost: ${EXPLANATIONS[reason]}${detail ? ` (${detail})` : ''}.`;
  return new LeaseLostError(message, cause === undefined ? { reason } : { reason, cause });
}

function hasRestarted(pod: Pod, claim: Claim, container: string | undefined): boolean {
  // A pod that no caller has used has nothing to lose.
  if (claim.tenure?.unassigned) return false;
  if (!pod.status?.containerStatuses?.some((each) => each.restartCount || hasExited(each))) return false;
  const statuses = workerStatuses(pod, container);
  if (statuses.some(hasExited)) return true;
  const { restarts, restartsByContainer } = claim;
  const hasRisen = ({ name, restartCount = 0 }: ContainerStatus): boolean =>
    restartCount > (Number(restartsByContainer?.[name]) || 0);
  // A claim from release 0.1.0 has only the total, which then has to have risen too.
  return statuses.some(hasRisen) && (restartsByContainer !== undefined || restartsOf(pod) > restarts);
}

/** What has happened to a pod since it was claimed, whoever holds it now. `container` is the client's option. */
export function damageOf(pod: Pod, claim: Claim, container: string | undefined): LeaseLostReason | undefined {
  if (isEvicted(pod)) return 'evicted';
  if (isTerminating(pod)) return 'deleted';
  if (isFinished(pod)) return 'failed';
  return hasRestarted(pod, claim, container) ? 'restarted' : undefined;
}

/** `latest` is absent if the pod is gone, and then `pod` is the last that was seen of it. */
export function lossOf(
  held: Claim,
  latest: CachedPod | undefined,
  pod: Pod,
  container: string | undefined,
): LeaseLostReason | undefined {
  if (!latest || isTerminating(pod)) return isEvicted(pod) ? 'evicted' : 'deleted';
  return latest.claim?.token === held.token ? damageOf(pod, latest.claim, container) : 'taken-over';
}
