// The writes that a holder makes to its own pod. Each goes only to a version that carries the holder's token, so no
// write, however late it lands, can touch the pod's next holder.
import { isClaimed, type CachedPod, type ClaimedPod } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import type { Write } from '../cache/pod-writer.js';
import { detachPatch, retirePatch } from '../claim/claim-patches.js';
import type { Claim } from '../claim/claim-record.js';
import { backoffMs } from '../runtime/retry.js';

/** How long the end of a lease keeps its caller waiting for an API server that does not answer. */
export const END_PATIENCE_MS = 5000;
/** While a delete waits for the ReplicaSet, the pod is read at these intervals, in case the watch is behind. */
const POLLING = { firstMs: 250, maxMs: 5000 };

/** Which claim a write is for. */
export type Ownership = Pick<Claim, 'uid' | 'token'>;

/** Chooses the write for the latest version of the holder's pod, or returns nothing if none is needed any more. */
export type Decision = (own: ClaimedPod) => Write | undefined;

export class ClaimWriter {
  readonly #deps: CacheLayer;

  constructor(deps: CacheLayer) {
    this.#deps = deps;
  }

  /** The pod, if the cache shows that it still carries this claim. */
  own({ uid, token }: Ownership): ClaimedPod | undefined {
    const latest = this.#deps.cache.get(uid);
    return isClaimed(latest) && latest.claim.token === token ? latest : undefined;
  }

  /** Makes one try, and says whether a write landed. */
  write({ uid, token }: Ownership, decide: Decision, signal: AbortSignal): Promise<boolean> {
    const ifOwn = (latest: CachedPod): Write | undefined =>
      isClaimed(latest) && latest.claim.token === token ? decide(latest) : undefined;
    return this.#deps.writer.writeAtLatest(uid, ifOwn, signal);
  }

  /** For a write that a caller is waiting for. The signal ends the retries, but not a request in flight. */
  amend(claim: Ownership, decide: Decision, signal: AbortSignal): Promise<boolean> {
    const { retrier, stopped } = this.#deps;
    return retrier.run(() => this.write(claim, decide, stopped), signal);
  }

  /** For a write in the background. It is retried until it lands, is refused or is no longer needed. */
  persist(claim: Ownership, decide: Decision, signal = this.#deps.stopped): Promise<boolean> {
    const { retrier, cleanups } = this.#deps;
    return retrier.run(() => cleanups(() => this.write(claim, decide, signal)), signal);
  }

  async delete(claim: Ownership): Promise<void> {
    if (this.#deps.resyncGuard.deferralMs(claim.uid) > 0) await this.#awaitReplicaSet(claim);
    await this.persist(claim, () => 'delete');
  }

  async detach(claim: Claim, ttlMs: number | undefined): Promise<void> {
    if (!claim.owner) await this.persist(claim, (own) => detachPatch(own.pod, own.claim, ttlMs));
  }

  /** Waits until the pod may be deleted. Its key is free for a new pod meanwhile. */
  async #awaitReplicaSet(claim: Ownership): Promise<void> {
    const { cache, writer, resyncGuard, cleanups, closing, stopped } = this.#deps;
    const deferralMs = (): number => (this.own(claim) ? resyncGuard.deferralMs(claim.uid) : 0);
    const look = async (): Promise<unknown> => {
      const own = this.own(claim);
      if (!own || deferralMs() === 0) return;
      const hasKey = own.claim.key !== claim.token;
      if (!hasKey) return writer.refresh(own.pod, stopped);
      return writer.writeAt(own.pod, retirePatch(own.pod, own.claim, claim.token), stopped);
    };
    for (let looks = 1; deferralMs() > 0; looks++) {
      stopped.throwIfAborted();
      // The next look, or the delete, reports a failure that lasts.
      await cleanups(look).catch(() => {});
      const waitMs = Math.min(backoffMs(POLLING, looks), deferralMs());
      if (waitMs > 0) await cache.changed(claim.uid, waitMs, closing.aborted ? stopped : closing);
    }
  }
}
