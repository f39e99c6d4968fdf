// Every pod that this client holds or is still cleaning up after. The registry follows the cache, keeps each lease's
// view of its pod current, and ends the lease when the pod is lost.
import type { Pod } from '../../model/pod.js';
import type { CachedPod, ClaimedPod } from '../cache/cached-pod.js';
import { LeaseState, type LeaseDeps, type Win } from './lease-state.js';
import { lossOf } from './loss.js';

export class LeaseRegistry {
  readonly #deps: LeaseDeps;
  readonly #byUid = new Map<string, LeaseState>();

  constructor(deps: LeaseDeps) {
    this.#deps = deps;
    deps.cache.onChange(({ uid, after, pod }) => this.#update(this.#byUid.get(uid), after, pod));
  }

  get(uid: string): LeaseState | undefined {
    return this.#byUid.get(uid);
  }

  /** The leases that have not ended. */
  held(): LeaseState[] {
    return [...this.#byUid.values()].filter(({ isOver }) => !isOver);
  }

  add(won: ClaimedPod, win: Win): LeaseState {
    const { uid } = won.claim;
    const held = new LeaseState(this.#deps, won, win);
    this.#byUid.set(uid, held);
    const forget = (): void => {
      if (this.#byUid.get(uid) === held) this.#byUid.delete(uid);
    };
    held.ended.then(() => held.ending).then(forget, forget);
    this.#update(held, won, won.pod);
    return held;
  }

  #update(held: LeaseState | undefined, latest: CachedPod | undefined, pod: Pod): void {
    if (!held || held.isOver) return;
    const reason = lossOf(held.claim, latest, pod, this.#deps.settings.container);
    if (reason === undefined) held.claim = latest!.claim!;
    if (reason !== 'taken-over') held.see(pod);
    if (reason === undefined) return;
    // A pod that was deleted as a duplicate of its key has lost to another caller.
    const hasRival = reason === 'deleted' && this.#deps.cache.withKey(held.claim.key).length > 0;
    held.revoke(hasRival ? 'taken-over' : reason);
  }
}
