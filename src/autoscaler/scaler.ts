// Makes the decisions for one Deployment, one after another. Several scalers can run at once with no leader: each write
// is a compare-and-swap on the replicas, and a value that someone else has set counts as one that the policy asked for.
import createDebug from 'debug';
import { withDeadline } from '../model/async/time.js';
import { PodOpsError, PoolConfigError } from '../model/errors.js';
import { invalid } from '../model/input/expect.js';
import { revisionOf } from '../model/pod-health.js';
import type { Pod } from '../model/pod.js';
import type { ScaledPool } from '../pool/internal/for-autoscaler.js';
import { Marks } from './marks.js';
import { membersOf } from './members.js';
import { MissAlarm } from './miss-alarm.js';
import { Observer } from './observer.js';
import type { AutoscalerSettings } from './options.js';
import { missTargets, type ScalingObservation } from './policies.js';
import { RecentPeak } from './recent-peak.js';
import { ResetAlarm } from './reset-alarm.js';
import { MAX_STEP, ShrinkStep, STALE_MARK_MS, type ScaleTarget } from './shrink-step.js';

const debug = createDebug('kube-idle-pool:autoscaler');

const REQUEST_TIMEOUT_MS = 10_000;
/** Each try marks pods, so a shrink that keeps failing would keep them from callers. */
const PAUSE_AFTER_FAILED_SHRINK_MS = 30_000;

/** A change of the replicas that an autoscaler has made. */
export interface ScaleEvent {
  readonly from: number;
  readonly to: number;
  /** What the policy was told. */
  readonly observation: ScalingObservation;
}

interface Listeners {
  readonly onScale: (event: ScaleEvent) => void;
  readonly onWarning: (problem: unknown) => void;
  /** Runs whenever `isUrgent()` may have become true. */
  readonly onNews: () => void;
}

const percent = (share: number): string => `${Number((share * 100).toPrecision(2))}%`;

function isStuck({ starting, stalled }: ScalingObservation): boolean {
  return stalled > 0 && stalled >= starting;
}

export class Scaler {
  readonly #settings: AutoscalerSettings;
  readonly #target: ScaleTarget;
  readonly #stop: AbortSignal;
  readonly #listeners: Listeners;
  readonly #observer: Observer;
  readonly #wishes: RecentPeak;
  readonly #missAlarm = new MissAlarm();
  readonly #resetAlarm: ResetAlarm;
  /** The replicas as last read or written. Absent after a disconnection, during which demand may have gone unseen. */
  #known?: number;
  /** The step down that is under way. Decisions go on beside it, so that the pool can grow. */
  #shrinking?: { step: ShrinkStep; ended: Promise<void> };
  #mayShrinkAt = -Infinity;
  /** Until the Deployment has owned one of the pool's pods, it may belong to another pool. */
  #hasSeenMember = false;

  constructor(pool: ScaledPool, settings: AutoscalerSettings, stop: AbortSignal, listeners: Listeners) {
    const ref = { namespace: pool.settings.namespace, name: settings.deployment };
    this.#settings = settings;
    this.#target = { pool, ops: settings.deploymentOps, ref, marks: new Marks(pool) };
    this.#stop = stop;
    this.#listeners = listeners;
    this.#observer = new Observer(this.#target, listeners.onNews);
    this.#wishes = new RecentPeak(settings.shrinkAfterMs);
    this.#resetAlarm = new ResetAlarm(settings);
  }

  /** Whether callers need the next decision before the interval is over. */
  isUrgent(): boolean {
    return this.#observer.isUrgent();
  }

  async close(): Promise<void> {
    await this.#shrinking?.ended;
    this.#observer.close();
  }

  /** Rejects with whatever keeps the pool from the size that it should have. */
  async decide(): Promise<void> {
    const { pool, ops, ref } = this.#target;
    const known = this.#known;
    this.#known = undefined;
    this.#observer.startDecision();
    if (!pool.isConnected()) return;
    const replicas = await this.#request((signal) => ops.getReplicas(ref, signal));
    this.#noteReplicas(replicas);
    if (replicas !== known) this.#wishes.add(replicas);

    const members = membersOf(pool.pods, ref.name);
    // With a surplus, the ReplicaSet has deletes still to make, so the marks must stay.
    const clearing = members.length <= replicas ? this.#clearLeftoverMarks() : undefined;
    // The two run side by side, so that a mark that cannot be cleared does not keep the pool from growing.
    const work = [this.#resize(replicas, known, members), Promise.resolve(clearing)];
    await Promise.allSettled(work);
    await Promise.all(work);
  }

  async #resize(replicas: number, known: number | undefined, members: readonly Pod[]): Promise<void> {
    const observation = this.#observer.observe(replicas, members);
    this.#expectOwnPods(members);
    const wish = this.#ask(observation);
    const floor = this.#bounded(this.#wishes.add(wish));
    debug('%s wants %d, and no fewer than %d: %o', this.#target.ref.name, wish, floor, observation);
    this.#checkMisses(observation);
    this.#checkResets(known, observation, wish);
    // Callers who wait for pods that do not start deserve the warning, even if the pool is as large as the policy asks.
    if (wish > replicas || (isStuck(observation) && observation.waiting > 0))
      await this.#grow(wish, observation);
    else if (floor < replicas && this.#canShrink(replicas, members)) await this.#shrink(floor, observation);
  }

  async #clearLeftoverMarks(): Promise<void> {
    if (this.#shrinking) return;
    const { marks } = this.#target;
    const uids = [...new Set([...marks.own(), ...marks.all(STALE_MARK_MS)])];
    if (uids.length > 0) await this.#request((signal) => marks.clear(uids, signal));
  }

  /** Without this check, a wrong name would scale someone else's Deployment. */
  #expectOwnPods(members: readonly Pod[]): void {
    const { pool, ref } = this.#target;
    this.#hasSeenMember ||= members.length > 0;
    if (members.length > 0) return;
    const [other] = [...pool.pods.inState('ready'), ...pool.pods.inState('starting')];
    if (!other) return;
    throw new PoolConfigError(
      `Deployment ${ref.namespace}/${ref.name} owns none of the pool's pods, such as ${other.pod.metadata.name}, ` +
        'so it is left alone. Check `deployment`.',
    );
  }

  #ask(observation: ScalingObservation): number {
    const wish = this.#settings.policy(observation);
    if (typeof wish !== 'number' || Number.isNaN(wish))
      throw invalid("the policy's result", 'a number', wish);
    return this.#bounded(Math.ceil(wish));
  }

  #bounded(replicas: number): number {
    return Math.min(Math.max(replicas, this.#settings.minReplicas), this.#settings.maxReplicas);
  }

  #checkMisses(observation: ScalingObservation): void {
    const { pool, ref } = this.#target;
    const target = missTargets.get(observation);
    if (target === undefined) return;
    const missed = this.#missAlarm.check(pool.calls, target, observation.replenishSeconds);
    if (!missed) return;
    const { maxReplicas } = this.#settings;
    let advice =
      'The load rises faster than pods boot. Raise `minReplicas`, or turn on `overflow` to shorten the waits.';
    if (observation.stalled > 0) advice = 'New pods are not starting. checkPool() says why.';
    else if (observation.replicas >= maxReplicas) advice = `Raise \`maxReplicas\`, which is ${maxReplicas}.`;
    this.#listeners.onWarning(
      new Error(
        `In the last ${missed.minutes} minutes, ${percent(missed.share)} of callers found the pool of Deployment ` +
          `${ref.namespace}/${ref.name} empty and had to wait or do without, against a target of ${percent(target)}. ${advice}`,
      ),
    );
  }

  #checkResets(known: number | undefined, observation: ScalingObservation, wish: number): void {
    const { ref, marks } = this.#target;
    const reset = this.#resetAlarm.check({ known, observation, wish, markedAt: marks.lastSeenAt() });
    if (!reset) return;
    this.#listeners.onWarning(
      new Error(
        `Something keeps undoing the autoscaler's changes to Deployment ${ref.namespace}/${ref.name}, which wastes ` +
          `warm pods. It last set the replicas from ${reset.from} to ${reset.to}. Delete any HorizontalPodAutoscaler ` +
          'for the Deployment, and leave `replicas` out of a manifest that is applied or synced again.',
      ),
    );
  }

  async #grow(wish: number, observation: ScalingObservation): Promise<void> {
    const { ops, ref } = this.#target;
    const { replicas: from } = observation;
    const to = isStuck(observation) ? this.#settings.minReplicas : wish;
    if (to <= from) {
      throw new Error(
        `Deployment ${ref.namespace}/${ref.name} is not grown while its new pods fail to start. checkPool() says why.`,
      );
    }
    if (await this.#request((signal) => ops.setReplicas(ref, { from, to }, signal))) {
      this.#report({ from, to, observation });
    }
  }

  /** Marks or a surplus mean that a step is under way. During a rollout, either ReplicaSet could lose the pods. */
  #canShrink(replicas: number, members: readonly Pod[]): boolean {
    if (!this.#hasSeenMember || performance.now() < this.#mayShrinkAt) return false;
    if (this.#shrinking || members.length > replicas || this.#target.marks.all().length > 0) return false;
    return new Set(members.map(revisionOf)).size <= 1;
  }

  /** Resolves once the change has been answered. The step then waits for the deletes in the background. */
  #shrink(floor: number, observation: ScalingObservation): Promise<void> {
    const { replicas: from } = observation;
    const to = Math.max(floor, from - MAX_STEP);
    const step = new ShrinkStep(this.#target, { from, to });
    return new Promise((resolve) => {
      const running = step.run(this.#stop, (wasLowered) => {
        if (wasLowered) this.#report({ from, to, observation });
        else this.#observer.noteReplicas(step.replicas);
        resolve();
      });
      // As a pending task, the step gets to clear its marks before the pool closes.
      const ended = this.#target.pool.tasks
        .add(running)
        .catch((error: unknown) => {
          this.#mayShrinkAt = performance.now() + PAUSE_AFTER_FAILED_SHRINK_MS;
          this.#listeners.onWarning(error);
        })
        .finally(() => {
          this.#shrinking = undefined;
          resolve();
        });
      this.#shrinking = { step, ended };
    });
  }

  #noteReplicas(replicas: number): void {
    this.#known = replicas;
    this.#observer.noteReplicas(replicas);
    if (this.#shrinking) this.#shrinking.step.replicas = replicas;
  }

  #report(event: ScaleEvent): void {
    this.#noteReplicas(event.to);
    this.#resetAlarm.noteWrite(event);
    this.#listeners.onScale(event);
  }

  #request<T>(task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { namespace, name } = this.#target.ref;
    const late = (): Error =>
      new PodOpsError(
        `Scaling Deployment ${namespace}/${name} got no reply within ${REQUEST_TIMEOUT_MS} ms.`,
      );
    return withDeadline({ timeoutMs: REQUEST_TIMEOUT_MS, late, signals: [this.#stop] }, task);
  }
}
