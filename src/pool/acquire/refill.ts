// Notices when the ReplicaSet does not replace claimed pods, and does the two things that a client can do about it.
//
// It asks why, for the callers' errors. And it wakes a ReplicaSet that a quota has sent into back-off, which can last
// over a minute. Only an event on one of its own pods wakes it, so a claimed pod that is being deleted, and is about to
// free its share of the quota, gets its owner reference back.
import { afterUnref } from '../../model/async/time.js';
import { controllerOf, holdupOf, isTerminating } from '../../model/pod-health.js';
import type { PodOps, PodQuery } from '../../model/pod-ops.js';
import type { OwnerReference } from '../../model/pod.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { PodCache, PodChange } from '../cache/pod-cache.js';
import type { PodWriter, Write } from '../cache/pod-writer.js';
import type { Retrier } from '../cache/retrier.js';
import type { PendingTasks } from '../runtime/pending-tasks.js';
import type { RequestLimit } from '../runtime/request-limit.js';
import { isAuthError } from '../runtime/retry.js';

/** A ReplicaSet that is well has created a replacement long before this. */
const OVERDUE_AFTER_MS = 1000;
/** While callers wait and no pod is starting, the reason is read after the first delay, and again after each later one. */
const ASK_MS = { first: 250, later: 2000 };

interface Deps {
  readonly query: PodQuery;
  readonly podOps: PodOps;
  readonly cache: PodCache;
  readonly writer: PodWriter;
  readonly retrier: Retrier;
  readonly cleanups: RequestLimit;
  readonly tasks: PendingTasks;
  readonly closing: AbortSignal;
  readonly stopped: AbortSignal;
  /** Whether a caller is waiting for a refill. */
  readonly isStarved: () => boolean;
  readonly onOverdue: () => void;
}

function isIdle(cached: CachedPod | undefined): boolean {
  return cached?.state === 'ready' || cached?.state === 'starting';
}

export class Refill {
  /** The ReplicaSet's own words on why it cannot create pods, if the Role lets the client read them. */
  failure?: string;

  readonly #deps: Deps;
  /** How many claimed pods have not been replaced. */
  #owed = 0;
  #isOverdue = false;
  #cancelOverdue?: () => void;
  /** The owner of the newest idle pod. */
  #replicaSet?: OwnerReference;
  /** The claimed pods that are being deleted and have not been used to wake the ReplicaSet. */
  readonly #leaving = new Set<string>();
  #cancelAsk?: () => void;
  #mayAsk = true;

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.cache.onChange((change) => this.#observe(change));
  }

  /** Whether the ReplicaSet needs waking, which takes a pod that stays terminating for a moment. */
  get isStalled(): boolean {
    return (
      this.#isOverdue && this.#replicaSet !== undefined && this.#deps.cache.inState('starting').size === 0
    );
  }

  /** Whether a new pod can be expected soon: one is booting, or a claim was made only a moment ago. */
  get isExpected(): boolean {
    if (this.#owed > 0 && !this.#isOverdue) return true;
    return [...this.#deps.cache.inState('starting')].some(({ pod }) => holdupOf(pod).reason === 'starting');
  }

  /** Keeps `failure` current for as long as callers wait and no pod is starting. */
  investigate(delayMs = ASK_MS.first): void {
    const { query, podOps, cache, retrier, closing, isStarved } = this.#deps;
    const isStuck = (): boolean => isStarved() && cache.inState('starting').size === 0 && !closing.aborted;
    if (this.#cancelAsk || !this.#mayAsk || !podOps.getReplicaFailure || !isStuck()) return;
    const ask = async (): Promise<void> => {
      try {
        this.failure = isStuck() ? await podOps.getReplicaFailure?.(query, closing) : undefined;
      } catch (error) {
        retrier.noteFailure(error);
        this.#mayAsk = !isAuthError(error) || retrier.excuses(error);
      }
      this.#cancelAsk = undefined;
      this.investigate(ASK_MS.later);
    };
    this.#cancelAsk = afterUnref(delayMs, () => void ask());
  }

  close(): void {
    this.#cancelAsk?.();
    this.#cancelOverdue?.();
  }

  #observe({ uid, before, after, pod }: PodChange): void {
    const { cache } = this.#deps;
    if (isIdle(after) && !before) [this.#replicaSet, this.failure] = [controllerOf(pod), undefined];
    this.#replicaSet ??= after?.claim?.restore.ownerReferences?.find(({ controller }) => controller);

    if (cache.version === undefined) {
      // The first list does not show how many pods are owed, but claims with no idle pod beside them mean some.
      this.#setOwed(Number(cache.inState('ready').size + cache.inState('starting').size === 0));
    } else if (isIdle(before) && after?.state === 'busy') this.#setOwed(this.#owed + 1);
    else if (isIdle(after) && (!before || before.state === 'busy'))
      this.#setOwed(Math.max(0, this.#owed - 1));
    // A ReplicaSet that deletes pods is short of none.
    else if (before && before.state !== 'busy' && !isTerminating(before.pod) && isTerminating(pod))
      this.#setOwed(0);

    if (!after) this.#leaving.delete(uid);
    else if (before?.claim && isTerminating(pod)) this.#leaving.add(uid);
    this.#wakeReplicaSet();
  }

  #setOwed(owed: number): void {
    this.#owed = owed;
    if (owed === 0) {
      this.#cancelOverdue?.();
      [this.#cancelOverdue, this.#isOverdue] = [undefined, false];
    } else if (!this.#deps.closing.aborted) {
      this.#cancelOverdue ??= afterUnref(OVERDUE_AFTER_MS, () => {
        this.#isOverdue = true;
        this.#wakeReplicaSet();
        this.#deps.onOverdue();
      });
    }
  }

  #wakeReplicaSet(): void {
    const { writer, cleanups, tasks, stopped } = this.#deps;
    if (!this.isStalled || !this.#replicaSet) return;
    // Setting `blockOwnerDeletion` can need more than the documented Role.
    const { blockOwnerDeletion, ...owner } = this.#replicaSet;
    const decide = ({ pod }: CachedPod): Write | undefined => {
      const { resourceVersion, ownerReferences = [] } = pod.metadata;
      return controllerOf(pod)
        ? undefined
        : { resourceVersion, ownerReferences: [...ownerReferences, owner] };
    };
    // One try each. If it fails, the ReplicaSet only takes as long as it would have.
    for (const uid of this.#leaving)
      void tasks.add(cleanups(() => writer.writeAtLatest(uid, decide, stopped)));
    this.#leaving.clear();
  }
}
