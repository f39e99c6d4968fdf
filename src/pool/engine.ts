// Takes each of a client's calls through its parts. The arguments have been checked already.
import type { EventEmitter } from 'eventemitter3';
import { setMaxListeners } from 'node:events';
import { abortable, after, atMost, keepAlive, onAbort, withDeadline } from '../model/async/time.js';
import { PodOpsError, PoolClosedError, PoolExhaustedError } from '../model/errors.js';
import type { PodOps } from '../model/pod-ops.js';
import { exhaustion, unanswered } from './acquire/diagnosis/exhaustion.js';
import type { KeyedCall } from './acquire/keys/keys.js';
import type { Acquired } from './acquire/use.js';
import type { Ticket } from './acquire/waiters.js';
import type { AcquireRequest, Wait } from './config/call-options.js';
import type { PoolEvents } from './config/events.js';
import type { Settings } from './config/options.js';
import { END_PATIENCE_MS } from './lease/claim-writer.js';
import type { LeaseState } from './lease/lease-state.js';
import { damageOf } from './lease/loss.js';
import { createParts, type Lifetime, type Parts } from './parts.js';
import { reapOnce } from './reaper/reap-once.js';
import type { PoolStats } from './stats/meter.js';
import { summarizePool, type ClaimInfo } from './stats/summary.js';

/** How a call for a pod ended. */
export interface AcquireOutcome {
  held?: LeaseState;
  error?: unknown;
  /** The error is the reason of the caller's own signal. */
  aborted?: boolean;
  /** The call found the pool empty. */
  missed: boolean;
}

/** Runs when a call for a pod starts. Returns a callback that receives the outcome. */
export type AcquireObserver = () => (outcome: AcquireOutcome) => void;

/** How a call goes about getting its pod. */
export interface AcquireMode extends Partial<Pick<Ticket, 'noWait' | 'overflowAfter' | 'onOverflowStall'>> {
  /** Runs if the pool turns out to have no pod for this caller. */
  readonly onEmpty?: () => void;
  /** The call only takes over its key's pod, and claims no new one. */
  readonly takeOverOnly?: boolean;
}

/** `close()` names the leases that it is waiting for after this long. */
const WARN_OF_LEASES_MS = 2000;

export class Engine implements Lifetime {
  readonly settings: Settings;
  readonly podOps: PodOps;
  readonly parts: Parts;
  readonly observers = new Set<AcquireObserver>();
  /** `close()` calls each of these with its `timeoutMs`, and waits for them as it does for the leases. */
  readonly closers = new Set<(timeoutMs: number) => Promise<void>>();
  readonly #closing = new AbortController();
  readonly #stopped = new AbortController();
  readonly closing: AbortSignal = this.#closing.signal;
  readonly stopped: AbortSignal = this.#stopped.signal;

  constructor(settings: Settings, podOps: PodOps, emitter: EventEmitter<PoolEvents>) {
    this.settings = settings;
    this.podOps = podOps;
    setMaxListeners(0, this.closing, this.stopped);
    // This keeps each signal's one listener in place, so that no call has to add it and remove it.
    for (const signal of [this.closing, this.stopped]) onAbort(signal, () => {});
    this.parts = createParts(settings, podOps, emitter, this);
  }

  ready(wait: Wait): Promise<void> {
    const { reflector, standby } = this.parts;
    return this.#within(wait, async (signal) => {
      await abortable(reflector.listed, signal);
      standby.fill();
      await abortable(standby.claims.finished(), signal);
    });
  }

  async acquire(
    request: AcquireRequest,
    { noWait = false, takeOverOnly, onEmpty, ...overflow }: AcquireMode = {},
  ): Promise<LeaseState | undefined> {
    const { dispatcher, meter, events } = this.parts;
    const startedAt = performance.now();
    const endings = Array.from(this.observers, (begin) => begin());
    const outcome: AcquireOutcome = { missed: false };
    const onMiss = (): void => {
      if (!outcome.missed) meter.misses++;
      outcome.missed = true;
      onEmpty?.();
    };
    meter.requests++;
    try {
      const { claimOptions } = request;
      const enqueue = (signal: AbortSignal): Promise<LeaseState | undefined> =>
        takeOverOnly
          ? Promise.resolve(undefined)
          : dispatcher.enqueue({
              request,
              noWait,
              signal,
              onMiss,
              deadline: startedAt + request.timeoutMs,
              ...overflow,
            });
      const key = claimOptions?.key;
      const held =
        dispatcher.serveAtOnce(request) ??
        (await (key === undefined
          ? this.#within(request, enqueue)
          : this.#underKey(request, { key, claimOptions, noWait }, enqueue)));
      return (outcome.held = this.#checkOut(held, {
        startedAt,
        isKeyed: key !== undefined,
        maxHoldMs: request.maxHoldMs,
      }));
    } catch (error) {
      if (error instanceof PoolExhaustedError && error !== request.signal?.reason) {
        if (noWait && error.reason !== 'unreachable') return undefined;
        events.emit('exhausted', error);
      }
      outcome.error = error;
      outcome.aborted = request.signal?.aborted && error === request.signal.reason;
      throw error;
    } finally {
      endings.forEach((end) => end(outcome));
    }
  }

  /** Adds what `use()` needs to one of this client's leases. */
  forUse(held: LeaseState): Acquired {
    return { held, refresh: () => this.parts.writer.refresh(held.pod, this.stopped), closing: this.closing };
  }

  async resume(key: string, wait: Wait): Promise<LeaseState | undefined> {
    const startedAt = performance.now();
    const held = await this.#underKey(wait, { key, noWait: true }, () => Promise.resolve(undefined));
    return this.#checkOut(held, { startedAt, isKeyed: true, maxHoldMs: this.settings.maxHoldMs });
  }

  /** Asks the API server whether a usable pod is claimed under the key. It needs no watch. */
  async hasKey(key: string, signal: AbortSignal): Promise<boolean> {
    const { lister, retrier } = this.parts;
    const claimed = await retrier.runUnwatched(() => lister.withKey(key, signal), signal);
    return claimed.some(({ pod, claim }) => !damageOf(pod, claim, this.settings.container));
  }

  claims(wait: Wait): Promise<ClaimInfo[]> {
    const { settings, podOps, parts } = this;
    return this.#unwatched('claims()', wait, async (signal) => {
      const list = await parts.retrier.runUnwatched(() => podOps.list(settings.query, signal), signal);
      return summarizePool(list, settings).claims;
    });
  }

  reap(options: { olderThanMs: number; dryRun: boolean }, wait: Wait): Promise<string[]> {
    const { writer, retrier, cleanups, events } = this.parts;
    const deps = { scope: this.settings, podOps: this.podOps, writer, retrier, cleanups, events };
    return this.#unwatched('reap()', wait, (signal) => reapOnce(deps, options, signal));
  }

  stats(): PoolStats {
    const { snapshots, leases, standby, overflow, meter } = this.parts;
    const held = leases.held().filter(({ waitedMs }) => waitedMs !== undefined).length;
    return {
      ...snapshots.counts(),
      held,
      standby: standby.size,
      overflow: overflow?.stats() ?? { starting: 0, created: 0, served: 0 },
      ...meter.totals(),
    };
  }

  /** The error for a caller that began at `since` and ran out of time while it waited for a pod, or about its key. */
  timeoutError(waitedFor: 'pod' | 'key', timeoutMs: number, since: number): PoolExhaustedError {
    return (waitedFor === 'pod' ? exhaustion : unanswered)(this.parts.evidence, timeoutMs, since);
  }

  async close(timeoutMs: number): Promise<void> {
    const { leases, snapshots, tasks, events } = this.parts;
    const closed = new PoolClosedError('The PoolClient is closed. Create a new one.');
    this.#closing.abort(closed);
    this.parts.close();
    snapshots.notify();

    // A pod with an owner is meant to outlive the process, so nobody is going to end its lease.
    const working = leases.held().filter(({ resumable, claim }) => !(resumable && claim.owner));
    const others = Array.from(this.closers, (close) => close(timeoutMs));
    const cancelWarning = after(WARN_OF_LEASES_MS, () => this.#warnOfLeases(working, timeoutMs));
    await atMost(timeoutMs, Promise.all(working.map(({ ended }) => ended)));
    cancelWarning();
    for (const held of leases.held()) held.revoke('closed');

    await Promise.all([...others, atMost(END_PATIENCE_MS, tasks.finished())]);
    if (tasks.size > 0) {
      events.warn(
        'Closed with writes unanswered. Another client will delete any pod that is left, after its TTL.',
      );
    }
    this.#stopped.abort(closed);
    for (const held of leases.held()) held.revoke('closed');
  }

  #warnOfLeases(leases: readonly LeaseState[], timeoutMs: number): void {
    const names = leases.filter(({ ending }) => !ending).map(({ pod }) => pod.metadata.name);
    const more = names.length > 10 ? ` and ${names.length - 10} more` : '';
    this.parts.events.insist(
      `close() is waiting up to ${timeoutMs} ms for the leases on ${names.slice(0, 10).join(', ')}${more}. ` +
        'If no work is using them, end each lease with discard(), or get it with use().',
    );
  }

  /** Runs a call that needs no watch, within the caller's limits. */
  #unwatched<T>(
    name: string,
    { timeoutMs, signal }: Wait,
    task: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const since = performance.now();
    const late = (): Error =>
      new PodOpsError(`The Kubernetes API did not let ${name} finish in ${timeoutMs} ms.`, {
        cause: this.parts.retrier.failureSince(since),
      });
    return withDeadline({ timeoutMs, late, signals: [signal, this.closing] }, task);
  }

  #underKey(
    wait: Wait,
    keyed: Pick<KeyedCall, 'key' | 'claimOptions' | 'noWait'>,
    claimNew: (signal: AbortSignal) => Promise<LeaseState | undefined>,
  ): Promise<LeaseState | undefined> {
    let call: KeyedCall | undefined;
    const obtain = (signal: AbortSignal): Promise<LeaseState | undefined> =>
      this.parts.keys.obtain((call = { ...keyed, signal, claimNew: () => claimNew(signal) }));
    return this.#within(wait, obtain, () => call?.isAsking);
  }

  #checkOut(
    held: LeaseState | undefined,
    { startedAt, isKeyed, maxHoldMs }: { startedAt: number; isKeyed: boolean; maxHoldMs: number },
  ): LeaseState | undefined {
    if (!held) return undefined;
    held.waitedMs = performance.now() - startedAt;
    held.resumable = isKeyed || held.claim.owner !== undefined;
    held.expireAfter(maxHoldMs);
    // The watch keeps the process alive only without `exitOnIdle`.
    if (this.settings.exitOnIdle) void held.ended.then(keepAlive());
    this.parts.meter.waitMs.push(held.waitedMs);
    this.parts.events.emit('acquire', held.lease);
    return held;
  }

  /**
   * Runs a task with a signal that aborts for every reason that a call has to end. The task has to obey the signal,
   * because racing it here could drop a lease.
   */
  async #within<T>(
    { timeoutMs, signal }: Wait,
    task: (signal: AbortSignal) => Promise<T>,
    isAsking?: () => boolean | undefined,
  ): Promise<T> {
    signal?.throwIfAborted();
    this.closing.throwIfAborted();
    const since = performance.now();
    const call = new AbortController();
    const undo = [signal, this.closing, this.parts.reflector.start()].map((each) =>
      onAbort(each, () => call.abort(each?.reason)),
    );
    undo.push(
      after(timeoutMs, () => call.abort(this.timeoutError(isAsking?.() ? 'key' : 'pod', timeoutMs, since))),
    );
    if (timeoutMs === Infinity) undo.push(keepAlive());
    try {
      return await task(call.signal);
    } finally {
      undo.forEach((each) => each());
    }
  }
}
