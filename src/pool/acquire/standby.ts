// Keeps pods claimed ahead of need. Each is held, Ready and of a revision that the Deployment still runs.
// Waiting callers come first, so standby takes only pods that none of them needs.
import { afterUnref } from '../../model/async/time.js';
import { isWarm, revisionOf } from '../../model/pod-health.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { PodCache, PodChange } from '../cache/pod-cache.js';
import type { LeaseState } from '../lease/lease-state.js';
import { detached } from '../runtime/detached.js';
import { PendingTasks } from '../runtime/pending-tasks.js';
import type { Claimer } from './claiming/claimer.js';
import type { Refused } from './claiming/refusals.js';

const MAX_CLAIMS_AT_ONCE = 8;
const PAUSE_AFTER_REFUSAL_MS = 5000;
/** A small pool has no idle pod between a claim and its replacement, so a revision counts as over only after this long. */
const REVISION_GRACE_MS = 1000;

interface Deps {
  /** How many pods to keep. */
  readonly size: number;
  readonly cache: PodCache;
  readonly claimer: Claimer;
  readonly warn: (problem: unknown) => void;
  readonly closing: AbortSignal;
  /** Whether a caller needs the next free pod. */
  readonly isWaiting: () => boolean;
  /** Runs when a claim for standby has ended, however it did. */
  readonly onClaim: () => void;
}

export class Standby {
  readonly claims = new PendingTasks();

  readonly #deps: Deps;
  readonly #pods = new Map<string, LeaseState>();
  /** How many idle pods each revision has. A revision with none has no entry. */
  readonly #revisions = new Map<string | undefined, number>();
  /** Each is present while its timer runs. */
  #cancelFill?: () => void;
  #cancelSweep?: () => void;
  #isPaused = false;
  readonly #refused: Refused = new Map();

  constructor(deps: Deps) {
    this.#deps = deps;
    if (deps.size > 0) deps.cache.onChange((change) => this.#observe(change));
  }

  get size(): number {
    return this.#pods.size;
  }

  /** How many pods `take` can give. One that has gone unrenewed for its TTL may have been reaped, so it has to wait. */
  get available(): number {
    return this.#pods.size === 0 ? 0 : [...this.#pods.values()].filter(({ isFit }) => isFit).length;
  }

  take(): LeaseState | undefined {
    for (const [uid, held] of this.#pods) if (held.isFit && this.#pods.delete(uid)) return held;
    return undefined;
  }

  /** On a timer, so that the caller who emptied a place has its pod before any request is built. */
  fillSoon(): void {
    if (this.#cancelFill || !this.#canClaim()) return;
    this.#cancelFill = afterUnref(0, () => {
      this.#cancelFill = undefined;
      this.fill();
    });
  }

  fill(): void {
    const again = (): void => {
      this.#deps.onClaim();
      this.fill();
    };
    while (this.#canClaim()) {
      detached(() => void this.claims.add(this.#claim()).then(again));
    }
  }

  /** Nobody has used these pods, so they go back. */
  close(): void {
    this.#cancelFill?.();
    this.#cancelSweep?.();
    for (const held of this.#pods.values()) held.returnUnused();
    this.#pods.clear();
  }

  #canClaim(): boolean {
    const { size, cache, closing } = this.#deps;
    const room = Math.min(size - this.#pods.size, MAX_CLAIMS_AT_ONCE);
    const isOpen = !this.#isPaused && !closing.aborted;
    return this.claims.size < room && cache.freeCount > 0 && isOpen && !this.#deps.isWaiting();
  }

  async #claim(): Promise<void> {
    const { claimer, closing, warn } = this.#deps;
    try {
      if (!claimer.canClaim(this.#refused)) throw [...this.#refused.values()].at(-1);
      const held = await claimer.claimFree(undefined, this.#refused, closing);
      if (!held?.isFit || closing.aborted) held?.returnUnused();
      else this.#pods.set(held.claim.uid, held);
      this.#sweepSoon();
    } catch (error) {
      if (closing.aborted || this.#isPaused) return;
      warn(error);
      this.#refused.clear();
      this.#isPaused = true;
      this.#cancelFill?.();
      this.#cancelFill = afterUnref(PAUSE_AFTER_REFUSAL_MS, () => {
        this.#cancelFill = undefined;
        this.#isPaused = false;
        this.fill();
      });
    }
  }

  #observe({ uid, before, after }: PodChange): void {
    this.#count(before, -1);
    this.#count(after, +1);
    const held = this.#pods.get(uid);
    if (held && (held.ending || !isWarm(held.pod))) this.#remove(held);
    this.#sweepSoon();
  }

  #count(cached: CachedPod | undefined, step: number): void {
    if (cached?.state !== 'ready' && cached?.state !== 'starting') return;
    const revision = revisionOf(cached.pod);
    const count = (this.#revisions.get(revision) ?? 0) + step;
    if (count > 0) this.#revisions.set(revision, count);
    else this.#revisions.delete(revision);
  }

  #sweepSoon(): void {
    if (this.#cancelSweep || this.#pods.size === 0) return;
    this.#cancelSweep = afterUnref(REVISION_GRACE_MS, () => {
      this.#cancelSweep = undefined;
      if (this.#revisions.size === 0) return;
      for (const held of this.#pods.values()) {
        if (!this.#revisions.has(revisionOf(held.pod))) this.#remove(held);
      }
    });
  }

  #remove(held: LeaseState): void {
    this.#pods.delete(held.claim.uid);
    held.returnUnused();
    this.fillSoon();
  }
}
