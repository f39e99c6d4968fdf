// The judge. It sees each write as it lands and each lease as a caller gets it, and holds them against the guarantees.
// A reply can arrive long after its pod has moved on, so leases are ordered by the writes that won them, not by time.
import { LeaseLostError } from '../../src/model/errors.js';
import type { Lease } from '../../src/model/lease.js';
import type { Pod } from '../../src/model/pod.js';
import {
  claimOn,
  hasDied,
  inPool,
  isIdle,
  isOnlyMarked,
  isReachable,
  isReady,
  type Claim,
} from './evidence.js';
import type { Actor, Stage } from './stage.js';

/** How long an untroubled holder may go without hearing of a loss: the watch's longest back-off, and a little. */
const TOLD_WITHIN_MS = 7000;

/** A pod's time out of the pool, from its claim to its release or deletion. */
interface Stint {
  /** The version that the first claim patched. */
  readonly original: Pod;
  readonly tenures: Tenure[];
  /** It has shared its key with a pod that was claimed before it. */
  isJuniorTwin: boolean;
}

/** One token's time on a pod. */
interface Tenure {
  readonly stint: Stint;
  readonly actor: Actor;
  /** The version that its claim patched. */
  readonly patched: Pod;
  claim: Claim;
  /** By the true clock. */
  renewedAt: number;
  lostAt?: number;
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

export class Ledger {
  readonly #tenures = new Map<string, Tenure>();
  /** The present tenure of each claimed pod that is not being deleted, by uid. */
  readonly #live = new Map<string, Tenure>();

  constructor(private readonly stage: Stage) {}

  live(): readonly Tenure[] {
    return [...this.#live.values()];
  }

  patched(actor: Actor, before: Pod, after: Pod) {
    const { stage } = this;
    const { name, uid } = before.metadata;
    const [old, claim] = [claimOn(before), claimOn(after)];
    const previous = old && this.#tenures.get(old.token);
    if (!inPool(before) || !(previous || isIdle(before))) {
      return stage.violate('contained', `${actor.process.name} patched ${name}, which is not the pool's.`);
    }
    if (isOnlyMarked(before, after)) return;
    if (!claim) return this.#returned(actor, previous, after);

    if (previous?.claim.token === claim.token) {
      if (previous.actor !== actor)
        stage.violate('exclusive', `${actor.process.name} renewed another's ${name}.`);
      Object.assign(previous, { claim, renewedAt: stage.now });
    } else {
      const stint = previous?.stint ?? { original: before, tenures: [], isJuniorTwin: false };
      const tenure = { stint, actor, patched: before, claim, renewedAt: stage.now };
      if (previous) previous.lostAt ??= stage.now;
      stint.tenures.push(tenure);
      this.#tenures.set(claim.token, tenure);
      this.#live.set(uid, tenure);
      stage.count(previous ? 'takeover' : 'claim', name);
    }
    this.#findTwins(uid);
    this.changed(after);
  }

  deleted(actor: Actor, pod: Pod) {
    const { stage } = this;
    const what = `${actor.process.name} deleted ${pod.metadata.name}`;
    const tenure = this.#tenures.get(claimOn(pod)?.token ?? '');
    if (!tenure) return stage.violate('contained', `${what}, which carries no claim.`);
    if (pod.metadata.deletionTimestamp || hasDied(pod, tenure.stint.original)) return;
    if (tenure.actor === actor && this.#isUnwanted(tenure)) return;
    if (tenure.stint.isJuniorTwin) return stage.count('twin deleted', pod.metadata.name);

    const { process, machine } = tenure.actor;
    const { hold, renewedAt } = tenure;
    const { ttlMs = Infinity } = tenure.claim;
    const whose = `${what} ${stage.now - renewedAt} ms after ${process.name} last wrote its claim`;
    if (stage.now - renewedAt < ttlMs) return stage.violate('not reaped', `${whose}, whose TTL is ${ttlMs}.`);
    const isHeld = hold && !hold.ending && !hold.lease.signal.aborted && !process.crashed;
    const cutOffUntil = Math.max(machine.cutOffUntil, actor.isCronJob ? stage.outageUntil : -Infinity);
    if (isHeld && cutOffUntil < renewedAt) {
      return stage.violate('not reaped', `${whose}, although that holder is live and connected.`);
    }
    stage.count(actor.isCronJob ? 'reaped by reap()' : 'reaped', pod.metadata.name);
  }

  /** Notes a loss, whoever caused it. */
  changed({ metadata: { namespace, name, uid } }: Pod) {
    const tenure = this.#live.get(uid);
    if (!tenure) return;
    const pod = this.stage.fake.pod(`${namespace}/${name}`);
    const isGone = pod?.metadata.uid !== uid || Boolean(pod.metadata.deletionTimestamp);
    if (isGone) this.#live.delete(uid);
    if (isGone || hasDied(pod, tenure.stint.original)) tenure.lostAt ??= this.stage.now;
  }

  /** Returns what the caller has to call just before it ends the lease. */
  handedOut(actor: Actor, hold: Hold): (ending: Hold['ending']) => void {
    const { stage } = this;
    const { lease } = hold;
    const what = `${actor.process.name} was handed ${lease.name}`;
    stage.count('lease', lease.name);
    const tenure = this.#tenures.get(claimOn(lease.pod)?.token ?? '');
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
    const { original } = tenure.stint;
    if (!isReady(original) || !isReachable(original) || !isReachable(tenure.patched)) {
      stage.violate('warm', `${what}, which was not warm when it was claimed.`);
    }

    const onLoss = () => this.#told(tenure, hold);
    if (lease.signal.aborted) onLoss();
    else lease.signal.addEventListener('abort', onLoss);
    return (ending) => {
      if (hold.ending || lease.signal.aborted) return;
      this.#expectNoOverdueNews(tenure, hold);
      hold.ending = ending;
      stage.count(ending!, lease.name);
    };
  }

  #told(tenure: Tenure, hold: Hold) {
    const { name, signal } = hold.lease;
    if (!(signal.reason instanceof LeaseLostError)) {
      return this.stage.violate('told', `The lease on ${name} aborted with ${signal.reason}.`);
    }
    const { reason } = signal.reason;
    this.stage.count(`lost: ${reason}`, name);
    if (hold.ending) return;
    this.#expectNoOverdueNews(tenure, hold);
    if (reason !== 'closed' && reason !== 'aborted' && tenure.lostAt === undefined) {
      this.stage.violate(
        'told',
        `The holder of ${name} was told "${reason}", but nothing has happened to it.`,
      );
    }
    hold.ending = reason === 'closed' && hold.outlivesClient ? 'detach' : 'discard';
  }

  #expectNoOverdueNews({ lostAt = Infinity, actor }: Tenure, { lease }: Hold) {
    const unawareMs = this.stage.now - Math.max(lostAt, actor.machine.troubledUntil);
    if (unawareMs <= TOLD_WITHIN_MS) return;
    this.stage.violate(
      'told',
      `${actor.process.name} lost ${lease.name}, and was not told for ${unawareMs} ms.`,
    );
  }

  /** A takeover that reached no caller still has an earlier caller's work in its pod. */
  #isUnwanted({ hold, stint }: Tenure) {
    return hold
      ? hold.ending === 'discard' || hold.ending === 'release'
      : !stint.tenures.some((each) => each.hold);
  }

  #returned(actor: Actor, tenure: Tenure | undefined, pod: Pod) {
    const { name, uid, labels } = pod.metadata;
    const what = `${actor.process.name} put ${name} back`;
    const isUnused = !tenure?.stint.tenures.some(({ hold }) => hold);
    if (tenure?.actor !== actor || !(isUnused || tenure.hold?.ending === 'release')) {
      return this.stage.violate('exclusive', `${what}, though its holder did not call release().`);
    }
    const sorted = (map = {}) => JSON.stringify(Object.entries(map).sort());
    if (sorted(labels) !== sorted(tenure.stint.original.metadata.labels)) {
      this.stage.violate('well-behaved', `${what} with the labels ${sorted(labels)}.`);
    }
    tenure.lostAt ??= this.stage.now;
    this.#live.delete(uid);
    this.stage.count('returned', name);
  }

  /** Only the junior of two pods under one key may be deleted for it, so one of them always stays. */
  #findTwins(uid: string) {
    const key = this.#live.get(uid)?.claim.key;
    const seniority = ({ claim, patched }: Tenure) => claim.claimedAt + patched.metadata.uid;
    const twins = this.live().filter(({ claim }) => claim.key === key);
    twins.sort((a, b) => (seniority(a) < seniority(b) ? -1 : 1));
    for (const { stint } of twins.slice(1)) stint.isJuniorTwin = true;
  }
}
