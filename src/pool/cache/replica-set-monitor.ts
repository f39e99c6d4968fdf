// Notices when the ReplicaSet does not replace the pods that have been claimed.
import { Listeners } from '../../model/async/listeners.js';
import { afterUnref } from '../../model/async/time.js';
import { controllerOf, isTerminating } from '../../model/pod-health.js';
import type { OwnerReference } from '../../model/pod.js';
import { isIdle } from './cached-pod.js';
import type { PodCache, PodChange } from './pod-cache.js';

/** A ReplicaSet that is well has created a replacement long before this. */
const OVERDUE_AFTER_MS = 1000;

export class ReplicaSetMonitor {
  /** The owner of the newest idle pod. */
  reference?: OwnerReference;

  readonly #cache: PodCache;
  readonly #closing: AbortSignal;
  readonly #listeners = new Listeners<PodChange | undefined>();
  /** Calls back with each change in the cache once this has taken it in, and with nothing when a pod becomes overdue. */
  readonly onChange = this.#listeners.add;
  /** How many claimed pods have not been replaced. */
  #owed = 0;
  #isOverdue = false;
  #cancelOverdue?: () => void;

  constructor(cache: PodCache, closing: AbortSignal) {
    this.#cache = cache;
    this.#closing = closing;
    cache.onChange((change) => this.#observe(change));
  }

  /** Whether a claim was made so recently that its replacement can be expected at any moment. */
  get isAboutToCreate(): boolean {
    return this.#owed > 0 && !this.#isOverdue;
  }

  /** Whether a replacement is overdue, and no pod is starting. */
  get isStalled(): boolean {
    return this.#isOverdue && this.reference !== undefined && this.#cache.inState('starting').size === 0;
  }

  #observe(change: PodChange): void {
    const { before, after, pod } = change;
    if (isIdle(after) && !before) this.reference = controllerOf(pod);
    this.reference ??= after?.claim?.restore.ownerReferences?.find(({ controller }) => controller);

    if (this.#cache.version === undefined) {
      // The first list does not show how many pods are owed, but claims with no idle pod beside them mean some.
      this.#setOwed(Number(this.#cache.inState('ready').size + this.#cache.inState('starting').size === 0));
    } else if (isIdle(before) && after?.state === 'busy') this.#setOwed(this.#owed + 1);
    else if (isIdle(after) && (!before || before.state === 'busy'))
      this.#setOwed(Math.max(0, this.#owed - 1));
    // A ReplicaSet that deletes pods is short of none.
    else if (before && before.state !== 'busy' && !isTerminating(before.pod) && isTerminating(pod))
      this.#setOwed(0);
    this.#listeners.notify(change);
  }

  #setOwed(owed: number): void {
    this.#owed = owed;
    if (owed === 0) {
      this.#cancelOverdue?.();
      [this.#cancelOverdue, this.#isOverdue] = [undefined, false];
      return;
    }
    this.#cancelOverdue ??= afterUnref(OVERDUE_AFTER_MS, () => {
      if (this.#closing.aborted) return;
      this.#isOverdue = true;
      this.#listeners.notify(undefined);
    });
  }
}
