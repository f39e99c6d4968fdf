// Measures the pool's traffic and this client's waits, in memory that does not grow with either.
import { meanOf, Recent } from '../../model/collections/recent.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import type { PodChange } from '../cache/pod-cache.js';
import { RequestRate } from './request-rate.js';
import type { PoolCounts } from './snapshots.js';

/** A client's view of its pool. Totals are this client's own, since it was created. */
export interface PoolStats extends PoolCounts {
  /** Leases that this client's callers hold now. */
  held: number;
  /** Pods that this client has claimed ahead of need. */
  standby: number;
  /** Calls of `acquire`, `tryAcquire` and `use`. A retry of `use` is a call. */
  requests: number;
  /** Leases handed out, resumed ones included. */
  acquired: number;
  /** Calls that found the pool empty, whether or not a pod came in time. */
  misses: number;
  /** `misses` as a share of `requests`, from 0 to 1: what `missProbability` predicts. */
  exhaustionRate: number;
  /** Calls that ended in a `PoolExhaustedError`. */
  timeouts: number;
  /** Claims that came too late for their pod. */
  conflicts: number;
  /** Leases that ended with a `LeaseLostError`. */
  lost: number;
  /** Abandoned pods that this client deleted. */
  reaped: number;
  /** A client always gives this. It is optional only so that stats made by hand need not have it. */
  overflow?: OverflowStats;
  waitMs: WaitTimes;
  /** `undefined` until the client has seen a claim end and a new pod become Ready. */
  measured: MeasuredLoad | undefined;
}

/** A client's overflow pods. All three are 0 without the `overflow` option. */
export interface OverflowStats {
  /** Pods that this client has created, or is creating, and that no caller has yet. */
  starting: number;
  /** Pods that it has created. */
  created: number;
  /** Those of them that went to a caller. The others were deleted unused, or are still starting. */
  served: number;
}

/** R, P and T of the whole pool, as its watch shows them. `planPool` takes them as they are. */
export interface MeasuredLoad {
  /** R: claims by all clients, over the last five minutes. */
  requestsPerSecond: number;
  /** P: from a claim to its end. The mean of the last 256. */
  processingSeconds: number;
  /** T: from a new pod's creation until it is Ready. The mean of the last 64, without time spent stalled. */
  replenishSeconds: number;
}

/** How long the last 1,024 callers that got a pod waited for it, in milliseconds. All are 0 before the first. */
export interface WaitTimes {
  mean: number;
  p50: number;
  p90: number;
  p99: number;
  max: number;
}

/** An overflow pod counts as a claim only once a caller has it. */
function isInUse(cached: CachedPod | undefined): boolean {
  return cached?.state === 'busy' && !cached.claim?.tenure?.unassigned;
}

export class Meter {
  /** This client's calls for a pod, and those of them that found the pool empty. */
  requests = 0;
  misses = 0;
  /** The overflow pods of this client that went to a caller. */
  overflowServed = 0;
  /** Claims by all clients since the first list. */
  claims = 0;
  readonly waitMs = new Recent<number>(1024);

  readonly #deps: CacheLayer;
  readonly #claimRate = new RequestRate();
  readonly #processingMs = new Recent<number>(256);
  /** When each busy pod was seen to be claimed. */
  readonly #claimedAt = new Map<string, number>();

  constructor(deps: CacheLayer) {
    this.#deps = deps;
    deps.cache.onChange((change) => this.#observe(change));
  }

  /** The part of `stats()` that is counted over time. */
  totals(): Omit<PoolStats, keyof PoolCounts | 'held' | 'standby'> {
    const { acquire = 0, exhausted = 0, conflict = 0, lost = 0, reap = 0 } = this.#deps.events.counts;
    return {
      requests: this.requests,
      acquired: acquire,
      misses: this.misses,
      exhaustionRate: this.misses / Math.max(this.requests, 1),
      timeouts: exhausted,
      conflicts: conflict,
      lost,
      reaped: reap,
      waitMs: this.#waitTimes(),
      measured: this.#measured(),
    };
  }

  #waitTimes(): WaitTimes {
    const sorted = this.waitMs.toArray().sort((a, b) => a - b);
    const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1] ?? 0;
    return { mean: meanOf(this.waitMs) ?? 0, p50: at(0.5), p90: at(0.9), p99: at(0.99), max: at(1) };
  }

  #measured(): MeasuredLoad | undefined {
    const [processingMs, replenishMs] = [meanOf(this.#processingMs), this.#deps.boots.meanMs];
    if (processingMs === undefined || replenishMs === undefined) return undefined;
    return {
      requestsPerSecond: this.#claimRate.mean(this.claims),
      processingSeconds: processingMs / 1000,
      replenishSeconds: replenishMs / 1000,
    };
  }

  #observe({ uid, before, after }: PodChange): void {
    if (isInUse(before) === isInUse(after) && before?.state === after?.state) return;
    this.#claimRate.sample(this.claims);
    // The claims in the first list were made at some unknown time.
    if (this.#deps.cache.version === undefined) return;

    const claimedAt = this.#claimedAt.get(uid);
    if (claimedAt !== undefined) this.#processingMs.push(performance.now() - claimedAt);
    this.#claimedAt.delete(uid);
    if (!isInUse(after)) return;
    this.claims++;
    this.#claimedAt.set(uid, performance.now());
  }
}
