// When several clients wait on an empty pool, each new pod would draw a patch from all of them, and the nearest would
// always win. So a client that knows of rivals leaves each new pod alone for a random time. The first to wake claims
// it, and the others see that on their watch and send nothing.
import { after, afterIdle } from '../model/time.js';
import type { Context } from './context.js';
import type { Holdings } from './holdings.js';

const MAX_DEFERENCE_MS = 450;
const RIVALS_REMEMBERED_MS = 10_000;

export class Contention {
  /** When another client last claimed a pod. */
  lastTakenAt = -Infinity;

  /** The way to end the deference, for each pod that is being left alone. */
  readonly #deferred = new Map<string, () => void>();
  /** Present while rivals are remembered. */
  #cancelForgetting?: () => void;

  constructor(
    { index }: Context,
    holdings: Holdings,
    demand: { isStarved: () => boolean; wake: () => void },
  ) {
    const defer = (uid: string): void => {
      const unreserve = index.reserve(uid);
      const cancel = after(Math.random() * MAX_DEFERENCE_MS, end);
      const deferred = this.#deferred.set(uid, end);
      function end(): void {
        cancel();
        unreserve();
        deferred.delete(uid);
        demand.wake();
      }
    };

    index.onChange(({ uid, before, after: now }) => {
      if (now?.state !== 'ready') this.#deferred.get(uid)?.();
      else if (before?.state !== 'ready' && this.#cancelForgetting && !index.isReserved(uid)) {
        if (demand.isStarved()) defer(uid);
      }
      if (now?.state !== 'busy' || before?.state === 'busy' || index.version === undefined) return;
      // This client's own claims are registered just after the listeners have run.
      void Promise.resolve().then(() => holdings.get(uid) ?? this.#noticeRival(demand.isStarved()));
    });
  }

  get deferredCount(): number {
    return this.#deferred.size;
  }

  close(): void {
    this.#deferred.forEach((end) => end());
    this.#cancelForgetting?.();
  }

  #noticeRival(isStarved: boolean): void {
    this.lastTakenAt = performance.now();
    if (!isStarved) return;
    this.#cancelForgetting?.();
    this.#cancelForgetting = afterIdle(RIVALS_REMEMBERED_MS, () => (this.#cancelForgetting = undefined));
  }
}
