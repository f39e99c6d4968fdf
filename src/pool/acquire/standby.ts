// Keeps pods claimed ahead of need. Each is held, Ready and of a revision that the Deployment still runs.
// Waiting callers come first, so standby takes only pods that none of them needs.
import { afterUnref, onAbort } from '../../model/async/time.js';
import { isWarm, revisionOf } from '../../model/pod-health.js';
import type { CacheLayer } from '../cache/layer.js';
import type { LeaseState } from '../lease/lease-state.js';
import { detached } from '../runtime/detached.js';
import { PendingTasks } from '../runtime/pending-tasks.js';
import type { Claimer } from './claiming/claimer.js';
import type { Refused } from './claiming/refusals.js';
import type { Demand, SpareSource } from './spare-source.js';

const MAX_CLAIMS_AT_ONCE = 8;
const PAUSE_AFTER_REFUSAL_MS = 5000;
/** A small pool has no idle pod between a claim and its replacement, so a revision counts as over only after this long. */
const REVISION_GRACE_MS = 1000;
/** If callers run commands, a refill waits this long, so that it does not compete with the first one. */
const FIRST_COMMAND_MS = 15;

interface Deps extends CacheLayer {
  readonly claimer: Claimer;
  readonly wake: () => void;
}

export class Standby implements SpareSource {
  readonly #deps: Deps;
  readonly #pods = new Set<LeaseState>();
  readonly #claims = new PendingTasks();
  readonly #refused: Refused = new Map();
  /** Present while its timer runs. */
  #cancelFill?: () => void;
  #isSweepPending = false;
  #isPaused = false;
  #areCallersWaiting = false;

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.standbyPods.holds = this.#pods;
    // Nobody has used these pods, so they go back.
    onAbort(deps.closing, () => this.#remove(() => true));
  }

  get size(): number {
    return this.#pods.size;
  }

  /** A pod that has gone unrenewed for its TTL may have been reaped, so it has to wait. */
  get available(): number {
    return [...this.#pods].filter(({ isFit }) => isFit).length;
  }

  get claiming(): number {
    return this.#claims.size;
  }

  take(): LeaseState | undefined {
    for (const held of this.#pods) if (held.isFit && this.#pods.delete(held)) return held;
    return undefined;
  }

  canStartPodFor(): boolean {
    return false;
  }

  adjust({ unattended }: Demand): void {
    this.#areCallersWaiting = unattended > 0;
    this.#remove(({ isOver, pod }) => isOver || !isWarm(pod));
    if (this.#pods.size > 0 && !this.#isSweepPending) {
      this.#isSweepPending = true;
      afterUnref(REVISION_GRACE_MS, () => this.#sweep());
    }
    // The claims wait for a timer, so that the caller who emptied a place has its pod before any request is built.
    const delayMs = this.#deps.standbyPods.onAdd ? FIRST_COMMAND_MS : 0;
    if (this.#canClaim) this.#cancelFill ??= afterUnref(delayMs, () => void this.fill());
  }

  /** Claims what pods there are, and resolves when those claims have ended. */
  fill(): Promise<void> {
    this.#cancelFill?.();
    this.#cancelFill = undefined;
    const again = (): void => {
      this.#deps.wake();
      void this.fill();
    };
    while (this.#canClaim) detached(() => void this.#claims.add(this.#claim()).then(again));
    return this.#claims.finished();
  }

  get #canClaim(): boolean {
    const { settings, cache, closing } = this.#deps;
    const room = Math.min(settings.standby - this.#pods.size, MAX_CLAIMS_AT_ONCE);
    const isOpen = !this.#isPaused && !this.#areCallersWaiting && !closing.aborted;
    return this.#claims.size < room && cache.freeCount > 0 && isOpen;
  }

  async #claim(): Promise<void> {
    const { claimer, closing, standbyPods, warn, wake } = this.#deps;
    try {
      if (!claimer.canClaim(this.#refused)) throw [...this.#refused.values()].at(-1);
      const held = await claimer.claimFree(undefined, this.#refused, closing);
      if (!held?.isFit || closing.aborted) return held?.returnUnused();
      this.#pods.add(held);
      standbyPods.onAdd?.(held);
    } catch (error) {
      if (closing.aborted || this.#isPaused) return;
      warn(error);
      this.#refused.clear();
      this.#isPaused = true;
      afterUnref(PAUSE_AFTER_REFUSAL_MS, () => {
        this.#isPaused = false;
        wake();
      });
    }
  }

  /** Hands back the pods of revisions that have no idle pod left. */
  #sweep(): void {
    const { cache, wake } = this.#deps;
    this.#isSweepPending = false;
    const idle = [...cache.inState('ready'), ...cache.inState('starting')];
    const revisions = new Set(idle.map(({ pod }) => revisionOf(pod)));
    if (idle.length > 0 && this.#remove(({ pod }) => !revisions.has(revisionOf(pod)))) wake();
  }

  /** Says whether there was any pod to remove. */
  #remove(isUnwanted: (held: LeaseState) => boolean): boolean {
    const { size } = this.#pods;
    for (const held of this.#pods) if (isUnwanted(held) && this.#pods.delete(held)) held.returnUnused();
    return this.#pods.size < size;
  }
}
