// The pods that a Deployment's ReplicaSets count, and which of them a scale-down would delete.
import {
  controllerOf,
  deletionCostOf,
  isFinished,
  isTerminating,
  isWarm,
  revisionOf,
  stageOf,
} from '../model/pod-health.js';
import type { Pod } from '../model/pod.js';
import type { CachedPod, PodView } from '../pool/internal/for-autoscaler.js';
import { isMarked, LOWEST_COST } from './marks.js';

/** An idle pod that `release()` has claimed is left out. It is about to be deleted in place of the returned pod. */
export function isMember(cached: CachedPod | undefined, deployment: string): boolean {
  if (!cached || cached.claim || cached.state === 'busy' || cached.state === 'foreign') return false;
  const { pod } = cached;
  const owner = controllerOf(pod);
  return owner?.name === `${deployment}-${revisionOf(pod)}` && !isTerminating(pod) && !isFinished(pod);
}

export function membersOf(pods: PodView, deployment: string): Pod[] {
  return [...pods.all()].filter((cached) => isMember(cached, deployment)).map(({ pod }) => pod);
}

function createdAt(pod: Pod): number {
  return Date.parse(pod.metadata.creationTimestamp ?? '') || 0;
}

/** Breaks a tie in the same way for every client. */
function byUid(a: Pod, b: Pod): number {
  return a.metadata.uid < b.metadata.uid ? -1 : 1;
}

/**
 * The pods to mark before `count` are deleted:
 *
 * - the `count` that go first once they are marked. The youngest are chosen, because they reach the next stage last;
 * - up to `spare` more that are not Ready, because one of those goes instead if a marked pod reaches a later stage;
 * - any pod that has the lowest possible cost already, because no mark can go ahead of it.
 */
export function likelyVictims(members: readonly Pod[], count: number, spare: number): Pod[] {
  return members
    .map((pod) => ({
      pod,
      stage: stageOf(pod),
      marked: +isMarked(pod),
      cost: deletionCostOf(pod),
      at: createdAt(pod),
    }))
    .sort(
      (a, b) =>
        a.stage - b.stage || b.marked - a.marked || a.cost - b.cost || b.at - a.at || byUid(a.pod, b.pod),
    )
    .filter(({ pod, cost }, rank) => rank < count + (isWarm(pod) ? 0 : spare) || cost === LOWEST_COST)
    .map(({ pod }) => pod);
}
