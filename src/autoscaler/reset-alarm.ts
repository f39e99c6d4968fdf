// Notices that something else, such as an HPA or a GitOps sync, keeps undoing what the autoscaler sets.
//
// The replicas do not say who wrote them, and another replica of this autoscaler writes them too. So a change counts
// only if such a peer would not have made it.
import type { AutoscalerSettings } from './options.js';
import type { ScalingObservation } from './policies.js';

/** One or two may be someone's work by hand. */
const RESETS = 3;
/** It spans three runs of a sync that runs every ten minutes or so. */
const WINDOW_MS = 60 * 60_000;
/** A peer that has seen more load restores its size at its next decision. That is an interval away, plus its requests. */
const PEER_SLACK_MS = 2000;

export interface Reset {
  readonly from: number;
  readonly to: number;
}

/** What one decision has found. */
interface Decision {
  /** The replicas as this autoscaler last read or wrote them. */
  readonly known: number | undefined;
  readonly observation: ScalingObservation;
  readonly wish: number;
  /** When a pod last carried a mark. */
  readonly markedAt: number;
}

export class ResetAlarm {
  readonly #settings: AutoscalerSettings;
  /** The times of the latest resets, the oldest first. */
  #resets: number[] = [];
  #isRaised = false;
  #previous?: { readonly at: number; readonly observation: ScalingObservation };
  /** When this autoscaler lowered the replicas, if nobody has changed them since. */
  #loweredAt?: number;

  constructor(settings: AutoscalerSettings) {
    this.#settings = settings;
  }

  noteWrite({ from, to }: Reset): void {
    this.#loweredAt = to < from ? performance.now() : undefined;
  }

  /** Returns the latest reset when the alarm goes off. It goes off again only after an hour without one. */
  check(decision: Decision): Reset | undefined {
    const now = performance.now();
    const { observation, known = observation.replicas } = decision;
    const { replicas } = observation;
    const isReset =
      replicas < known ? this.#isForeignCut(decision) : replicas > known && this.#isForeignRise(decision);
    this.#previous = { at: now, observation };
    if (replicas !== known) this.#loweredAt = undefined;
    if (!isReset) return undefined;

    const recent = this.#resets.filter((at) => now - at < WINDOW_MS);
    if (recent.length === 0) this.#isRaised = false;
    this.#resets = [...recent, now].slice(-RESETS);
    if (this.#isRaised || this.#resets.length < RESETS) return undefined;
    this.#isRaised = true;
    return { from: known, to: replicas };
  }

  /** A peer marks pods before it lowers the replicas, if there are any pods to mark. */
  #isForeignCut({ observation, wish, markedAt }: Decision): boolean {
    if (!this.#previous || wish <= observation.replicas) return false;
    const { ready, starting, stalled } = this.#previous.observation;
    return markedAt < this.#previous.at && (ready + starting > 0 || stalled === 0);
  }

  /** A peer stays within `maxReplicas`. It asks for about as much as this one does, unless callers wait there. */
  #isForeignRise({ observation: { replicas, ready }, wish }: Decision): boolean {
    if (this.#loweredAt === undefined) return false;
    const { maxReplicas, intervalMs } = this.#settings;
    if (replicas > maxReplicas) return true;
    const isLate = performance.now() - this.#loweredAt > 2 * intervalMs + PEER_SLACK_MS;
    const hadPods = ready > 0 && this.#previous?.observation.ready !== 0;
    return isLate && hadPods && replicas > 1.5 * wish + 1;
  }
}
