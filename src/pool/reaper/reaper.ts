// Deletes a pod whose claim has gone unrenewed for its whole TTL. This host's wall clock plays no part.
//
// The last minute of the TTL is the window. The client has to watch it for itself, with the API server up and storing
// writes, so that a live holder could have renewed. The time before the window counts by the API server's clock, so
// that it survives restarts of the client.
import createDebug from 'debug';
import { afterUnref, onAbort } from '../../model/async/time.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { PodChange } from '../cache/pod-cache.js';
import type { Write } from '../cache/pod-writer.js';
import type { Claim } from '../claim/claim-record.js';
import { overdueMark, overduePatch } from '../claim/overdue.js';
import type { LeaseLayer } from '../lease/layer.js';

const debug = createDebug('kube-idle-pool:reaper');

const MAX_WINDOW_MS = 60_000;
/**
 * The window's parts. Each but the last ends with a write that marks the pod as overdue, because a quiet watch does not
 * show that writes get through. A live holder has renewed before the first of them.
 */
const STAGES = [1 / 2, 1 / 4, 1 / 4];
/**
 * One client's writes are enough, and all count from the same renewal. So each makes its first mark early by a random
 * share of the window, up to this one, and makes that time up before the delete.
 */
const MAX_LEAD = 1 / 10;
/** A client that finds another's mark leaves the next write to that one, and waits one to two times this share more. */
const STAND_BACK = 1 / 32;
/** With no window there is no mark, so the delete is late by a random time, up to the lesser of these. */
const DELETE_JITTER = { ttlShare: 1 / 50, maxMs: 1000 };
/** How soon a write that could not be made is considered again. */
const RECHECK_MS = 250;
const RETRY_MS = 5000;

interface ExpiryTimer {
  readonly claim: Claim;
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

export class Reaper {
  readonly #deps: LeaseLayer;
  readonly #timers = new Map<string, ExpiryTimer>();
  #isCounting = false;

  constructor(deps: LeaseLayer) {
    this.#deps = deps;
    const { cache, reflector, closing } = deps;
    cache.onChange((change) => this.#observe(change));
    // A single break in the watch is not an outage, because some proxies reset every long stream.
    reflector.onChange(() => {
      if (reflector.connected || reflector.isDown) this.#setCounting(reflector.connected && !closing.aborted);
    });
    onAbort(closing, () => this.#setCounting(false));
  }

  #setCounting(isCounting: boolean): void {
    if (isCounting === this.#isCounting) return;
    this.#isCounting = isCounting;
    for (const timer of this.#timers.values()) this.#start(timer);
  }

  #observe({ uid, after }: PodChange): void {
    const claim = after?.claim;
    const known = this.#timers.get(uid);
    if (known && isSameRenewal(known.claim, claim)) return;
    known?.cancel();
    if (claim?.ttlMs === undefined) return void this.#timers.delete(uid);

    const windowMs = Math.min(claim.ttlMs, claim.tenure?.graceMs ?? MAX_WINDOW_MS);
    const windowAt = performance.now() - (after?.silentForMs ?? 0) + claim.ttlMs - windowMs;
    const timer = {
      claim,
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
      const jitterMs = Math.min(timer.claim.ttlMs! * DELETE_JITTER.ttlShare, DELETE_JITTER.maxMs);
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
    const { leases, reflector, resyncGuard } = this.#deps;
    timer.cancel = afterUnref(delayMs, () => {
      const { uid, token } = timer.claim;
      const isDeferred = stage === STAGES.length - 1 && resyncGuard.deferralMs(uid) > 0;
      if (leases.get(uid)?.claim.token === token) this.#start(timer, RECHECK_MS);
      else if (reflector.connected && !isDeferred) void this.#act(timer, stage);
      else this.#actAfter(RECHECK_MS, timer, stage);
    });
  }

  async #act(timer: ExpiryTimer, stage: number): Promise<void> {
    const { cache, writer, events, cleanups, tasks, stopped } = this.#deps;
    const { uid, surplus } = timer.claim;
    const { pod } = cache.get(uid)!;
    const isLast = stage === STAGES.length - 1;
    let isCancelled = false;
    timer.cancel = () => (isCancelled = true);
    const decide = (latest: CachedPod): Write | undefined => {
      if (isCancelled) return undefined;
      if (isLast) return 'delete';
      // Another client's mark shows as much as this one's would.
      if (overdueMark(latest.pod) !== timer.mark) return undefined;
      return overduePatch(latest.pod, timer.claim, latest.recordedAtMs);
    };

    try {
      const hasLanded = await tasks.add(cleanups(() => writer.writeAtLatest(uid, decide, stopped)));
      if (hasLanded && isLast) {
        debug('reaped %s', pod.metadata.name);
        if (!surplus) events.emit('reap', pod);
      } else if (!isCancelled) this.#wait(timer, stage + 1, !hasLanded);
    } catch (error) {
      // The window starts again, because this may be an outage that kept the holder from renewing too.
      events.warn(error);
      if (!isCancelled) this.#start(timer, timer.windowMs > 0 ? 0 : RETRY_MS);
    }
  }
}
