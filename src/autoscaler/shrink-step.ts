// Lowers `replicas` by a few without costing a claim. A ReplicaSet picks its victims at once and deletes them later,
// claimed or not. So every pod that it could pick is marked before the change, and stays marked until the deletes are in.
//
// The marks are cleared as soon as the step knows that no delete can follow. If it cannot find out, it leaves them to
// the scaler, which clears them at its next decision that shows no surplus.
import { sleep, withDeadline } from '../model/async/time.js';
import type { DeploymentOps, DeploymentRef } from '../model/deployment-ops.js';
import { PodOpsError, statusOf } from '../model/errors.js';
import { isTerminating } from '../model/pod-health.js';
import type { Pod } from '../model/pod.js';
import type { PodChange, ScaledPool } from '../pool/internal/for-autoscaler.js';
import { isNonRetryable, retry } from '../pool/runtime/retry.js';
import { catchUp } from './catch-up.js';
import { isMarkedAt, markCostAmong, wasRefused, type Marks } from './marks.js';
import { isMember, likelyVictims, membersOf } from './members.js';

/** A ReplicaSet takes about half a second for this many deletes, and starts no replacement meanwhile. */
export const MAX_STEP = 10;
/** A mark of this age was left by an autoscaler that died. */
export const STALE_MARK_MS = 45_000;

const SPARE_MARKS = 20;
/** The limit for each part of a step: marking, one request, the deletes, or clearing the marks. */
const PHASE_TIMEOUT_MS = 10_000;
/** Each claim during the step saves the ReplicaSet a delete, so this long without a delete also means that it is done. */
const QUIET_MS = 2000;
const POLL_MS = 50;
const CLEAR_TRIES = 4;

/** The Deployment that is scaled, and the ways to it and its pods. */
export interface ScaleTarget {
  readonly pool: ScaledPool;
  readonly ops: DeploymentOps;
  readonly ref: DeploymentRef;
  readonly marks: Marks;
}

/** The request timed out or its reply was lost, so the API server may still be working on it. */
function mayStillLand(error: unknown): boolean {
  return !isNonRetryable(error) && [undefined, 408, 502, 504].includes(statusOf(error));
}

export class ShrinkStep {
  /** The replicas as last known. The scaler updates it, because it may grow the pool while the deletes come in. */
  replicas: number;

  readonly #target: ScaleTarget;
  readonly #change: { from: number; to: number };
  readonly #marking = new Map<string, Promise<unknown>>();
  /** Aborts the marks that are still in flight when the step ends. */
  readonly #ended = new AbortController();
  /** `unchanged`: this step cannot cause a delete. `overtaken`: someone else has lowered the replicas. */
  #state: 'unchanged' | 'sent' | 'lowered' | 'overtaken' = 'unchanged';
  #isMarking = false;
  #markFailure?: { error: unknown };
  #deletesToCome = 0;
  #lastDeleteAt = 0;

  constructor(target: ScaleTarget, change: { from: number; to: number }) {
    this.#target = target;
    this.#change = change;
    this.replicas = change.from;
  }

  /** `cancel` stops the step only before the change is sent. `onAnswer` runs once the change's fate is known. */
  async run(cancel: AbortSignal, onAnswer: (wasLowered: boolean) => void): Promise<void> {
    const { pool, marks } = this.#target;
    const { from, to } = this.#change;
    this.#deletesToCome = Math.max(from, this.#members().length) - to;
    const unsubscribe = pool.pods.onChange((change) => this.#observe(change));
    try {
      if (!(await this.#phase('mark a pod', (signal) => this.#winFirstVictim(signal)))) return;
      this.#isMarking = true;
      await this.#phase('mark pods', async (signal) => {
        await this.#cover(signal);
        await catchUp(pool, marks.own().length > 0, signal);
        await this.#cover(signal);
      });
      cancel.throwIfAborted();
      await this.#send();
      onAnswer(this.#state === 'lowered');
      if (this.#state === 'unchanged') return;
      this.#isMarking = this.#state === 'lowered';
      await this.#phase('delete the surplus', (signal) => this.#awaitDeletes(signal));
      // A rival that lost the change may have marked some of this step's victims, so the winner clears every mark.
      await this.#clear(this.#state === 'lowered' ? 'all' : 'own');
    } finally {
      try {
        if (this.#state === 'unchanged') await this.#clear('own');
      } finally {
        unsubscribe();
        this.#ended.abort();
      }
    }
  }

  /** Sends the change and sets the state. It is a compare-and-swap, so sending it twice lowers the replicas once. */
  async #send(isRepeat = false): Promise<void> {
    const { ops, ref } = this.#target;
    const { from, to } = this.#change;
    let failure: { error: unknown } | undefined;
    this.#state = 'sent';
    try {
      if (await this.#phase('lower the replicas', (signal) => ops.setReplicas(ref, this.#change, signal))) {
        this.replicas = to;
        this.#state = 'lowered';
        return;
      }
    } catch (error) {
      failure = { error };
      if (!isRepeat && (wasRefused(error) || isNonRetryable(error))) {
        this.#state = 'unchanged';
        throw error;
      }
    }

    this.replicas = await this.#phase('read the replicas', (signal) => ops.getReplicas(ref, signal));
    if (this.replicas < from) {
      this.#state = this.replicas === to && (failure || isRepeat) ? 'lowered' : 'overtaken';
      return;
    }
    // Once a repeat has landed, the first request can no longer do so after the marks are gone.
    if (failure && !isRepeat && this.replicas === from && mayStillLand(failure.error))
      return this.#send(true);
    this.#state = 'unchanged';
    if (failure) throw failure.error;
  }

  /**
   * Autoscalers that start a step together pick the same first victim, and only the one whose mark lands goes on.
   * Otherwise one would rely on another's marks, which that one clears if it gives up.
   */
  async #winFirstVictim(signal: AbortSignal): Promise<boolean> {
    const { marks } = this.#target;
    const members = this.#members();
    const [first] = likelyVictims(members, 1, 0);
    if (first) await marks.set(first.metadata.uid, markCostAmong(members), signal);
    return marks.all().length === marks.own().length;
  }

  /** Waits until as many pods are marked as will be deleted. Under load it cannot wait for every new pod's mark. */
  async #cover(signal: AbortSignal): Promise<void> {
    for (;;) {
      signal.throwIfAborted();
      this.#markVictims();
      await Promise.all(this.#marking.values());
      if (this.#markFailure) throw this.#markFailure.error;
      const members = this.#members();
      const cost = markCostAmong(members);
      const covered = members.filter((pod) => isMarkedAt(pod, cost));
      if (covered.length >= Math.min(this.#deletesToCome, members.length)) return;
      await sleep(POLL_MS, signal);
    }
  }

  async #awaitDeletes(signal: AbortSignal): Promise<void> {
    const { pool, marks } = this.#target;
    this.#lastDeleteAt = performance.now();
    while (this.#state === 'lowered' ? this.#deletesToCome > 0 : marks.own().length > 0) {
      await sleep(POLL_MS, signal);
      if (!pool.isConnected()) this.#lastDeleteAt = performance.now();
      const isQuiet = performance.now() - this.#lastDeleteAt >= QUIET_MS;
      if (isQuiet && this.#members().length <= this.replicas) return;
    }
  }

  #clear(which: 'all' | 'own'): Promise<void> {
    const { marks } = this.#target;
    this.#isMarking = false;
    return this.#phase('clear the marks', async (signal) => {
      await Promise.all(this.#marking.values());
      // Marks that appear from here on belong to a rival's next step.
      const uids = new Set(marks[which]());
      const left = (): string[] => marks[which]().filter((uid) => uids.has(uid));
      await retry(
        () => marks.clear(left(), signal),
        signal,
        (_, failures) => failures === CLEAR_TRIES,
      );
    });
  }

  #observe({ before, after }: PodChange): void {
    const { name } = this.#target.ref;
    if (this.#state !== 'unchanged' && isMember(before, name) && (!after || isTerminating(after.pod))) {
      this.#deletesToCome--;
      this.#lastDeleteAt = performance.now();
    } else if (!this.#markFailure && (isMember(before, name) || isMember(after, name))) this.#markVictims();
  }

  #markVictims(): void {
    if (!this.#isMarking || this.#deletesToCome <= 0) return;
    const members = this.#members();
    const cost = markCostAmong(members);
    for (const pod of likelyVictims(members, this.#deletesToCome, SPARE_MARKS)) {
      const { uid } = pod.metadata;
      if (isMarkedAt(pod, cost) || this.#marking.has(uid)) continue;
      // The write starts outside the cache's listener, because a PodOps that answers at once would re-enter it.
      const marking = Promise.resolve()
        .then(() => this.#target.marks.set(uid, cost, this.#ended.signal))
        .catch((error: unknown) => (this.#markFailure ??= { error }))
        .finally(() => this.#marking.delete(uid));
      this.#marking.set(uid, marking);
    }
  }

  #members(): Pod[] {
    return membersOf(this.#target.pool.pods, this.#target.ref.name);
  }

  #phase<T>(what: string, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { pool, ref } = this.#target;
    const late = (): Error =>
      new PodOpsError(
        `Shrinking Deployment ${ref.namespace}/${ref.name}, it took over ${PHASE_TIMEOUT_MS} ms to ${what}. ` +
          'Check the API server and the controller manager.',
      );
    return withDeadline({ timeoutMs: PHASE_TIMEOUT_MS, late, signals: [pool.stopped] }, task);
  }
}
