// Follows the surplus claims of every client. A ReplicaSet deletes a booting pod before a Ready one, whatever their
// costs, so a surplus claim that is still there may mean that the ReplicaSet has picked a booting pod instead. A pod
// that becomes Ready is therefore kept from callers until the surplus claims of that moment are gone, or the
// ReplicaSet is quiet. An autoscaler's marks count in the same way.
import { Listeners } from '../../model/async/listeners.js';
import { nextCall } from '../../model/async/time.js';
import { controllerOf, isRetiring, isTerminating, isWarm } from '../../model/pod-health.js';
import type { Pod } from '../../model/pod.js';
import type { CacheLayer } from '../cache/layer.js';
import type { PodChange } from '../cache/pod-cache.js';
import { unmarkPatch } from '../claim/surplus-patches.js';
import { detached } from '../runtime/detached.js';
import type { ClaimWriter } from './claim-writer.js';

/** A ReplicaSet that has deleted nothing for this long has no delete left to make. */
const QUIET_MS = 2000;
/** A ReplicaSet that is well creates a claimed pod's replacement within this time. */
const REPLACEMENT_MS = 250;

export class SurplusGuard {
  /** Whether a ReplicaSet has owned any of the pool's pods. A pool of bare pods never has a surplus. */
  hasSeenReplicaSet = false;

  readonly #deps: CacheLayer;
  readonly #claimWriter: ClaimWriter;
  /** The uids of the pods that have a surplus claim or an autoscaler's mark. */
  readonly #marked = new Set<string>();
  /** When the ReplicaSet last deleted a pod, or a new surplus claim showed that it is about to pick one. */
  #lastActiveAt = -Infinity;
  /** When a pod was last claimed, unless a new pod has appeared since. */
  #unreplacedAt = -Infinity;
  readonly #newPods = new Listeners();

  constructor(deps: CacheLayer, claimWriter: ClaimWriter) {
    this.#deps = deps;
    this.#claimWriter = claimWriter;
    deps.cache.onChange((change) => this.#observe(change));
  }

  /** The pods that the ReplicaSet has been told to delete first. */
  marked(): Pod[] {
    return Array.from(this.#marked, (uid) => this.#deps.cache.get(uid)!.pod);
  }

  /** The best pod to give up for a released one is its replacement, so a claim that is undone at once waits for that. */
  async awaitReplacement(): Promise<void> {
    const waitMs = this.#unreplacedAt + REPLACEMENT_MS - performance.now();
    if (waitMs > 0) await nextCall(this.#newPods.add, waitMs);
  }

  /** Removes this client's surplus claim, if its pod is still there once the ReplicaSet has been quiet for a while. */
  clearWhenSafe(token: string): void {
    const { cache, tasks, warn } = this.#deps;
    for (const { claim } of cache.withKey(token)) {
      detached(() => void tasks.add(this.#clear(claim.uid, token)).catch(warn));
    }
  }

  async #clear(uid: string, token: string): Promise<void> {
    const isOwn = (): boolean => Boolean(this.#claimWriter.own({ uid, token }));
    await this.#awaitQuiet(uid, isOwn, performance.now());
    if (!isOwn() || this.#deps.stopped.aborted) return;
    await this.#claimWriter.persist({ uid, token }, (own) => unmarkPatch(own.pod, own.claim));
  }

  /** Keeps a pod from callers until the ReplicaSet can no longer delete it in place of these marked ones. */
  async #holdBack(uid: string, marked: readonly string[]): Promise<void> {
    const [unreserve, since] = [this.#deps.cache.reserve(uid), performance.now()];
    for (const other of marked) await this.#awaitQuiet(other, () => this.#marked.has(other), since);
    unreserve();
  }

  /** Waits for as long as the pod is marked, but only until the ReplicaSet has been seen to be quiet after `since`. */
  async #awaitQuiet(uid: string, isMarked: () => boolean, since: number): Promise<void> {
    const { cache, reflector, resyncGuard, stopped } = this.#deps;
    while (isMarked() && !stopped.aborted) {
      if (!reflector.connected || resyncGuard.isAfterOutage) since = performance.now();
      const waitMs = Math.max(since, this.#lastActiveAt) + QUIET_MS - performance.now();
      if (waitMs <= 0) return;
      await cache.changed(uid, waitMs, stopped);
    }
  }

  #observe({ uid, before, after, pod }: PodChange): void {
    const { cache } = this.#deps;
    const wasMember = before && before.state !== 'busy' && !isTerminating(before.pod);
    if (wasMember && (!after || isTerminating(pod))) this.#lastActiveAt = performance.now();
    if (wasMember && after?.state === 'busy') this.#unreplacedAt = performance.now();
    if (!before && after?.state !== 'busy') {
      this.#unreplacedAt = -Infinity;
      this.#newPods.notify();
    }
    this.hasSeenReplicaSet ||= after?.state !== 'busy' && controllerOf(pod) !== undefined;

    const isMarked =
      after !== undefined && (after.claim?.surplus || (isRetiring(pod) && !isTerminating(pod)));
    if (isMarked && !this.#marked.has(uid)) this.#lastActiveAt = performance.now();
    if (isMarked) this.#marked.add(uid);
    else this.#marked.delete(uid);

    if (this.#marked.size === 0 || !after || !isWarm(pod) || (before && isWarm(before.pod))) return;
    // An autoscaler marks the pods that are there already, so its marks concern only a sibling that was seen to boot.
    const siblings = this.marked()
      .filter((other) => other !== pod && controllerOf(other)?.uid === controllerOf(pod)?.uid)
      .map(({ metadata }) => metadata.uid)
      .filter((other) => (before && controllerOf(pod)) || cache.get(other)!.claim?.surplus);
    if (siblings.length > 0) void this.#holdBack(uid, siblings);
  }
}
