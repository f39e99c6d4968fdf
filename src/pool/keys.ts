// Finds the pod that was claimed under a key, and takes it over with a new token, so a pod never has two holders.
// Within this client, callers with one key take turns.
import type { Pod } from '../model/pod.js';
import { abortable } from '../model/time.js';
import { giveBack, type Claimer } from './claimer.js';
import type { Context } from './context.js';
import { refresh, writeAt } from './guarded-write.js';
import type { Holding } from './holding.js';
import type { Holdings } from './holdings.js';
import { damageOf } from './loss.js';
import { retry } from './retry.js';
import type { Claimed } from './sighting.js';
import type { Terms } from './terms.js';
import { Turns } from './turns.js';

/** The pool's claimed pods as the API server has them now. A miss in the index proves nothing. */
export async function listClaimed({ podOps, settings }: Context, signal: AbortSignal): Promise<Pod[]> {
  const { namespace, query, state } = settings;
  const labelSelector = `${query.labelSelector},${state.label}=${state.busy}`;
  return (await podOps.list({ namespace, labelSelector }, signal)).pods;
}

export class Keys {
  readonly #context: Context;
  readonly #holdings: Holdings;
  readonly #claimer: Claimer;
  readonly #turns = new Turns();

  constructor(context: Context, holdings: Holdings, claimer: Claimer) {
    this.#context = context;
    this.#holdings = holdings;
    this.#claimer = claimer;
  }

  /** Takes over the key's pod. If there is none, the result is that of `claimNew`. */
  obtain(
    key: string,
    terms: Terms | undefined,
    signal: AbortSignal,
    claimNew: () => Promise<Holding | undefined>,
  ): Promise<Holding | undefined> {
    return this.#turns.take(key, async (myTurn) => {
      await abortable(myTurn, signal);
      if (this.#context.index.version === undefined) await abortable(this.#context.watch.listed, signal);
      return this.#obtain(key, terms, signal, claimNew);
    });
  }

  async #obtain(
    key: string,
    terms: Terms | undefined,
    signal: AbortSignal,
    claimNew: () => Promise<Holding | undefined>,
  ): Promise<Holding | undefined> {
    const { index } = this.#context;
    for (;;) {
      signal.throwIfAborted();
      if (index.withKey(key).length === 0) await this.#askServer(signal);
      const [senior] = index.withKey(key);
      if (senior) {
        const holding = await this.#takeOver(senior, terms, signal);
        if (holding && !holding.ending) return holding;
        continue;
      }
      const holding = await claimNew();
      // While this caller waited, another client may have claimed under the same key.
      if (!holding || !this.#hasSenior(holding)) return holding;
      holding.drop();
    }
  }

  #hasSenior({ claim }: Holding): boolean {
    const [senior] = this.#context.index.withKey(claim.key);
    return senior !== undefined && senior.claim.uid !== claim.uid;
  }

  async #askServer(signal: AbortSignal): Promise<void> {
    const { index, isHopeless } = this.#context;
    const pods = await retry(() => listClaimed(this.#context, signal), { signal, giveUp: isHopeless });
    pods.forEach((pod) => index.takeReply(pod));
  }

  /** `undefined` means that the pod has changed, and the caller has to look again. */
  async #takeOver(
    target: Claimed,
    terms: Terms | undefined,
    signal: AbortSignal,
  ): Promise<Holding | undefined> {
    const context = this.#context;
    const { pod, claim } = target;

    // A pod that this client is deleting must not be saved by a takeover that overtakes the delete.
    const local = this.#holdings.get(claim.uid);
    if (local?.ending && local.claim.token === claim.token) {
      await abortable(local.ending, signal);
      if (context.index.isPast(pod)) return undefined;
    }

    if (damageOf(pod, claim)) {
      const remove = async (): Promise<void> => {
        if (await writeAt(context, pod, 'delete', signal)) await refresh(context, pod, signal);
      };
      await retry(remove, { signal, giveUp: context.isHopeless });
      return undefined;
    }

    const claiming = this.#claimer.claim(target, terms, signal);
    try {
      return await abortable(claiming, signal);
    } catch (error) {
      claiming.then((holding) => holding && giveBack(holding, target, context)).catch(() => {});
      throw error;
    }
  }
}
