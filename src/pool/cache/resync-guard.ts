// After an API server restart, a ReplicaSet can create pods while its own watch is still down, and it creates no more
// until it has seen them. If one is disowned or deleted first, the ReplicaSet waits for ever and the pool stays empty.
//
// So a client that may be in that position leaves the owner reference on the pods that it claims, until it has seen
// the ReplicaSet let go of one. And no client deletes a claimed pod that still has that reference.
import { afterUnref, onAbort } from '../../model/async/time.js';
import { controllerOf, isFinished, isTerminating } from '../../model/pod-health.js';
import type { Pod } from '../../model/pod.js';
import { retirePatch } from '../claim/claim-patches.js';
import type { Basics } from '../config/basics.js';
import type { CachedPod, ClaimedPod } from './cached-pod.js';
import type { PodCache, PodChange } from './pod-cache.js';
import type { Write } from './pod-writer.js';
import type { Reflector } from './reflector.js';

/** The controller manager waits at most 60 s between tries to watch again. */
export const MAX_RESYNC_MS = 75_000;
/** A client that is closing cannot wait that long. This is ample for a ReplicaSet whose watch is up. */
const PATIENCE_AT_CLOSE_MS = 2000;
/** With no outage to explain it, a ReplicaSet that keeps a claimed pod for this long probably has a wrong selector. */
const WARN_AFTER_MS = 10_000;

interface Deps extends Basics {
  readonly cache: PodCache;
  readonly reflector: Reflector;
}

/** Whether the pod is claimed and its ReplicaSet has yet to let go of it. */
export function isStillOwned(cached: CachedPod | undefined): boolean {
  const { pod, claim } = cached ?? {};
  return Boolean(pod && claim && !claim.owner && !claim.surplus && controllerOf(pod)?.kind === 'ReplicaSet');
}

export class ResyncGuard {
  readonly #deps: Deps;
  /** Why the ReplicaSet's watch may be down. A new client cannot know what happened just before it started. */
  #doubt: 'new client' | 'outage' | undefined = 'new client';
  /** When the client first connected, or came back from the last outage. It is absent until then. */
  #connectedAt?: number;
  /** When the ReplicaSet last showed that its watch is up. */
  #provedAt = -Infinity;
  /** When each pod was first seen to be claimed with its owner reference on. */
  readonly #ownedSince = new Map<string, number>();
  #cancelWarning?: () => void;
  /** False once the client has warned or closed, or has seen the ReplicaSet let go of a pod, which proves its selector. */
  #mayWarn = true;

  constructor(deps: Deps) {
    this.#deps = deps;
    const { cache, reflector } = deps;
    reflector.onChange(() => {
      if (reflector.isDown) [this.#doubt, this.#connectedAt] = ['outage', undefined];
      else if (reflector.connected) this.#connectedAt ??= performance.now();
    });
    cache.onChange((change) => this.#observe(change));
    onAbort(deps.closing, () => this.#stopWarning());
  }

  /** Whether a claim on this pod has to leave its owner reference on. That costs the ReplicaSet a request. */
  mustKeepOwner(pod: Pod): boolean {
    // A ReplicaSet has seen any pod that has been Ready for longer than its watch can be down.
    const ready = pod.status?.conditions?.find(({ type }) => type === 'Ready');
    const isOld = this.#deps.cache.serverNow() - Date.parse(ready?.lastTransitionTime ?? '') > MAX_RESYNC_MS;
    return this.#doubtfulForMs > 0 && !isOld;
  }

  /** Whether this client has seen an outage, and not yet seen the ReplicaSet act since. */
  get isAfterOutage(): boolean {
    return this.#doubt === 'outage' && this.#remainingMs(-Infinity) > 0;
  }

  /** How much longer the pod may have to wait for its delete. It is 0 once the pod may be deleted. */
  deferralMs(uid: string): number {
    const since = this.#ownedSince.get(uid);
    if (since === undefined) {
      const cached = this.#deps.cache.get(uid);
      return cached?.claim?.surplus && this.mustKeepOwner(cached.pod) ? this.#doubtfulForMs : 0;
    }
    if (!this.#deps.closing.aborted) return this.#remainingMs(since);
    return Math.max(0, since + PATIENCE_AT_CLOSE_MS - performance.now());
  }

  /** The write that gets rid of another holder's pod. If the delete has to wait, a reaper makes it later. */
  removalOf({ pod, claim }: ClaimedPod): Write {
    return this.deferralMs(claim.uid) > 0 ? retirePatch(pod, claim) : 'delete';
  }

  #stopWarning(): void {
    this.#mayWarn = false;
    this.#cancelWarning?.();
  }

  /** How much longer the ReplicaSet's watch may be down. */
  get #doubtfulForMs(): number {
    const { listedAt } = this.#deps.reflector;
    const afterListMs = listedAt > this.#provedAt ? listedAt + MAX_RESYNC_MS - performance.now() : 0;
    return Math.max(afterListMs, this.#doubt ? this.#remainingMs(-Infinity) : 0);
  }

  #remainingMs(since: number): number {
    const now = performance.now();
    return Math.max(0, Math.max(since, this.#connectedAt ?? now) + MAX_RESYNC_MS - now);
  }

  #observe({ uid, before, after, pod }: PodChange): void {
    if (!isStillOwned(after)) {
      const since = this.#ownedSince.get(uid) ?? -Infinity;
      this.#ownedSince.delete(uid);
      // The ReplicaSet may have let go of an earlier claim before the outage.
      const isRecent = since >= Math.max(this.#connectedAt ?? Infinity, this.#deps.reflector.listedAt);
      if (after?.claim && !controllerOf(pod) && isRecent) this.#trust();
    } else if (!before?.claim) {
      this.#ownedSince.set(uid, performance.now());
      if (this.#doubt === 'new client' && this.#mayWarn) this.#cancelWarning ??= this.#warnLater(uid);
    } else if (!controllerOf(before.pod)) this.#warn(after!);
  }

  /** The ReplicaSet's watch is back, so it has seen every pod. */
  #trust(): void {
    this.#ownedSince.clear();
    this.#doubt = undefined;
    this.#provedAt = performance.now();
    this.#stopWarning();
  }

  #warnLater(uid: string): () => void {
    return afterUnref(WARN_AFTER_MS, () => {
      this.#cancelWarning = undefined;
      if (this.#doubt === 'new client' && this.#ownedSince.has(uid)) this.#warn(this.#deps.cache.get(uid)!);
    });
  }

  #warn({ pod }: CachedPod): void {
    // A ReplicaSet ignores a pod that has failed or is being deleted, so it keeps one whatever its selector is.
    if (!this.#mayWarn || isFinished(pod) || isTerminating(pod)) return;
    this.#mayWarn = false;
    const { label, ready } = this.#deps.settings.state;
    this.#deps.warn(
      `ReplicaSet ${controllerOf(pod)?.name} has kept or taken back the claimed pod ${pod.metadata.name}, and starts ` +
        `no replacement. Add ${label}=${ready} to the Deployment's selector. If that has it, check the controller manager.`,
    );
  }
}
