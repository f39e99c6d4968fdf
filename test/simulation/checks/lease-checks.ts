// Checks each lease as its caller sees it: when it is handed out, when it is lost, and when the caller ends it.
import type { LeaseLostError } from '../../../src/model/errors.js';
import type { Lease } from '../../../src/model/lease.js';
import type { Pools } from '../scenario/pools.js';
import type { Stage } from '../stage.js';
import { hasReplicaSet, isReachable, isWarm } from './evidence.js';
import type { Hold, Holder, Tenure, Tenures } from './tenures.js';

/** How long a client with no fault may take to hear of a loss: the watch's longest back-off, and a little more. */
const TOLD_WITHIN_MS = 7000;
/** How long a client whose writes work may take to delete a discarded pod. */
const DELETED_WITHIN_MS = 7000;

export class LeaseChecks {
  constructor(
    private readonly stage: Stage,
    private readonly pools: Pools,
    private readonly tenures: Tenures,
  ) {}

  /** Notes that `validate` has rejected a pod or will never answer, so the client may delete it. */
  rejected(lease: Lease) {
    const tenure = this.tenures.on(lease.pod);
    if (tenure) tenure.stint.wasUnfit = true;
  }

  /** Returns a function that the caller has to call just before it ends the lease. */
  handedOut(actor: Holder, hold: Hold): (ending: NonNullable<Hold['ending']>) => void {
    const { stage } = this;
    const { lease } = hold;
    const what = `${actor.process.name} was handed ${lease.name}`;
    const tenure = this.tenures.on(lease.pod);
    stage.count(tenure?.stint.isOverflow ? 'overflow lease' : 'lease', lease.name);
    if (tenure?.actor !== actor || tenure.hold) {
      stage.violate(
        'exclusive',
        `${what} on ${tenure?.hold ? 'a claim that has a caller' : "another's claim"}.`,
      );
      return () => {};
    }
    tenure.hold = hold;

    const holds = tenure.stint.tenures.flatMap((each) => each.hold ?? []);
    if (holds.slice(1).some(({ key }) => key !== holds[0]!.lease.key)) {
      stage.violate('exclusive', `${what}, and so was another caller, with no release and no shared key.`);
    }
    if (hold.key !== undefined && hold.key !== lease.key)
      stage.violate('exclusive', `${what} under another key.`);
    if (
      !isWarm(tenure.stint.original) ||
      !isReachable(tenure.stint.isOverflow ? lease.pod : tenure.patched)
    ) {
      stage.violate('warm', `${what}, which was not warm when it was claimed.`);
    }
    if (this.pools.isUnreleased(lease.pod)) {
      stage.violate('released image', `${what}, whose image the paused Deployment has not rolled out.`);
    }
    if (actor.oldRelease !== '0.1.0') this.#expectNotKnownGone(tenure, what);

    const onLoss = () => this.#told(tenure, hold);
    if (lease.signal.aborted) onLoss();
    else lease.signal.addEventListener('abort', onLoss);
    return (ending) => {
      if (hold.ending || lease.signal.aborted) return;
      this.#expectNoOverdueNews(tenure);
      hold.ending = ending;
      stage.count(ending, lease.name);
      if (ending === 'discard' && !hasReplicaSet(lease.pod) && actor.oldRelease !== '0.1.0')
        this.#expectDelete(tenure);
    };
  }

  /** A pod can go while the claim's reply is on its way. That is no fault unless the client could have known. */
  #expectNotKnownGone(tenure: Tenure, what: string) {
    const { stage } = this;
    const { lostAt, seenGoneAt = Infinity, renewedAt, claim } = tenure;
    if (lostAt === undefined) return;
    if (seenGoneAt < stage.now)
      stage.violate('not gone', `${what} after its watch had reported the deletion.`);
    if (stage.now - renewedAt >= (claim.ttlMs ?? Infinity)) {
      stage.violate(
        'not gone',
        `${what}, which is gone, ${stage.now - renewedAt} ms after its last renewal.`,
      );
    }
    if (this.#unawareMs(tenure) > TOLD_WITHIN_MS)
      stage.violate('not gone', `${what}, which was lost at ${lostAt} ms.`);
  }

  #told(tenure: Tenure, hold: Hold) {
    const { stage } = this;
    const { name, signal } = hold.lease;
    const error = signal.reason as LeaseLostError;
    if (error?.code !== 'LEASE_LOST')
      return stage.violate('told', `The lease on ${name} aborted with ${error}.`);
    const { reason } = error;
    stage.count(`lost: ${reason}`, name);
    if (hold.ending) return;
    this.#expectNoOverdueNews(tenure);
    if (reason !== 'closed' && reason !== 'aborted' && tenure.lostAt === undefined) {
      stage.violate('told', `The holder of ${name} was told "${reason}", but nothing has happened to it.`);
    }
    const { mayBeOwnSurplus, wasDeleted, tenures } = tenure.stint;
    const wentWithOwner = this.pools.deleted.has(tenures.at(-1)!.claim.owner ?? '');
    if (mayBeOwnSurplus && !wasDeleted && !wentWithOwner) {
      stage.violate(
        'no own loss',
        `The ReplicaSet deleted ${name}, for a surplus that this library had made.`,
      );
    }
    hold.ending = reason === 'closed' && hold.outlivesClient ? 'detach' : 'discard';
  }

  #unawareMs({ lostAt = Infinity, actor }: Tenure) {
    return this.stage.now - Math.max(lostAt, actor.machine.troubledUntil);
  }

  #expectNoOverdueNews(tenure: Tenure) {
    const unawareMs = this.#unawareMs(tenure);
    if (unawareMs <= TOLD_WITHIN_MS) return;
    const { actor, patched } = tenure;
    this.stage.violate(
      'told',
      `${actor.process.name} lost ${patched.metadata.name}, and was not told for ${unawareMs} ms.`,
    );
  }

  /** A fault of the watch alone is no reason to put off a delete. */
  #expectDelete(tenure: Tenure) {
    const { stage } = this;
    const { actor, patched } = tenure;
    const since = stage.now;
    stage.later(DELETED_WITHIN_MS, () => {
      const { cutOffUntil, lossyUntil } = actor.machine;
      const couldWrite =
        Math.max(cutOffUntil, lossyUntil, stage.outageUntil) < since && !actor.process.crashed;
      if (!couldWrite || this.tenures.live.get(patched.metadata.uid) !== tenure) return;
      stage.violate(
        'no leak',
        `${actor.process.name} discarded ${patched.metadata.name} at ${since} ms, and has not deleted it.`,
      );
    });
  }
}
