// One version of one pod, and what it means to the pool.
import { valueAt } from '../../model/input/names.js';
import { isEvicted, isFinished, isRetiring, isTerminating, isWarm } from '../../model/pod-health.js';
import type { Pod } from '../../model/pod.js';
import type { Scope } from '../../model/scope.js';
import { readClaim, type Claim, type Unreadable } from '../claim/claim-record.js';
import { recordedAtMs, silenceMs } from '../claim/overdue.js';

/** Only a `ready` pod may be claimed. A `foreign` one has neither of the state label's values. */
export type PodState = 'ready' | 'starting' | 'busy' | 'terminating' | 'foreign';

export interface CachedPod {
  readonly pod: Pod;
  readonly state: PodState;
  /** Absent once the pod is being deleted: nothing is left to do about its claim. */
  readonly claim?: Claim;
  /** When the API server recorded the claim's last renewal, at the latest. */
  readonly recordedAtMs?: number;
  /** How long the claim had gone unrenewed at least, by the API server's clock, if this version came in a list. */
  readonly silentForMs?: number;
  readonly unreadable?: Unreadable;
}

export type ClaimedPod = CachedPod & { readonly claim: Claim };

function stateOfUnclaimed(pod: Pod, { label, ready, busy }: Scope['state']): PodState {
  const value = valueAt(pod.metadata.labels, label);
  if (value !== ready) return value === busy ? 'busy' : 'foreign';
  if (isRetiring(pod) || isFinished(pod) || isEvicted(pod)) return 'terminating';
  return isWarm(pod) ? 'ready' : 'starting';
}

/** `serverTimeMs` is the time of the list that the pod came in. */
export function classify(pod: Pod, { state }: Scope, serverTimeMs?: number): CachedPod {
  if (isTerminating(pod)) return { pod, state: 'terminating' };
  const claim = readClaim(pod);
  if (claim === undefined) return { pod, state: stateOfUnclaimed(pod, state) };
  if (typeof claim === 'string') return { pod, state: 'busy', unreadable: claim };
  return {
    pod,
    state: claim.surplus ? 'terminating' : 'busy',
    claim,
    recordedAtMs: recordedAtMs(pod, claim),
    silentForMs: silenceMs(pod, claim, serverTimeMs),
  };
}

export function isClaimed(cached: CachedPod | undefined): cached is ClaimedPod {
  return cached?.claim !== undefined;
}

export function isIdle(cached: CachedPod | undefined): boolean {
  return cached?.state === 'ready' || cached?.state === 'starting';
}

/** Orders pods that were claimed under one key. The first one stays, and every client computes the same order. */
export function bySeniority(a: ClaimedPod, b: ClaimedPod): number {
  return (
    Date.parse(a.claim.claimedAt) - Date.parse(b.claim.claimedAt) || (a.claim.uid < b.claim.uid ? -1 : 1)
  );
}
