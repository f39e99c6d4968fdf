// Checks that no client keeps a pool from serving: by stalling its ReplicaSet, or by leaving marks on its idle pods.
import type { Pod } from '../../../src/model/pod.js';
import type { Pools } from '../scenario/pools.js';
import type { Stage } from '../stage.js';
import { claimOn, hasAutoscalerMark, hasReplicaSet } from './evidence.js';
import type { Holder } from './tenures.js';

/** How long an autoscaler with no fault may keep the marks of a scale-down that was refused. */
const MARKS_CLEARED_WITHIN_MS = 3000;

export class RefillChecks {
  /** A ReplicaSet has lost a pod that it had not seen yet, so it may never refill. */
  mayBeStalled = false;
  /** The uids of the pods that a ReplicaSet created while its watch was down. */
  readonly #unseen = new Set<string>();
  /** The autoscalers' marks that stand, by the pod's uid. */
  readonly #marks = new Map<string, { actor: Holder; name: string }>();

  constructor(
    private readonly stage: Stage,
    private readonly pools: Pools,
  ) {}

  get #isSilenced() {
    return this.stage.now < this.pools.restart.silentUntil;
  }

  /** Follows every change of a pod, whoever made it. */
  changed(pod: Pod, isNew: boolean) {
    const { uid, deletionTimestamp } = pod.metadata;
    if (deletionTimestamp || !hasAutoscalerMark(pod)) this.#marks.delete(uid);
    if (!this.#isSilenced) return this.#unseen.clear();
    if (isNew && hasReplicaSet(pod)) this.#unseen.add(uid);
    if (this.#unseen.has(uid) && (deletionTimestamp || !hasReplicaSet(pod))) this.mayBeStalled = true;
  }

  /** `after` is absent for a delete. */
  wrote(actor: Holder, before: Pod, after?: Pod) {
    const { uid, name, deletionTimestamp } = before.metadata;
    if (after && hasAutoscalerMark(after) && !hasAutoscalerMark(before))
      this.#marks.set(uid, { actor, name });

    const takesAway = hasReplicaSet(before) && !deletionTimestamp && !(after && hasReplicaSet(after));
    if (!takesAway || !this.#isSilenced || !this.#unseen.has(uid)) return;
    // docs/internals/claims.md lists these exceptions.
    if (actor.oldRelease === '0.1.0' || actor.isClosing || (after && claimOn(after)?.owner)) return;
    const { process, machine } = actor;
    const mayHaveMissedRestart = Math.max(process.pausedUntil, machine.mutedUntil) > this.pools.restart.at;
    if (mayHaveMissedRestart) return;
    const what = `${process.name} ${after ? 'disowned' : 'deleted'} ${name}`;
    this.stage.violate('refills', `${what}, which its ReplicaSet has created and not yet seen.`);
  }

  scaleThrottled(actor: Holder) {
    const { stage } = this;
    const since = stage.now;
    const own = [...this.#marks].filter(([, mark]) => mark.actor === actor);
    stage.later(MARKS_CLEARED_WITHIN_MS, () => {
      // An earlier fault may have left marks of a step whose outcome was unknown. Those have to stay.
      if (actor.machine.troubledUntil > 0 || actor.process.crashed || actor.isClosing) return;
      const [, mark] = own.find(([uid, each]) => this.#marks.get(uid) === each) ?? [];
      if (!mark) return;
      stage.violate(
        'refills',
        `${actor.process.name} still marks ${mark.name} for a scale-down refused at ${since} ms.`,
      );
    });
  }
}
