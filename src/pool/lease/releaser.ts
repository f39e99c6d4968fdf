// Hands a pod back to its ReplicaSet, which is then one over its count. The ReplicaSet picks a pod to delete, and
// deletes it a little later even if it has been claimed meanwhile. So a release first decides which pod that will be,
// by putting a surplus claim on it, and no pod is handed out while the ReplicaSet may have picked it.
import { randomUUID } from 'node:crypto';
import { withDeadline } from '../../model/async/time.js';
import { PodOpsError, statusOf } from '../../model/errors.js';
import { controllerOf, deletionCostOf, isTerminating, isWarm, stageOf } from '../../model/pod-health.js';
import type { Pod } from '../../model/pod.js';
import { isIdle, type CachedPod, type ClaimedPod } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import type { Write } from '../cache/pod-writer.js';
import { releasePatch } from '../claim/claim-patches.js';
import type { Claim } from '../claim/claim-record.js';
import { surplusPatch } from '../claim/surplus-patches.js';
import { END_PATIENCE_MS, type ClaimWriter, type Decision } from './claim-writer.js';
import { damageOf } from './loss.js';
import type { SurplusGuard } from './surplus-guard.js';

const LOWEST_COST = -(2 ** 31);

interface Deps extends CacheLayer {
  readonly claimWriter: ClaimWriter;
  readonly surplusGuard: SurplusGuard;
}

/** Whether a ReplicaSet would delete `a` before `b`, given equal costs: it is less far in its boot, or younger. */
function goesBefore(a: Pod, b: Pod): boolean {
  const [stage, other] = [stageOf(a), stageOf(b)];
  if (stage !== other) return stage < other;
  return (a.metadata.creationTimestamp ?? '') >= (b.metadata.creationTimestamp ?? '');
}

export class Releaser {
  readonly #deps: Deps;
  /** Where OwnerReferencesPermissionEnforcement is on, setting that field needs more than the documented Role. */
  #mayBlockOwnerDeletion = true;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Says whether the pod went back to the pool. If not, the caller deletes it. `isUnused` says that no caller had it. */
  async release({ pod, claim }: Pick<ClaimedPod, 'pod' | 'claim'>, isUnused: boolean): Promise<boolean> {
    const { cache, claimWriter, surplusGuard, stopped } = this.#deps;
    if (isUnused) await surplusGuard.awaitReplacement();
    const own = claimWriter.own(claim);
    if (!own || !this.#isFit(own)) return false;

    const late = (): Error =>
      new PodOpsError(`Pod ${pod.metadata.name} could not be handed back in time, so it is discarded.`);
    const token = randomUUID();
    try {
      // No caller waits for an unused pod to go back, so the tries go on until a reaper could take it.
      const timeoutMs = Math.max(END_PATIENCE_MS, isUnused ? (own.claim.ttlMs ?? Infinity) : 0);
      const limits = { timeoutMs, late, signals: [stopped] };
      if (await withDeadline(limits, (signal) => this.#handBack(own, token, signal))) return true;
      // The patch may have landed without a reply.
      const latest = cache.get(claim.uid);
      return latest !== undefined && !isTerminating(latest.pod) && latest.claim?.key !== claim.key;
    } finally {
      surplusGuard.clearWhenSafe(token);
    }
  }

  #isFit({ pod, claim }: ClaimedPod): boolean {
    return !claim.overflow && isWarm(pod) && !damageOf(pod, claim, this.#deps.settings.container);
  }

  async #handBack({ pod, claim }: ClaimedPod, token: string, signal: AbortSignal): Promise<boolean> {
    const { claimWriter, surplusGuard } = this.#deps;
    const replicaSet = claim.restore.ownerReferences?.find(({ controller }) => controller)?.uid;
    const makesSurplus = replicaSet !== undefined && surplusGuard.hasSeenReplicaSet;
    // With no other pod to mark, the released one takes the surplus claim itself.
    const marksItself = makesSurplus && !(await this.#markVictim(pod, replicaSet, token, signal));
    const decide: Decision = (own) => {
      if (!this.#isFit(own)) return undefined;
      const patch = releasePatch(own.pod, this.#restorable(own.claim));
      return marksItself ? surplusPatch(own.pod, { token, cost: this.#costBelow([own.pod]) }, patch) : patch;
    };
    try {
      return await claimWriter.persist(claim, decide, signal);
    } catch (error) {
      if (statusOf(error) !== 403 || !/blockOwnerDeletion/.test((error as Error).message)) throw error;
      this.#mayBlockOwnerDeletion = false;
      return claimWriter.persist(claim, decide, signal);
    }
  }

  #restorable(claim: Claim): Claim {
    if (this.#mayBlockOwnerDeletion) return claim;
    const ownerReferences =
      claim.restore.ownerReferences?.map(({ blockOwnerDeletion, ...owner }) => owner) ?? null;
    return { ...claim, restore: { ...claim.restore, ownerReferences } };
  }

  /** Below every surplus claim's too, so that an older one can be cleared while a newer one is still needed. */
  #costBelow(pods: readonly Pod[]): number {
    const rivals = [...pods, ...this.#deps.surplusGuard.marked()];
    return Math.max(
      rivals.reduce((lowest, pod) => Math.min(lowest, deletionCostOf(pod)), 0) - 1,
      LOWEST_COST,
    );
  }

  /** Puts a surplus claim on the pod that the ReplicaSet would delete anyway, and says whether there was one. */
  async #markVictim(released: Pod, replicaSet: string, token: string, signal: AbortSignal): Promise<boolean> {
    const { cache, writer, retrier, cleanups } = this.#deps;
    for (;;) {
      const members = [...cache.inState('ready'), ...cache.inState('starting')]
        .map(({ pod }) => pod)
        .filter((pod) => controllerOf(pod)?.uid === replicaSet);
      const candidates = members.filter(({ metadata }) => !cache.isReserved(metadata.uid));
      if (candidates.length === 0) return false;
      const { uid } = candidates.reduce((first, pod) => (goesBefore(pod, first) ? pod : first)).metadata;
      const mark = { token, cost: this.#costBelow([released, ...members]) };
      const decide = (latest: CachedPod): Write | undefined =>
        isIdle(latest) ? surplusPatch(latest.pod, mark) : undefined;
      const marking = retrier.run(() => cleanups(() => writer.writeAtLatest(uid, decide, signal)), signal);
      if ((await marking.finally(cache.reserve(uid))) || cache.withKey(token).length > 0) return true;
    }
  }
}
