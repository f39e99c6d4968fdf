// Who has had each pod. A reply can arrive long after its pod has moved on, so leases are ordered by the writes that
// won them, not by the time at which callers got them.
import type { Lease } from '../../../src/model/lease.js';
import type { Pod } from '../../../src/model/pod.js';
import type { Actor } from '../stage.js';
import { claimOn, poolOf, type Claim } from './evidence.js';

/** A client, with what the checks need to know of its callers. */
export interface Holder extends Actor {
  /** Whether `close()` has been called on it. */
  readonly isClosing: boolean;
  /** Nothing troubles it but its drill. */
  readonly isInDrill: boolean;
  readonly standby: number;
  readonly maxStarting: number;
  /** How many of its calls for a pod have not settled. */
  readonly waiting: number;
}

/** A pod's time out of the pool, from its claim or creation to its release or deletion. */
export interface Stint {
  /** The version that the first claim patched. For an overflow pod, the first Ready version that its holder patched. */
  original: Pod;
  readonly isOverflow: boolean;
  readonly tenures: Tenure[];
  /** It has shared its key with a pod that was claimed before it. */
  isLaterDuplicate?: boolean;
  /** It has been unready, or `validate` has rejected it or hung on it. */
  wasUnfit?: boolean;
  /** A client has deleted or retired it. */
  wasDeleted?: boolean;
  /** Its ReplicaSet has deleted it, when only this library can have put that ReplicaSet over its count. */
  mayBeOwnSurplus?: boolean;
}

/** One token's time on a pod. */
export interface Tenure {
  readonly stint: Stint;
  readonly actor: Holder;
  /** The version that its claim patched. */
  readonly patched: Pod;
  claim: Claim;
  /** Like the other times here, by the true clock. */
  renewedAt: number;
  lostAt?: number;
  /** When its client's watch reported that the pod was being deleted. */
  seenGoneAt?: number;
  hold?: Hold;
}

/** A tenure as its caller sees it. */
export interface Hold {
  readonly lease: Lease;
  /** The key that the caller presented. */
  readonly key: string | undefined;
  /** `close()` has to leave its pod for the next client. */
  readonly outlivesClient: boolean;
  ending?: 'discard' | 'release' | 'detach';
}

export const wasUsed = (stint: Stint) => stint.tenures.some(({ hold }) => hold);

/** A key names one pod in each pool. */
export const keyOf = ({ claim, patched }: Tenure) => `${poolOf(patched)}/${claim.key}`;

export class Tenures {
  /** The present tenure of each claimed pod that is not being deleted, by uid. */
  readonly live = new Map<string, Tenure>();
  readonly #byToken = new Map<string, Tenure>();

  /** The tenure whose claim this version of a pod carries. */
  on(pod: Pod): Tenure | undefined {
    return this.#byToken.get(claimOn(pod)?.token ?? '');
  }

  add(tenure: Tenure) {
    tenure.stint.tenures.push(tenure);
    this.#byToken.set(tenure.claim.token, tenure);
    this.live.set(tenure.patched.metadata.uid, tenure);
  }

  /** Of two pods under one key, only the later may be deleted as a duplicate. So one of them always stays. */
  markDuplicatesOf(tenure: Tenure) {
    const order = ({ claim, patched }: Tenure) => claim.claimedAt + patched.metadata.uid;
    const sharing = [...this.live.values()].filter((each) => keyOf(each) === keyOf(tenure));
    sharing.sort((a, b) => (order(a) < order(b) ? -1 : 1));
    for (const { stint } of sharing.slice(1)) stint.isLaterDuplicate = true;
  }
}
