// Measures the demand of all clients from what one client can see: everyone's claims, and its own callers.
//
// An empty pool delays claims, so claims alone would hide the very bursts that emptied it. Other clients' waiters are
// invisible, so they are taken to have waited as long as this client's.
import { Queue } from '../model/collections/queue.js';
import { isWarm } from '../model/pod-health.js';
import {
  RequestRate,
  type AcquireOutcome,
  type PodChange,
  type ScaledPool,
} from '../pool/internal/for-autoscaler.js';
import { BurstHistory } from './burst-history.js';
import type { ScalingObservation } from './policies.js';

/** A pod that is claimed this soon after it became Ready, with no older one in the pool, had a caller waiting for it. */
const FRESH_MS = 1000;

export class DemandMeter {
  readonly #pool: ScaledPool;
  readonly #rate = new RequestRate();
  readonly #othersRate = new RequestRate();
  readonly #history = new BurstHistory(performance.now());
  /** This client's calls that have not ended, the oldest first. */
  readonly #calls = new Queue<{ startedAt: number }>();
  /** When each booting overflow pod appeared. It counts only once it is Ready, as it is deleted if nobody needs it. */
  readonly #overflowSince = new Map<string, number>();
  /** When each claimable pod became so, the oldest first. */
  readonly #readySince = new Map<string, number>();
  #claims = 0;
  #ownClaims = 0;
  /** This client's callers that found the pool empty and left with no pod. */
  #turnedAway = 0;

  constructor(pool: ScaledPool) {
    this.#pool = pool;
    this.#rate.sample(0);
    this.#othersRate.sample(0);
    for (const { pod } of pool.pods.inState('ready')) this.#readySince.set(pod.metadata.uid, -Infinity);
  }

  /** Runs when a call for a pod starts. Returns a callback that receives the outcome. */
  noteCall(): (outcome: AcquireOutcome) => void {
    const call = { startedAt: performance.now() };
    this.#calls.push(call);
    return ({ held, missed }) => {
      this.#calls.remove(call);
      if (held) this.#ownClaims++;
      if (held || !missed) return;
      this.#turnedAway++;
      this.#record(call.startedAt);
    };
  }

  noteChange({ uid, before, after }: PodChange): void {
    const now = performance.now();
    const [oldestReadyAt = now] = this.#readySince.values();
    if (after?.state !== 'ready') this.#readySince.delete(uid);
    else if (before?.state !== 'ready') this.#readySince.set(uid, now);

    // The claims in the first list were made at some unknown time.
    if (this.#pool.pods.version === undefined) return;
    if (after?.state !== 'busy') return void this.#overflowSince.delete(uid);
    if (!before && !isWarm(after.pod)) return void this.#overflowSince.set(uid, now);

    const createdAt = this.#overflowSince.get(uid);
    const isNewClaim = createdAt === undefined ? before?.state !== 'busy' : isWarm(after.pod);
    if (!isNewClaim) return;
    this.#overflowSince.delete(uid);
    this.#claims++;
    // A list after an outage shows many claims at once, which is no burst.
    if (!this.#pool.isConnected()) return;
    const wasAwaited = createdAt !== undefined || now - oldestReadyAt < FRESH_MS;
    const othersShare = Math.max(0, 1 - (this.#ownClaims + this.#calls.size) / this.#claims);
    this.#record(createdAt ?? now - this.#longestWaitMs(), wasAwaited ? othersShare : 0);
  }

  measure(replenishMs: number | undefined): Pick<ScalingObservation, 'requestsPerSecond' | 'bursts'> {
    const now = performance.now();
    const othersPerSecond = Math.max(0, this.#othersRate.mean(this.#claims - this.#ownClaims));
    const waiting = this.#pool.waiting() + (othersPerSecond * this.#longestWaitMs()) / 1000;
    const requestsPerSecond = this.#rate.withSurge(this.#claims + waiting + this.#turnedAway, replenishMs);
    const bursts = replenishMs === undefined ? undefined : this.#history.sizes(now, replenishMs);
    return { requestsPerSecond, ...(bursts && { bursts }) };
  }

  /** The history is trimmed here and not in `measure`, which never runs while the Deployment cannot be read. */
  #record(arrivedAt: number, doubt?: number): void {
    this.#history.add(arrivedAt, doubt);
    this.#history.forget(performance.now(), this.#pool.boots.meanMs ?? 0);
  }

  /** How long the first in this client's queue has waited. Older calls have left the queue, and are being validated. */
  #longestWaitMs(): number {
    let older = this.#calls.size - this.#pool.waiting();
    if (older === this.#calls.size) return 0;
    for (const { startedAt } of this.#calls) if (older-- <= 0) return performance.now() - startedAt;
    return 0;
  }
}
