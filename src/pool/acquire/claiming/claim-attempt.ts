// One claim on one version of one pod. The pod's next version settles it, whether the reply or the watch brings that:
// the claim is won if that version carries its token. A patch with no reply may still land, so the same patch is sent
// again while the caller waits, and the pod is followed even after the caller has gone.
import createDebug from 'debug';
import { randomUUID } from 'node:crypto';
import { onAbort } from '../../../model/async/time.js';
import { messageOf, PodOpsError } from '../../../model/errors.js';
import type { MetadataChange } from '../../../model/pod-ops.js';
import type { Pod } from '../../../model/pod.js';
import { isSpoiled, wasAltered } from '../../cache/admission.js';
import { isClaimed, type CachedPod } from '../../cache/cached-pod.js';
import { claimPatch } from '../../claim/claim-patches.js';
import type { ClaimOptions } from '../../config/call-options.js';
import type { LeaseLayer } from '../../lease/layer.js';
import type { LeaseState } from '../../lease/lease-state.js';
import { overlap } from '../../runtime/overlap.js';
import { isNonRetryable } from '../../runtime/retry.js';

const debug = createDebug('kube-idle-pool:claim');

/** A little over the 10 s for which a webhook may hold a write by default. */
const SEND_AGAIN_MS = 11_000;

interface RunOptions {
  /** Stops the retries but never a request, so a caller that has aborted may still get a lease, and has to end it. */
  readonly signal: AbortSignal;
  /** Runs if the client closes with the outcome unknown. */
  readonly bumpVersion: (pod: Pod) => void;
  /** Says whether to reject with a failure that could be retried. */
  readonly shouldMoveOn?: (error: unknown) => boolean;
}

export class ClaimAttempt {
  readonly #deps: LeaseLayer;
  readonly #target: CachedPod;
  readonly #token = randomUUID();
  readonly #patch: MetadataChange;
  readonly #sentAt = performance.now();
  #isSettled = false;
  /** Whether a request has failed in a way that leaves its outcome unknown. */
  #mayLand = false;

  constructor(deps: LeaseLayer, target: CachedPod, claimOptions: ClaimOptions | undefined) {
    this.#deps = deps;
    this.#target = target;
    const keepOwner = deps.resyncGuard.mustKeepOwner(target.pod);
    this.#patch = claimPatch(deps.settings, target, { token: this.#token, claimOptions, keepOwner });
  }

  /** Resolves with `undefined` if the pod changed first. */
  run({ signal, bumpVersion, shouldMoveOn }: RunOptions): Promise<LeaseState | undefined> {
    const { settings, cache, retrier, tasks, events, closing } = this.#deps;
    const { pod } = this.#target;
    let isAbandoned = false;
    let cancelBump: (() => void) | undefined;

    return new Promise((resolve, reject) => {
      const unfollow = cache.onNextChange(pod.metadata.uid, () => {
        this.#isSettled = true;
        cancelBump?.();
        const next = cache.get(pod.metadata.uid);
        const isDoubtful = next !== undefined && isSpoiled(next, settings);
        const held = isDoubtful ? undefined : this.#leaseOn(next);
        debug('%s %s', held ? 'won' : 'missed', pod.metadata.name);
        if (isAbandoned) return held?.returnUnused();
        if (held) return resolve(held);
        const miss = (): void => {
          events.emit('conflict', pod);
          resolve(undefined);
        };
        // Only the reply can say whether this was someone else's write, or this claim as admission has altered it.
        if (isDoubtful) sending.then(miss, (error) => (wasAltered(error) ? reject(error) : miss()));
        else miss();
      });

      const sending = tasks.add(retrier.run(() => this.#send(signal), signal, shouldMoveOn));
      sending.catch((error: unknown) => {
        if (this.#isSettled) return;
        isAbandoned = true;
        reject(error);
        if (this.#mayLand) cancelBump = onAbort(closing, () => bumpVersion(pod));
        else unfollow();
      });
    });
  }

  #leaseOn(next: CachedPod | undefined): LeaseState | undefined {
    const { leases, stopped } = this.#deps;
    if (!isClaimed(next) || next.claim.token !== this.#token || stopped.aborted) return undefined;
    return leases.add(next, { sentAt: this.#sentAt, previous: this.#target.claim });
  }

  async #send(wanted: AbortSignal): Promise<void> {
    const { writer, stopped } = this.#deps;
    const { pod } = this.#target;
    const write = (signal: AbortSignal): Promise<boolean> => writer.writeAt(pod, this.#patch, signal);
    const mayRepeat = (): boolean => !this.#isSettled && !wanted.aborted && (this.#mayLand = true);
    try {
      if (!this.#isSettled) await overlap(write, { everyMs: SEND_AGAIN_MS, signal: stopped, mayRepeat });
      if (!this.#isSettled) throw new PodOpsError('The reply to a claim did not show a newer version.');
    } catch (error) {
      if (this.#isSettled && !wasAltered(error)) return;
      debug('no outcome for %s: %s', pod.metadata.name, messageOf(error));
      this.#mayLand ||= !isNonRetryable(error);
      throw error;
    }
  }
}
