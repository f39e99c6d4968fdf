// Sums up a pool from one list, for `claims()` and for the command line.
import type { PodList } from '../../model/pod-ops.js';
import type { Scope } from '../../model/scope.js';
import { bySeniority, classify, isClaimed, type CachedPod, type ClaimedPod } from '../cache/cached-pod.js';
import type { PoolCounts } from './snapshots.js';

/** One claimed pod, as {@link PoolClient.claims} lists it. */
export interface ClaimInfo {
  /** The pod's name. */
  pod: string;
  /** The key that the pod was claimed under, or its session's. It is random if the caller gave none. */
  key: string;
  /** The `holder` option of the client that claimed it. It is `undefined` if that was release 0.1.0. */
  holder: string | undefined;
  /** By the holder's clock, as are the other two times. */
  claimedAt: Date;
  renewedAt: Date;
  /** When the pod may be reaped if it is not renewed. It is `undefined` if the pod has an `owner`. */
  expiresAt: Date | undefined;
}

export interface PoolSummary {
  readonly counts: Omit<PoolCounts, 'waiting' | 'connected'>;
  /** The oldest comes first. */
  readonly claims: ClaimInfo[];
}

function infoOf({ pod, claim }: ClaimedPod): ClaimInfo {
  const sessionKey = claim.tenure?.session?.key;
  const renewedAt = new Date(claim.renewedAt);
  return {
    pod: pod.metadata.name,
    key: typeof sessionKey === 'string' ? sessionKey : claim.key,
    holder: claim.tenure?.holder,
    claimedAt: new Date(claim.claimedAt),
    renewedAt,
    expiresAt: claim.ttlMs === undefined ? undefined : new Date(renewedAt.getTime() + claim.ttlMs),
  };
}

/** The pods that are claimed for a caller, the oldest claim first. */
export function busyAmong(all: readonly CachedPod[]): ClaimedPod[] {
  return all
    .filter(isClaimed)
    .filter(({ state }) => state === 'busy')
    .sort(bySeniority);
}

export function summarizePool({ pods }: PodList, scope: Scope): PoolSummary {
  const all = pods.map((pod) => classify(pod, scope));
  const counts = { ready: 0, starting: 0, busy: 0, terminating: 0 };
  for (const { state } of all) if (state !== 'foreign') counts[state]++;
  return { counts, claims: busyAmong(all).map(infoOf) };
}
