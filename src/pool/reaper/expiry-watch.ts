// Makes a last write to a pod whose claim has gone unrenewed for a whole TTL. This host's wall clock plays no part.
//
// The last minute of the TTL is the window. The client has to watch it for itself, with the API server up and storing
// writes, so that a live holder could have renewed. The time before the window counts by the API server's clock, so
// that it survives restarts of the client.
import { afterUnref, onAbort } from '../../model/async/time.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import type { CachedPod, ClaimedPod } from '../cache/cached-pod.js';
import type { Write } from '../cache/pod-writer.js';
import type { Claim } from '../claim/claim-record.js';
import { overdueMark, overduePatch } from '../claim/overdue.js';
import type { LeaseLayer } from '../lease/layer.js';

const MAX_WINDOW_MS = 60_000;
/**
 * The window's parts. Each but the last ends with a write that marks the pod as overdue, because a quiet watch does not
 * show that writes get through. A live holder has renewed before the first of them.
 */
const STAGES = [1 / 2, 1 / 4, 1 / 4];
/**
 * One client's writes are enough, and all count from the same renewal. So each makes its first mark early by a random
 * share of the window, up to this one, and makes that time up before the last write.
 */
const MAX_LEAD = 1 / 10;
/** A client that finds another's mark leaves the next write to that one, and waits one to two times this share more. */
const STAND_BACK = 1 / 32;
/** With no window there is no mark, so the last write is late by a random time, up to the lesser of these. */
const DELETE_JITTER = { ttlShare: 1 / 50, maxMs: 1000 };
/** How soon a write that could not be made is considered again. */
const RECHECK_MS = 250;
const RETRY_MS = 5000;

/** Which claims expire, when, and what becomes of them. */
export interface ExpiryRule {
  /** `graceMs` is the window's length. It returns nothing for a claim that the rule does not concern. */
  termOf(claim: Claim): { ttlMs: number; graceMs?: number } | undefined;
  lastWrite(latest: ClaimedPod): Write;
  /** How long the last write has to be put off. */
  deferralMs?(uid: string): number;
  /** Runs when this client's last write has landed. */
  onExpired?(expired: ClaimedPod): void;
  /** Ends the watch. */
  readonly until: AbortSignal;
}

interface ExpiryTimer {
  readonly claim: Claim;
  readonly ttlMs: number;
  readonly windowMs: number;
  /** When the window may begin, by `performance.now()`. */
  readonly windowAt: number;
  readonly leadMs: number;
  /** Stops the timer, or makes the request that is under way have no further effect. */
  cancel: () => void;
  /** The pod's mark when the present stage began. */
  mark?: string;
}

function isSameRenewal(a: Claim, b: Claim | undefined): boolean {
  return a.token === b?.token && a.renewedAt === b.renewedAt;
}

export class ExpiryWatch {
  readonly #deps: LeaseLayer;
  readonly #rule: ExpiryRule;
  readonly #timers = new Map<string, ExpiryTimer>();
  #isCounting: boolean;

  constructor(deps: LeaseLayer, rule: ExpiryRule) {
    this.#deps = deps;
    this.#rule = rule;
    const { cache, reflector } = deps;
    this.#isCounting = reflector.connected;
    for (const cached of cache.all()) this.#observe(cached.pod.metadata.uid, cached);
    const undo = [
      cache.onChange(({ uid, after }) => this.#observe(uid, after)),
      // A single break in the watch is not an outage, because some proxies reset every long stream.
      reflector.onChange(
        () => (reflector.connected || reflector.isDown) && this.#setCounting(reflector.connected),
      ),
    ];
    onAbort(rule.until, () => {
      undo.forEach((each) => each());
      this.#setCounting(false);
    });
  }

  #setCounting(isCounting: boolean): void {
    if (isCounting === this.#isCounting) return;
    this.#isCounting = isCounting;
    for (const timer of this.#timers.values()) this.#start(timer);
  }

  #observe(uid: string, after: CachedPod | undefined): void {
    const claim = after?.claim;
    const known = this.#timers.get(uid);
    if (known && isSameRenewal(known.claim, claim)) return;
    known?.cancel();
    const term = claim && this.#rule.termOf(claim);
    if (!term) return void this.#timers.delete(uid);

    const { ttlMs, graceMs = MAX_WINDOW_MS } = term;
    const windowMs = Math.min(ttlMs, graceMs);
    const windowAt = performance.now() - (after.silentForMs ?? 0) + ttlMs - windowMs;
    const timer = {
      claim,
      ttlMs,
      windowMs,
      windowAt,
      leadMs: Math.random() * MAX_LEAD * windowMs,
      cancel: (): void => {},
    };
    this.#timers.set(uid, timer);
    this.#start(timer);
  }

  /** Starts the window, or waits until it may start. */
  #start(timer: ExpiryTimer, atLeastMs = 0): void {
    timer.cancel();
    if (!this.#isCounting) return;
    const untilMs = Math.min(Math.max(timer.windowAt - performance.now(), atLeastMs), MAX_DELAY_MS);
    if (untilMs > 0) timer.cancel = afterUnref(Math.ceil(untilMs), () => this.#start(timer));
    else if (timer.windowMs > 0) this.#wait(timer, 0, false);
    else {
      const jitterMs = Math.min(timer.ttlMs * DELETE_JITTER.ttlShare, DELETE_JITTER.maxMs);
      this.#actAfter(Math.random() * jitterMs, timer, STAGES.length - 1);
    }
  }

  #wait(timer: ExpiryTimer, stage: number, isFollower: boolean): void {
    const { claim, windowMs, leadMs } = timer;
    const share = STAGES[stage]! + (isFollower ? STAND_BACK * (1 + Math.random()) : 0);
    timer.mark = overdueMark(this.#deps.cache.get(claim.uid)!.pod);
    this.#actAfter(Math.ceil(windowMs * share + [-leadMs, 0, leadMs][stage]!), timer, stage);
  }

  #actAfter(delayMs: number, timer: ExpiryTimer, stage: number): void {
    const { leases, reflector } = this.#deps;
    timer.cancel = afterUnref(delayMs, () => {
      const { uid, token } = timer.claim;
      const isDeferred = stage === STAGES.length - 1 && Boolean(this.#rule.deferralMs?.(uid));
      if (leases.get(uid)?.claim.token === token) this.#start(timer, RECHECK_MS);
      else if (reflector.connected && !isDeferred) void this.#act(timer, stage);
      else this.#actAfter(RECHECK_MS, timer, stage);
    });
  }

  async #act(timer: ExpiryTimer, stage: number): Promise<void> {
    const { cache, writer, events, cleanups, tasks, stopped } = this.#deps;
    const { uid } = timer.claim;
    const expired = cache.get(uid) as ClaimedPod;
    const isLast = stage === STAGES.length - 1;
    let isCancelled = false;
    timer.cancel = () => (isCancelled = true);
    const decide = (latest: CachedPod): Write | undefined => {
      if (isCancelled) return undefined;
      if (isLast) return this.#rule.lastWrite(latest as ClaimedPod);
      // Another client's mark shows as much as this one's would.
      if (overdueMark(latest.pod) !== timer.mark) return undefined;
      return overduePatch(latest.pod, timer.claim, latest.recordedAtMs);
    };

    try {
      const hasLanded = await tasks.add(cleanups(() => writer.writeAtLatest(uid, decide, stopped)));
      if (hasLanded && isLast) this.#rule.onExpired?.(expired);
      else if (!isCancelled) this.#wait(timer, stage + 1, !hasLanded);
    } catch (error) {
      // The window starts again, because this may be an outage that kept the holder from renewing too.
      events.warn(error);
      if (!isCancelled) this.#start(timer, timer.windowMs > 0 ? 0 : RETRY_MS);
    }
  }
}
