// A mark keeps every client off a pod that a scale-down may delete. It is two annotations, and both are a stored format:
// a negative deletion cost, which puts the pod first among the victims, and a record of the cost that it replaced.
import { statusOf } from '../model/errors.js';
import { valueAt } from '../model/input/names.js';
import { DELETION_COST, deletionCostOf, FORMER_COST, isTerminating } from '../model/pod-health.js';
import type { MetadataChange } from '../model/pod-ops.js';
import type { Pod } from '../model/pod.js';
import type { CachedPod, PodChange, ScaledPool } from '../pool/internal/for-autoscaler.js';

/** A deletion cost is an int32. */
export const LOWEST_COST = -(2 ** 31);

export function isMarked(pod: Pod): boolean {
  return valueAt(pod.metadata.annotations, FORMER_COST) !== undefined && !isTerminating(pod);
}

/** A negative cost below that of every unmarked pod. Other controllers set negative costs too. */
export function markCostAmong(members: readonly Pod[]): number {
  const lowest = members.reduce(
    (cost, pod) => (isMarked(pod) ? cost : Math.min(cost, deletionCostOf(pod))),
    0,
  );
  return Math.max(lowest - 1, LOWEST_COST);
}

export function isMarkedAt(pod: Pod, cost: number): boolean {
  return isMarked(pod) && deletionCostOf(pod) <= cost;
}

/** The API server has answered that it did not store the write. A 5xx or no answer leaves that open. */
export function wasRefused(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  return status >= 400 && status < 500 && status !== 408;
}

function markPatch({ pod, state, claim }: CachedPod, cost: number): MetadataChange | undefined {
  if (state === 'busy' || claim || isMarkedAt(pod, cost) || isTerminating(pod)) return undefined;
  const { resourceVersion, annotations } = pod.metadata;
  const former = valueAt(annotations, FORMER_COST) ?? valueAt(annotations, DELETION_COST) ?? '';
  return { resourceVersion, annotations: { [DELETION_COST]: String(cost), [FORMER_COST]: former } };
}

function unmarkPatch({ pod }: CachedPod): MetadataChange | undefined {
  if (!isMarked(pod)) return undefined;
  const { resourceVersion, annotations } = pod.metadata;
  const former = valueAt(annotations, FORMER_COST) || null;
  return { resourceVersion, annotations: { [DELETION_COST]: former, [FORMER_COST]: null } };
}

/** Sets and clears marks, and knows which of the pool's marks are this autoscaler's. */
export class Marks {
  readonly #pool: ScaledPool;
  /** When each marked pod was first seen with its mark. */
  readonly #seenAt = new Map<string, number>();
  /** The pods on which this autoscaler's mark is, or may yet land. */
  readonly #own = new Set<string>();
  #clearedAt = -Infinity;

  constructor(pool: ScaledPool) {
    this.#pool = pool;
    for (const after of pool.pods.all()) this.noteChange({ uid: after.pod.metadata.uid, after });
  }

  /** Runs for each change in the pod cache. */
  noteChange({ uid, after }: Pick<PodChange, 'uid' | 'after'>): void {
    if (after && isMarked(after.pod)) {
      if (!this.#seenAt.has(uid)) this.#seenAt.set(uid, performance.now());
      return;
    }
    if (this.#seenAt.delete(uid)) this.#clearedAt = performance.now();
    // A mark is guarded by the version that it was decided on, so one that is still on its way cannot land either.
    this.#own.delete(uid);
  }

  /** The uids of the pods that have carried anyone's mark for at least this long. */
  all(forMs = 0): string[] {
    const latest = performance.now() - forMs;
    return [...this.#seenAt].filter(([, at]) => at <= latest).map(([uid]) => uid);
  }

  /** When a pod last carried anyone's mark. */
  lastSeenAt(): number {
    return this.#seenAt.size > 0 ? performance.now() : this.#clearedAt;
  }

  /** The uids of the pods that carry this autoscaler's mark. */
  own(): string[] {
    return [...this.#own].filter((uid) => this.#seenAt.has(uid));
  }

  /** The write is guarded, so of a mark and a claim only one lands. */
  async set(uid: string, cost: number, signal: AbortSignal): Promise<void> {
    const decide = (latest: CachedPod): MetadataChange | undefined => {
      const patch = markPatch(latest, cost);
      if (patch) this.#own.add(uid);
      return patch;
    };
    try {
      if (!(await this.#pool.annotate(uid, decide, signal))) this.#own.delete(uid);
    } catch (error) {
      if (wasRefused(error) && !this.#seenAt.has(uid)) this.#own.delete(uid);
      throw error;
    }
  }

  /** Tries every pod, and then rejects with the first failure. */
  async clear(uids: readonly string[], signal: AbortSignal): Promise<void> {
    const writes = uids.map((uid) =>
      this.#pool.cleanups(() => this.#pool.annotate(uid, unmarkPatch, signal)),
    );
    await Promise.allSettled(writes);
    await Promise.all(writes);
  }
}
