// Deletes a pod whose claim has gone unrenewed for its whole TTL. This host's wall clock plays no part.
//
// The last minute of the TTL is the window. The client has to watch it for itself, with the API server up and storing
// writes, so that a live holder could have renewed. The time before the window counts by the API server's clock, so
// that it survives restarts of the client.
import createDebug from 'debug';
import { afterUnref } from '../../model/async/time.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { PodCache, PodChange } from '../cache/pod-cache.js';
import type { PodWriter, Write } from '../cache/pod-writer.js';
import type { Reflector } from '../cache/reflector.js';
import type { ResyncGuard } from '../cache/resync-guard.js';
import type { Claim } from '../claim/claim-record.js';
import { overdueMark, overduePatch } from '../claim/overdue.js';
import type { Events } from '../config/events.js';
import type { LeaseRegistry } from '../lease/lease-registry.js';
import type { PendingTasks } from '../runtime/pending-tasks.js';
import type { RequestLimit } from '../runtime/request-limit.js';

const debug = createDebug('kube-idle-pool:reaper');

const MAX_WINDOW_MS = 60_000;
/**
 * The window's parts. Each but the last ends with a write that marks the pod as overdue, because a quiet watch does not
 * show that writes get through. A live holder has renewed before the first of them.
 */
const STAGES = [1 / 2, 1 / 4, 1 / 4];
/** The delete comes up to this share of the window late, so that one client makes it and the others see that in time. */
const JITTER = 1 / 50;
/** How soon a write that could not be made is considered again. */
const RECHECK_MS = 250;
const RETRY_MS = 5000;

interface ExpiryTimer {
  readonly claim: Claim;
  readonly windowMs: number;
  /** When the window may begin, by `performance.now()`. */
  readonly windowAt: number;
  /** Stops the timer, or makes the request that is under way have no further effect. */
  cancel: () => void;
}

function isSameRenewal(a: Claim, b: Claim | undefined): boolean {
  return a.token === b?.token && a.renewedAt === b.renewedAt;
}

interface Deps {
  readonly cache: PodCache;
  readonly reflector: Reflector;
  readonly writer: PodWriter;
  readonly resyncGuard: ResyncGuard;
  readonly leases: LeaseRegistry;
  readonly cleanups: RequestLimit;
  readonly tasks: PendingTasks;
  readonly events: Events;
  readonly stopped: AbortSignal;
}

export class Reaper {
  readonly #deps: Deps;
  readonly #timers = new Map<string, ExpiryTimer>();
  #isCounting = false;
  #isClosed = false;

  constructor(deps: Deps) {
    this.#deps = deps;
    const { cache, reflector } = deps;
    cache.onChange((change) => this.#observe(change));
    // A single break in the watch is not an outage, because some proxies reset every long stream.
    reflector.onChange(() => {
      if (reflector.connected || reflector.isDown) this.#setCounting(reflector.connected && !this.#isClosed);
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#setCounting(false);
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
    const timer = { claim, windowMs, windowAt, cancel: (): void => {} };
    this.#timers.set(uid, timer);
    this.#start(timer);
  }

  /** Starts the window, or waits until it may start. */
  #start(timer: ExpiryTimer, atLeastMs = 0): void {
    timer.cancel();
    if (!this.#isCounting) return;
    const leadMs = Math.min(Math.max(timer.windowAt - performance.now(), atLeastMs), MAX_DELAY_MS);
    if (leadMs > 0) timer.cancel = afterUnref(Math.ceil(leadMs), () => this.#start(timer));
    else this.#wait(timer, timer.windowMs > 0 ? 0 : STAGES.length - 1);
  }

  #wait(timer: ExpiryTimer, stage: number): void {
    const jitter = stage === STAGES.length - 1 ? Math.random() * JITTER : 0;
    this.#actAfter(timer.windowMs * (STAGES[stage]! + jitter), timer, stage);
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
      if (overdueMark(latest.pod) !== overdueMark(pod)) return undefined;
      return overduePatch(latest.pod, timer.claim, latest.recordedAtMs);
    };

    try {
      const hasLanded = await tasks.add(cleanups(() => writer.writeAtLatest(uid, decide, stopped)));
      if (hasLanded && isLast) {
        debug('reaped %s', pod.metadata.name);
        if (!surplus) events.emit('reap', pod);
      } else if (!isCancelled) this.#wait(timer, stage + 1);
    } catch (error) {
      // The window starts again, because this may be an outage that kept the holder from renewing too.
      events.warn(error);
      if (!isCancelled) this.#start(timer, timer.windowMs > 0 ? 0 : RETRY_MS);
    }
  }
}
