// Checks each write of a client as it lands, and keeps the record of tenures that the other checks read.
import type { MetadataChange, PodEvent, PodRef } from '../../../src/model/pod-ops.js';
import type { Pod } from '../../../src/model/pod.js';
import type { Observer } from '../network.js';
import type { Pools } from '../scenario/pools.js';
import type { Stage } from '../stage.js';
import {
  claimIn,
  claimOn,
  hasDied,
  inPool,
  isIdle,
  isOnlyMarked,
  isOverflowPod,
  isRetired,
  isWarm,
  labelsOf,
  poolOf,
  surplusMarkOn,
  type Claim,
} from './evidence.js';
import { LeaseChecks } from './lease-checks.js';
import { RefillChecks } from './refill-checks.js';
import { Tenures, wasUsed, type Holder, type Tenure } from './tenures.js';

export class Ledger implements Observer {
  readonly tenures = new Tenures();
  readonly leases: LeaseChecks;
  readonly refills: RefillChecks;
  /** When each surplus mark was written, by its token. */
  readonly #surplusMarks = new Map<string, number>();

  constructor(
    private readonly stage: Stage,
    private readonly pools: Pools,
  ) {
    this.leases = new LeaseChecks(stage, pools, this.tenures);
    this.refills = new RefillChecks(stage, pools);
  }

  /** Follows the cluster's own account of a pod, to note a loss whoever caused it. */
  changed(pod: Pod, isNew: boolean) {
    this.pools.changed(pod);
    this.refills.changed(pod, isNew);
    this.#noteLoss(pod);
  }

  delivered(actor: Holder, event: PodEvent) {
    if (event.type === 'BOOKMARK' || !event.pod.metadata.deletionTimestamp) return;
    const tenure = this.tenures.on(event.pod);
    if (tenure?.actor === actor) tenure.seenGoneAt ??= this.stage.now;
  }

  /** A client that has no use for a pod must not try to claim one, even to settle an earlier try. */
  sending(actor: Holder, { namespace, name }: PodRef, change: MetadataChange) {
    if (actor.oldRelease === '0.1.0' || actor.waiting > 0 || (actor.standby > 0 && !actor.isClosing)) return;
    const pod = this.stage.fake.pod(`${namespace}/${name}`);
    if (!pod || !isIdle(pod) || pod.metadata.resourceVersion !== change.resourceVersion) return;
    if (!claimIn(change.annotations)) return;
    this.stage.violate('no waste', `${actor.process.name} sent a claim for ${name}, with no caller waiting.`);
  }

  /** In a drill every pod boots soundly, so one may be deleted only if the others are enough for the waiting callers. */
  deleting(actor: Holder, { name }: PodRef) {
    if (!actor.isInDrill) return;
    const live = this.stage.fake.pods().filter(({ metadata }) => !metadata.deletionTimestamp);
    const pod = live.find(({ metadata }) => metadata.name === name);
    if (!pod || !isOverflowPod(pod) || isWarm(pod)) return;
    const isUnused = (other: Pod) => isIdle(other) || (claimOn(other) && !this.tenures.on(other)?.hold);
    const others = live.filter(
      (other) => other !== pod && poolOf(other) === poolOf(pod) && isUnused(other),
    ).length;
    if (others >= actor.waiting) return;
    const what = `${actor.process.name} deletes ${name} while it boots`;
    this.stage.violate('lets it boot', `${what}, which leaves ${others} pods for ${actor.waiting} callers.`);
  }

  scaleThrottled(actor: Holder) {
    this.refills.scaleThrottled(actor);
  }

  created(actor: Holder, pod: Pod) {
    const { stage } = this;
    const what = `${actor.process.name} created ${pod.metadata.name}`;
    const claim = claimOn(pod);
    if (!claim || !inPool(pod) || isIdle(pod)) return stage.violate('no leak', `${what} with no claim.`);
    stage.count('overflow pod', pod.metadata.name);
    const stint = { original: pod, isOverflow: true, tenures: [] };
    this.tenures.add({ stint, actor, patched: pod, claim, renewedAt: stage.now });
    this.#noteLoss(pod);
  }

  patched(actor: Holder, before: Pod, after: Pod) {
    const { stage } = this;
    const what = `${actor.process.name} patched ${before.metadata.name}`;
    const previous = this.tenures.on(before);
    if (!inPool(before) || !(previous || isIdle(before))) {
      return stage.violate('contained', `${what}, which is not the pool's.`);
    }
    this.refills.wrote(actor, before, after);
    if (isOnlyMarked(before, after)) return;
    const [claim, surplus] = [claimOn(after), surplusMarkOn(after)];
    if (surplus && !this.#surplusMarks.has(surplus.token)) {
      this.#surplusMarks.set(surplus.token, stage.now);
      stage.count('surplus mark', before.metadata.name);
    }

    if (
      previous &&
      before.metadata.deletionTimestamp &&
      JSON.stringify(claim) === JSON.stringify(claimOn(before))
    ) {
      stage.count('owner put back', before.metadata.name);
    } else if (claim) this.#claimed(actor, before, after, claim);
    else if (previous) this.#returned(actor, previous, after);
    else if (labelsOf(before) !== labelsOf(after))
      stage.violate('no leak', `${what}'s labels, with no claim.`);
  }

  deleted(actor: Holder, pod: Pod) {
    const { stage } = this;
    const what = `${actor.process.name} deleted ${pod.metadata.name}`;
    this.refills.wrote(actor, pod);
    const surplus = surplusMarkOn(pod);
    if (surplus) {
      const ageMs = stage.now - this.#surplusMarks.get(surplus.token)!;
      if (ageMs >= surplus.ttlMs! || !isWarm(pod))
        return stage.count('surplus mark reaped', pod.metadata.name);
      return stage.violate('no waste', `${what}, only ${ageMs} ms after it was marked as surplus.`);
    }
    const tenure = this.tenures.on(pod);
    if (!tenure) return stage.violate('contained', `${what}, which carries no claim.`);
    if (!pod.metadata.deletionTimestamp) this.#removed(actor, tenure, pod, what);
  }

  /** Checks that the client had a reason to delete or retire a claimed pod. */
  #removed(actor: Holder, tenure: Tenure, pod: Pod, what: string) {
    const { stage } = this;
    const { stint, hold } = tenure;
    if (stint.wasDeleted) return;
    stint.wasDeleted = true;
    if (hasDied(pod, stint.original)) return;
    if (stint.isLaterDuplicate) return stage.count('duplicate deleted', pod.metadata.name);
    if (tenure.actor === actor) {
      if (hold?.ending === 'discard' || hold?.ending === 'release') return;
      if (!wasUsed(stint)) return this.#deletedUnused(tenure, pod, what);
      // Release 0.1.0 deletes a keyed pod when close() interrupts its takeover.
      if (!hold && actor.oldRelease === '0.1.0' && actor.isClosing) return;
    }
    this.#reaped(actor, tenure, what);
  }

  #claimed(actor: Holder, before: Pod, after: Pod, claim: Claim) {
    const { stage } = this;
    const { name } = before.metadata;
    const previous = this.tenures.on(before);
    const stint = previous?.stint ?? { original: before, isOverflow: false, tenures: [] };
    if (stint.isOverflow && !wasUsed(stint) && isWarm(before)) stint.original = before;

    if (previous && previous.claim.key !== claim.key && isRetired(claim)) {
      stage.count('retired', name);
      this.#removed(actor, previous, before, `${actor.process.name} retired ${name}`);
    }

    if (previous?.claim.token === claim.token) {
      if (previous.actor !== actor)
        stage.violate('exclusive', `${actor.process.name} renewed another's ${name}.`);
      Object.assign(previous, { claim, renewedAt: stage.now });
    } else {
      if (previous) previous.lostAt ??= stage.now;
      this.tenures.add({ stint, actor, patched: before, claim, renewedAt: stage.now });
      stage.count(previous ? 'takeover' : 'claim', name);
    }
    this.tenures.markDuplicatesOf(stint.tenures.at(-1)!);
    this.#noteLoss(after);
  }

  #returned(actor: Holder, tenure: Tenure, pod: Pod) {
    const { stage } = this;
    const { stint, hold } = tenure;
    const what = `${actor.process.name} put ${pod.metadata.name} back`;
    if (tenure.actor !== actor || (wasUsed(stint) && hold?.ending !== 'release')) {
      return stage.violate('exclusive', `${what}, though its holder did not call release().`);
    }
    // Release 0.1.0 knows nothing of overflow, and so releases such a pod that it has taken over like any other.
    if (stint.isOverflow && actor.oldRelease !== '0.1.0')
      return stage.violate('no leak', `${what}, though no ReplicaSet owns it.`);
    if (labelsOf(pod) !== labelsOf(stint.original))
      stage.violate('well-behaved', `${what} with the labels ${labelsOf(pod)}.`);
    if (actor.oldRelease === '0.1.0') this.pools.noteOutsideSurplus();
    tenure.lostAt ??= stage.now;
    this.tenures.live.delete(pod.metadata.uid);
    stage.count(wasUsed(stint) ? 'returned' : 'returned unused', pod.metadata.name);
  }

  /** A sound pod that reached no caller has to go back to the pool. Only an expired claim on it may be deleted. */
  #deletedUnused({ stint, actor, renewedAt, claim }: Tenure, pod: Pod, what: string) {
    const hasExpired = this.stage.now - renewedAt >= (claim.ttlMs ?? Infinity);
    const isUnwanted = stint.isOverflow || stint.wasUnfit || this.pools.isOldRevision(pod);
    if (hasExpired || isUnwanted || actor.oldRelease === '0.1.0')
      return this.stage.count('deleted unused', pod.metadata.name);
    this.stage.violate('no waste', `${what}, a warm pod that no caller has had.`);
  }

  #reaped(actor: Holder, tenure: Tenure, what: string) {
    const { stage } = this;
    const { process, machine } = tenure.actor;
    const { hold, renewedAt, patched } = tenure;
    const { ttlMs = Infinity } = tenure.claim;
    const whose = `${what} ${stage.now - renewedAt} ms after ${process.name} last wrote its claim`;
    if (stage.now - renewedAt < ttlMs) return stage.violate('not reaped', `${whose}, whose TTL is ${ttlMs}.`);
    const isHeld = hold && !hold.ending && !hold.lease.signal.aborted && !process.crashed;
    const cutOffUntil = Math.max(machine.cutOffUntil, actor.isCronJob ? stage.outageUntil : -Infinity);
    if (isHeld && cutOffUntil < renewedAt) {
      return stage.violate('not reaped', `${whose}, although that holder is live and connected.`);
    }
    stage.count(actor.isCronJob ? 'reaped by reap()' : 'reaped', patched.metadata.name);
  }

  #noteLoss(changed: Pod) {
    const { stage, pools, tenures } = this;
    const { namespace, name, uid } = changed.metadata;
    const tenure = tenures.live.get(uid);
    if (!tenure) return;
    const { stint } = tenure;
    const pod = stage.fake.pod(`${namespace}/${name}`);
    const isGone = pod?.metadata.uid !== uid || Boolean(pod.metadata.deletionTimestamp);
    if (!isWarm(changed)) stint.wasUnfit = true;
    // An overflow pod that restarts while it boots is as good as any other once it is Ready.
    const isBooting = stint.isOverflow && !wasUsed(stint) && !isWarm(stint.original);
    if (isGone || (hasDied(pod, stint.original) && !isBooting)) tenure.lostAt ??= stage.now;
    if (!isGone) return;
    tenures.live.delete(uid);
    stint.mayBeOwnSurplus =
      !pools.deleted.has(name) && !pools.hasOutsideSurplus && !pools.isOldRevision(changed);
  }
}
