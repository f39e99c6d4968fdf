// When several clients wait on an empty pool, each new pod would draw a patch from all of them, and the nearest would
// always win. So a client that knows of rivals leaves each new pod alone for a random time. The first to wake claims
// it, and the others see that on their watch and send nothing.
import { after } from '../model/time.js';
import type { Context } from './context.js';
import type { Holdings } from './holdings.js';
import type { Change } from './pod-index.js';

const MAX_DEFERENCE_MS = 550;
/** With each pod that goes to a rival the pause shrinks, down to a quarter, so that bad luck does not last. */
const LOSSES_UNTIL_SHORTEST = 12;
/** For how many new pods a rival is remembered. */
const MEMORY = 32;
/** A client that wins every pod never sees its rivals, so after this many in a row it gives them a chance. */
const LONGEST_RUN = 10;

interface Demand {
  /** Whether a caller is waiting for a refill. */
  isStarved: () => boolean;
  wake: () => void;
}

export class Contention {
  /** When another client last claimed a pod. */
  lastTakenAt = -Infinity;

  readonly #context: Context;
  readonly #holdings: Holdings;
  readonly #demand: Demand;
  /** The way to end the deference, for each pod that is being left alone. */
  readonly #deferred = new Map<string, () => void>();
  #podsSinceRival = Infinity;
  #run = 0;
  #losses = 0;

  constructor(context: Context, holdings: Holdings, demand: Demand) {
    this.#context = context;
    this.#holdings = holdings;
    this.#demand = demand;
    context.index.onChange((change) => this.#observe(change));
  }

  get deferredCount(): number {
    return this.#deferred.size;
  }

  close(): void {
    this.#deferred.forEach((end) => end());
  }

  #observe({ uid, before, after }: Change): void {
    if (before?.state === after?.state || this.#context.index.version === undefined) return;
    this.#deferred.get(uid)?.();
    if (after?.state === 'ready') this.#onNewPod(uid);
    // A claim of this client's own is registered just after the listeners have run.
    if (after?.state === 'busy') void Promise.resolve().then(() => this.#onClaim(uid));
  }

  #onClaim(uid: string): void {
    if (this.#holdings.get(uid)) return void (this.#losses = 0);
    this.lastTakenAt = performance.now();
    if (!this.#demand.isStarved()) return;
    this.#podsSinceRival = 0;
    this.#losses++;
  }

  #onNewPod(uid: string): void {
    const { index } = this.#context;
    this.#podsSinceRival++;
    this.#run = this.#demand.isStarved() ? this.#run + 1 : 0;
    if (this.#run === 0 || index.isReserved(uid)) return;
    if (this.#podsSinceRival > MEMORY && this.#run <= LONGEST_RUN) return;

    this.#run = 0;
    const unreserve = index.reserve(uid);
    const end = (): void => {
      cancel();
      unreserve();
      this.#deferred.delete(uid);
      this.#demand.wake();
    };
    const share = 1 - 0.75 * Math.min(this.#losses / LOSSES_UNTIL_SHORTEST, 1);
    const cancel = after(Math.random() * share * MAX_DEFERENCE_MS, end);
    this.#deferred.set(uid, end);
  }
}
