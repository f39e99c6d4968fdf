// Every write is guarded by the version of the pod that it was decided on. Whatever a reply shows goes into the cache,
// and only the cache says who holds a pod.
import { Listeners } from '../../model/async/listeners.js';
import { statusOf } from '../../model/errors.js';
import type { MetadataChange } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { Basics } from '../config/basics.js';
import { alteredError, alteredKeys, isEssential, isSpoiled } from './admission.js';
import { classify, type CachedPod } from './cached-pod.js';
import type { PodCache } from './pod-cache.js';
import type { ReplicaSetMonitor } from './replica-set-monitor.js';
import type { Retrier } from './retrier.js';

export type Write = MetadataChange | 'delete';

interface Deps extends Basics {
  readonly cache: PodCache;
  readonly retrier: Retrier;
  readonly replicaSet: ReplicaSetMonitor;
}

export class PodWriter {
  readonly #deps: Deps;
  readonly #deletes = new Listeners<string>();
  /** Calls back with a pod's uid when this client sends a delete for it. */
  readonly onDelete = this.#deletes.add;
  #hasWarnedOfAdmission = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Says whether the write landed. If it did not, the cache has moved past this version of the pod. */
  async writeAt(pod: Pod, write: Write, signal: AbortSignal): Promise<boolean> {
    const { podOps, cache } = this.#deps;
    const { namespace, name, uid } = pod.metadata;
    try {
      if (write === 'delete') await this.#delete(pod, signal);
      else this.takeStored(write, await podOps.patch({ namespace, name }, write, signal), pod);
      return true;
    } catch (error) {
      if (statusOf(error) === 404) cache.markGone(uid);
      else if (statusOf(error) !== 409) throw error;
      if (!cache.isPast(pod)) await this.refresh(pod, signal);
      if (cache.isPast(pod)) return false;
      // The server refused this version but has no newer one, so trying again at once would only spin.
      cache.markContradicted();
      throw error;
    }
  }

  /** Writes at the latest known version, and again after each conflict, until it lands or `decide` returns nothing. */
  async writeAtLatest(
    uid: string,
    decide: (latest: CachedPod) => Write | undefined,
    signal: AbortSignal,
  ): Promise<boolean> {
    for (;;) {
      const latest = this.#deps.cache.get(uid);
      const write = latest && decide(latest);
      if (!write) return false;
      signal.throwIfAborted();
      if (await this.writeAt(latest.pod, write, signal)) return true;
    }
  }

  /** For a pod that came from a list and not from the cache. Says whether it was still as listed, and so was deleted. */
  async deleteIfUnchanged(pod: Pod, signal: AbortSignal): Promise<boolean> {
    try {
      await this.#delete(pod, signal);
      return true;
    } catch (error) {
      if (statusOf(error) === 404 || statusOf(error) === 409) return false;
      throw error;
    }
  }

  /** Brings the cache up to date on one pod, without waiting for the watch. */
  async refresh(pod: Pod, signal: AbortSignal): Promise<void> {
    const { namespace, name, uid } = pod.metadata;
    const current = await this.#deps.podOps.get({ namespace, name }, signal);
    if (current?.metadata.uid === uid) this.#deps.cache.takeReply(current);
    else this.#deps.cache.markGone(uid);
  }

  /** Takes in the reply to a patch or a create. It throws if admission has altered anything that the pool depends on. */
  takeStored(sent: Pick<MetadataChange, 'labels' | 'annotations'>, stored: Pod, before?: Pod): void {
    const { settings, cache, retrier, tasks, cleanups, warn, stopped } = this.#deps;
    const isPodSpoiled = (pod: Pod): boolean => {
      const cached = cache.get(pod.metadata.uid);
      const isCurrent = cached?.pod.metadata.resourceVersion === pod.metadata.resourceVersion;
      return isSpoiled(isCurrent ? cached : classify(pod, settings), settings);
    };
    const altered = alteredKeys(sent, stored);
    cache.takeReply(stored);
    if (isPodSpoiled(stored) && !(before && isPodSpoiled(before))) {
      const decide = (latest: CachedPod): Write | undefined =>
        isSpoiled(latest, settings) ? 'delete' : undefined;
      const remove = (): Promise<boolean> => this.writeAtLatest(stored.metadata.uid, decide, stopped);
      tasks.add(retrier.run(() => cleanups(remove), stopped)).catch(warn);
      throw alteredError(stored, altered.length > 0 ? altered : ['the claim or its owner']);
    }
    if (altered.some((key) => isEssential(key, settings))) throw alteredError(stored, altered);
    if (altered.length === 0 || this.#hasWarnedOfAdmission) return;
    this.#hasWarnedOfAdmission = true;
    warn(alteredError(stored, altered));
  }

  /** With only the uid as its guard, a former holder's delete could hit the next holder's pod. */
  #delete({ metadata, spec }: Pod, signal: AbortSignal): Promise<void> {
    const { namespace, name, uid, resourceVersion } = metadata;
    const { settings, replicaSet } = this.#deps;
    const own = spec?.terminationGracePeriodSeconds ?? 30;
    // A pod can wake a stalled ReplicaSet only while it is terminating, so it gets a second even if it should have none.
    const gracePeriodSeconds =
      Math.min(own, settings.gracePeriodSeconds ?? own) || Number(replicaSet.isStalled);
    const guard = { uid, resourceVersion, ...(gracePeriodSeconds !== own && { gracePeriodSeconds }) };
    this.#deletes.notify(uid);
    return this.#deps.podOps.delete({ namespace, name }, guard, signal);
  }
}
