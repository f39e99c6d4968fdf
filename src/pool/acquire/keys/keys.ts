// Finds the pod that was claimed under a key, and takes it over with a new token, so that a pod never has two holders.
import { abortable } from '../../../model/async/time.js';
import type { ClaimedPod } from '../../cache/cached-pod.js';
import type { ClaimOptions } from '../../config/call-options.js';
import type { LeaseLayer } from '../../lease/layer.js';
import type { LeaseState } from '../../lease/lease-state.js';
import { damageOf } from '../../lease/loss.js';
import type { Claimer } from '../claiming/claimer.js';
import { KeyQueue } from './key-queue.js';

export interface KeyedCall {
  readonly key: string;
  readonly claimOptions?: ClaimOptions;
  /** The caller must not wait for a refill. */
  readonly noWait: boolean;
  readonly signal: AbortSignal;
  readonly claimNew: () => Promise<LeaseState | undefined>;
  /** Whether the call is waiting for an answer about its key, and not for its turn or for a pod. */
  isAsking?: boolean;
}

interface Deps extends LeaseLayer {
  readonly claimer: Claimer;
}

export class Keys {
  readonly #deps: Deps;
  readonly #queue = new KeyQueue();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Takes over the key's pod. If there is none, the result is that of `claimNew`. */
  obtain(call: KeyedCall): Promise<LeaseState | undefined> {
    const { settings, cache, reflector } = this.#deps;
    return this.#queue.run({ ...call, maxWaiters: settings.maxWaiters }, async (myTurn) => {
      await myTurn(call.signal);
      if (cache.version === undefined) await abortable(reflector.listed, call.signal);
      return this.#obtain(call);
    });
  }

  async #obtain(call: KeyedCall): Promise<LeaseState | undefined> {
    const { key, claimOptions, signal, claimNew } = call;
    const { cache } = this.#deps;
    for (;;) {
      signal.throwIfAborted();
      call.isAsking = true;
      if (cache.withKey(key).length === 0) await this.#askServer(key, signal);
      const [existing] = cache.withKey(key);
      if (existing) {
        const held = await this.#takeOver(existing, claimOptions, signal);
        if (held?.isRecentlyRenewed) return held;
        held?.returnUnused();
        continue;
      }
      call.isAsking = false;
      const held = await claimNew();
      // While this caller waited, another client may have claimed a pod under the same key.
      const [earliest] = cache.withKey(key);
      if (!held || !earliest || earliest.claim.uid === held.claim.uid) return held;
      held.returnUnused();
    }
  }

  async #askServer(key: string, signal: AbortSignal): Promise<void> {
    const { cache, lister, retrier } = this.#deps;
    for (const { pod } of await retrier.run(() => lister.withKey(key, signal), signal)) cache.takeReply(pod);
  }

  /** `undefined` means that the pod has changed, and the caller has to look again. */
  async #takeOver(
    target: ClaimedPod,
    claimOptions: ClaimOptions | undefined,
    signal: AbortSignal,
  ): Promise<LeaseState | undefined> {
    const { settings, cache, writer, retrier, resyncGuard, leases, claimer } = this.#deps;
    const { pod, claim } = target;

    // A pod that this client is deleting must not be saved by a takeover that overtakes the delete.
    const local = leases.get(claim.uid);
    if (local?.ending && local.claim.token === claim.token) {
      const changed = cache.changed(claim.uid, Infinity, signal);
      await abortable(Promise.race([local.ending, changed]), signal);
      if (cache.isPast(pod)) return undefined;
    }

    if (damageOf(pod, claim, settings.container)) {
      await retrier.run(async () => {
        if (await writer.writeAt(pod, resyncGuard.removalOf(target), signal))
          await writer.refresh(pod, signal);
      }, signal);
      return undefined;
    }

    const claiming = claimer.claim(target, claimOptions, signal);
    try {
      return await abortable(claiming, signal);
    } catch (error) {
      claiming.then((held) => held?.returnUnused()).catch(() => {});
      throw error;
    }
  }
}
