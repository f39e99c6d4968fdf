// One claim on one version of one pod. The pod's next version settles it, whether the reply or the watch brings that:
// the claim is won if that version carries its token. A patch with no reply may still land, so the same patch is sent
// again, and the pod is followed even after the caller has gone.
import createDebug from 'debug';
import { randomUUID } from 'node:crypto';
import { messageOf, PodOpsError } from '../model/errors.js';
import { claimPatch } from './claim-patches.js';
import type { Context } from './context.js';
import { writeAt } from './guarded-write.js';
import type { Holding } from './holding.js';
import type { Holdings } from './holdings.js';
import { isRefusal, retry } from './retry.js';
import { isClaimed, type Sighting } from './sighting.js';
import type { Terms } from './terms.js';

const debug = createDebug('kube-idle-pool:claim');

export class Claimer {
  /** The latest failure of a claim's request, until one is answered. */
  failure: unknown;

  readonly #context: Context;
  readonly #holdings: Holdings;

  constructor(context: Context, holdings: Holdings) {
    this.#context = context;
    this.#holdings = holdings;
  }

  /** Claims one of the free pods, of which there must be one. No other claim of this client picks it meanwhile. */
  async claimFree(terms: Terms | undefined, signal: AbortSignal): Promise<Holding | undefined> {
    const { index } = this.#context;
    const target = index.pickFree()!;
    const unreserve = index.reserve(target.pod.metadata.uid);
    try {
      return await this.claim(target, terms, signal);
    } finally {
      unreserve();
    }
  }

  /**
   * Resolves with `undefined` if something else came first. The signal stops the retries but never a request, so a
   * caller that has aborted may still get a holding, and has to end it.
   */
  claim(target: Sighting, terms: Terms | undefined, signal: AbortSignal): Promise<Holding | undefined> {
    const { settings, index, events, chores, stopped, isHopeless } = this.#context;
    const { pod } = target;
    const token = randomUUID();
    const patch = claimPatch(settings, target, token, terms);
    const sentAt = performance.now();

    return new Promise((resolve, reject) => {
      let state: 'open' | 'settled' | 'abandoned' = 'open';
      let mayLand = false;

      const unsubscribe = index.onNextChange(pod.metadata.uid, () => {
        const next = index.get(pod.metadata.uid);
        const won = isClaimed(next) && next.claim.token === token && !stopped.signal.aborted;
        debug('%s %s', won ? 'won' : 'missed', pod.metadata.name);
        const holding = won ? this.#holdings.add(next, performance.now() - sentAt) : undefined;
        if (state === 'abandoned') return holding && giveBack(holding, target, this.#context);
        state = 'settled';
        if (!won) events.emit('conflict', pod);
        resolve(holding);
      });

      const send = async (): Promise<void> => {
        if (state !== 'open') return;
        try {
          await writeAt(this.#context, pod, patch, stopped.signal);
          if (state === 'open') throw new PodOpsError('The reply to a claim did not show a newer version.');
          this.failure = undefined;
        } catch (error) {
          debug('no outcome for %s: %s', pod.metadata.name, messageOf(error));
          if (state !== 'open') return;
          // A refused read can follow a patch that landed, but only after a try without a reply.
          mayLand ||= !isRefusal(error);
          this.failure = error;
          throw error;
        }
      };

      chores.add(retry(send, { signal, giveUp: isHopeless })).catch((error: unknown) => {
        if (state !== 'open') return;
        state = 'abandoned';
        if (!mayLand) unsubscribe();
        reject(error);
      });
    });
  }
}

/** Ends a claim that nobody wants any more. A pod that was taken over holds someone's work, so it stays. */
export function giveBack(holding: Holding, { claim: previous }: Sighting, { warn }: Context): void {
  if (previous) holding.detach(previous.ttlMs).catch(warn);
  else holding.drop();
}
