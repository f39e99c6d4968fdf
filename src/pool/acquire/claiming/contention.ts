// When several clients wait on an empty pool, each new pod would draw a patch from all of them, and the nearest would
// always win. So a client that knows of rivals leaves each new pod alone for a random time. The first to wake claims
// it, and the others see that on their watch and send nothing.
import { after, onAbort } from '../../../model/async/time.js';
import { RESERVED_PREFIX } from '../../../model/input/names.js';
import type { CachedPod } from '../../cache/cached-pod.js';
import type { PodChange } from '../../cache/pod-cache.js';
import type { Write } from '../../cache/pod-writer.js';
import type { LeaseLayer } from '../../lease/layer.js';
import type { Waiters } from '../waiters.js';

const MAX_PAUSE_MS = 750;
/** With each pod that goes to a rival the pause shrinks, down to a quarter, so that bad luck does not last. */
const LOSSES_UNTIL_SHORTEST = 12;
/** A rival is forgotten after this many new pods with no sign of it. */
const MEMORY = 32;
/** A client that wins every pod never sees its rivals, so one that starts to lose says so on a pod that is booting. */
const CONTESTED = `${RESERVED_PREFIX}contested`;

function isContested(cached: CachedPod | undefined): boolean {
  return cached?.pod.metadata.annotations?.[CONTESTED] !== undefined;
}

export class Contention {
  /** When another client last claimed a pod. */
  lastTakenAt = -Infinity;

  readonly #deps: LeaseLayer;
  readonly #waiters: Waiters;
  /** For each pod that is being left alone, a callback that ends the pause. */
  readonly #deferred = new Map<string, () => void>();
  #podsSinceRival = Infinity;
  #mustAnnounce = false;
  #losses = 0;

  constructor(deps: LeaseLayer, waiters: Waiters) {
    this.#deps = deps;
    this.#waiters = waiters;
    deps.cache.onChange((change) => this.#observe(change));
    onAbort(deps.closing, () => this.#deferred.forEach((end) => end()));
  }

  #observe({ uid, before, after }: PodChange): void {
    if (this.#deps.cache.version === undefined) return;
    if (isContested(after) && !isContested(before)) {
      this.#podsSinceRival = 0;
      this.#mustAnnounce = false;
    }
    if (after?.state === 'starting' && this.#mustAnnounce) this.#announce(uid);
    if (before?.state === after?.state) return;
    this.#deferred.get(uid)?.();
    if (after?.state === 'ready') this.#onNewPod(uid);
    // A claim of this client's own is registered just after the listeners have run.
    if (after?.state === 'busy') void Promise.resolve().then(() => this.#onClaim(uid));
  }

  #onClaim(uid: string): void {
    if (this.#deps.leases.get(uid)) return void (this.#losses = 0);
    this.lastTakenAt = performance.now();
    if (!this.#waiters.isStarved) return;
    this.#mustAnnounce ||= this.#podsSinceRival > MEMORY;
    this.#podsSinceRival = 0;
    this.#losses++;
  }

  /** Marks a booting pod as contested. A failure is ignored, because the claims that follow will report it. */
  #announce(uid: string): void {
    const { writer, cleanups, closing } = this.#deps;
    const decide = (latest: CachedPod): Write | undefined =>
      latest.state === 'starting' && !isContested(latest)
        ? { resourceVersion: latest.pod.metadata.resourceVersion, annotations: { [CONTESTED]: 'true' } }
        : undefined;
    this.#mustAnnounce = false;
    Promise.resolve()
      .then(() => cleanups(() => writer.writeAtLatest(uid, decide, closing)))
      .catch(() => {});
  }

  #onNewPod(uid: string): void {
    const { cache } = this.#deps;
    if (++this.#podsSinceRival > MEMORY || !this.#waiters.isStarved || cache.isReserved(uid)) return;

    const unreserve = cache.reserve(uid);
    const end = (): void => {
      cancel();
      unreserve();
      this.#deferred.delete(uid);
    };
    const share = 1 - 0.75 * Math.min(this.#losses / LOSSES_UNTIL_SHORTEST, 1);
    const cancel = after(Math.random() * share * MAX_PAUSE_MS, end);
    this.#deferred.set(uid, end);
  }
}
