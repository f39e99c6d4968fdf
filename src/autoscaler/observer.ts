// Follows a pool for as long as an autoscaler runs. It sums the pool up for each decision, and says when the next
// decision should not wait for the interval.
import { isTerminating, isWarm } from '../model/pod-health.js';
import type { Pod } from '../model/pod.js';
import type { AcquireObserver, PodChange } from '../pool/internal/for-autoscaler.js';
import { DemandMeter } from './demand-meter.js';
import { isMember, membersOf } from './members.js';
import type { ScalingObservation } from './policies.js';
import type { ScaleTarget } from './shrink-step.js';

/** A ReplicaSet that is short of pods for this long has hit a quota or its rate limit. */
const SHORTFALL_GRACE_MS = 5000;
/** The pods of an increase should be Ready after this many mean boots, plus the time to create them. */
const GROWTH_BOOTS = 1.25;
const CREATION_MS = 1000;

export class Observer {
  /** Stops following the pool. */
  readonly close: () => void;

  readonly #target: ScaleTarget;
  readonly #demand: DemandMeter;
  #replicas?: number;
  #grewAt = -Infinity;
  #wasFullAt = performance.now();
  /** What the last observation saw, and what has happened since. */
  #since = { waiting: 0, hasNewCall: false, wasEmptied: false };

  /** `onNews` runs whenever `isUrgent()` may have become true. */
  constructor(target: ScaleTarget, onNews: () => void) {
    const { pool, marks } = target;
    this.#target = target;
    this.#demand = new DemandMeter(pool);

    const onCall: AcquireObserver = () => {
      this.#since.hasNewCall = true;
      // By then the caller has joined the queue.
      void Promise.resolve().then(onNews);
      return this.#demand.noteCall();
    };
    pool.observers.add(onCall);
    const unsubscribe = pool.pods.onChange((change) => {
      marks.noteChange(change);
      this.#demand.noteChange(change);
      if (!this.#isLastDelete(change)) return;
      this.#since.wasEmptied = true;
      onNews();
    });
    this.close = () => {
      unsubscribe();
      pool.observers.delete(onCall);
    };
  }

  /** Whether a caller has come to a pool of zero, or the queue has doubled and is longer than one refill can serve. */
  isUrgent(): boolean {
    const { hasNewCall, wasEmptied, waiting: waitingBefore } = this.#since;
    const waiting = this.#target.pool.waiting();
    const replicas = this.#replicas ?? Infinity;
    if (wasEmptied) return hasNewCall || waiting > 0;
    return replicas === 0 ? hasNewCall : waiting > Math.max(replicas, 2 * waitingBefore);
  }

  noteReplicas(replicas: number): void {
    if (replicas > (this.#replicas ?? Infinity)) this.#grewAt = performance.now();
    this.#replicas = replicas;
  }

  /** Runs when a decision starts. Whatever happens from then on is news for the next one. */
  startDecision(): void {
    this.#since = { waiting: this.#target.pool.waiting(), hasNewCall: false, wasEmptied: false };
  }

  observe(replicas: number, members: readonly Pod[]): ScalingObservation {
    const { pods, boots, waiting } = this.#target.pool;
    const now = performance.now();
    const { meanMs } = boots;

    const notReady = members.filter((pod) => !isWarm(pod));
    const stuck = notReady.filter((pod) => !boots.outlookOf(pod).isComing).length;
    if (members.length >= replicas) this.#wasFullAt = now;
    const missing = now - this.#wasFullAt > SHORTFALL_GRACE_MS ? replicas - members.length : 0;
    const starting = notReady.length - stuck;
    return {
      replicas,
      ready: members.length - notReady.length,
      starting,
      stalled: stuck + missing,
      busy: pods.inState('busy').size,
      waiting: waiting(),
      ...this.#demand.measure(meanMs),
      replenishSeconds: meanMs === undefined ? undefined : meanMs / 1000,
      growing:
        now - this.#grewAt < (meanMs ?? 0) * GROWTH_BOOTS + CREATION_MS ||
        (meanMs === undefined && starting > 0),
    };
  }

  /** The delete of the Deployment's last pod is the first sign that someone else has scaled it to zero. */
  #isLastDelete({ before, after }: PodChange): boolean {
    const { pool, ref } = this.#target;
    if (!isMember(before, ref.name) || (after && !isTerminating(after.pod))) return false;
    const idle = pool.pods.inState('ready').size + pool.pods.inState('starting').size;
    return idle === 0 && membersOf(pool.pods, ref.name).length === 0;
  }
}
