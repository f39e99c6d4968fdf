// Measures T for scaling, and tells a pod that is booting from one that is stuck. The pool's own meter counts every
// boot, so after an hour without nodes it would ask for an hour's worth of pods.
import { holdupOf, isWarm } from '../model/pod-health.js';
import type { Pod } from '../model/pod.js';
import type { Change } from '../pool/pod-index.js';

const SAMPLES = 64;
/** A pod is overdue after this many usual boots and the grace. It counts as no slower, so T rises step by step. */
const OVERDUE_FACTOR = 3;
const OVERDUE_GRACE_MS = 5000;

interface Boot {
  readonly since: number;
  readonly limitMs: number;
  wasHeldUp: boolean;
}

export class BootTimes {
  /** The mean of the latest boots. */
  meanMs: number | undefined;

  readonly #samples: number[] = [];
  readonly #boots = new Map<string, Boot>();

  /** `knownMs` stands until the first boot has been seen through. */
  constructor(knownMs: number | undefined) {
    this.meanMs = knownMs;
  }

  /** `isLive` is false for news from a list, which happened at some unknown time. */
  observe({ uid, before, after }: Change, isLive: boolean): void {
    const now = performance.now();
    if (!before && after?.state === 'starting' && isLive) {
      const limitMs = (this.meanMs ?? Infinity) * OVERDUE_FACTOR + OVERDUE_GRACE_MS;
      this.#boots.set(uid, { since: now, limitMs, wasHeldUp: false });
    }
    const boot = this.#boots.get(uid);
    if (!boot) return;
    if (after && !isWarm(after.pod)) {
      boot.wasHeldUp ||= holdupOf(after.pod).reason !== 'starting';
      return;
    }
    this.#boots.delete(uid);
    // Where every pod waits for a node, that wait is all there is to go by.
    if (!after || !isLive || (boot.wasHeldUp && this.meanMs !== undefined)) return;
    if (this.#samples.push(Math.min(now - boot.since, boot.limitMs)) > SAMPLES) this.#samples.shift();
    this.meanMs = this.#samples.reduce((sum, each) => sum + each) / this.#samples.length;
  }

  /** For a pod that is not Ready. */
  isStalled(pod: Pod): boolean {
    if (holdupOf(pod).reason !== 'starting') return true;
    const boot = this.#boots.get(pod.metadata.uid);
    return boot !== undefined && performance.now() - boot.since > boot.limitMs;
  }
}
