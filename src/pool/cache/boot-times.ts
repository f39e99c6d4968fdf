// Measures T, the time that a pod takes to boot, and holds the pods that are not Ready against it. Time that a pod
// spends held up does not count, or an hour without nodes would make the pool look an hour slow.
import { meanOf, Recent } from '../../model/collections/recent.js';
import { isWarm } from '../../model/pod-health.js';
import { bootLimits, holdupOf, isUnderWay, outlookOf, type Outlook } from '../../model/pod-outlook.js';
import type { Pod } from '../../model/pod.js';
import type { PodCache, PodChange } from './pod-cache.js';
import type { Reflector } from './reflector.js';

export class BootTimes {
  /** The mean of the latest boots. */
  meanMs: number | undefined;

  readonly #cache: PodCache;
  readonly #samples = new Recent<number>(64);
  /** Each boot has the time at which it began or its last hold-up ended, which is absent during a hold-up. */
  readonly #boots = new Map<string, { since?: number; readonly limitMs: number }>();

  constructor(cache: PodCache, reflector: Reflector) {
    this.#cache = cache;
    cache.onChange((change) => this.#observe(change, reflector.connected));
  }

  outlookOf(pod: Pod): Outlook {
    return outlookOf(pod, { nowMs: this.#cache.serverNow(), bootMs: this.meanMs });
  }

  /** `isLive` is false for news from a list, which happened at some unknown time. */
  #observe({ uid, before, after }: PodChange, isLive: boolean): void {
    const now = performance.now();
    if (!before && isLive && (after?.state === 'starting' || after?.claim?.tenure?.unassigned)) {
      // A sample is capped where its pod is late, so that T rises step by step.
      this.#boots.set(uid, {
        limitMs: this.meanMs === undefined ? Infinity : bootLimits(this.meanMs).lateMs,
      });
    }
    const boot = this.#boots.get(uid);
    if (!boot) return;
    if (after && !isWarm(after.pod)) {
      boot.since = isUnderWay(holdupOf(after.pod)) ? (boot.since ?? now) : undefined;
      return;
    }
    this.#boots.delete(uid);
    if (!after || !isLive || boot.since === undefined) return;
    this.#samples.push(Math.min(now - boot.since, boot.limitMs));
    this.meanMs = meanOf(this.#samples);
  }
}
