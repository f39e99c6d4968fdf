// Takes each of a client's calls through its parts. The arguments have been checked already.
import type { EventEmitter } from 'eventemitter3';
import { AsyncResource } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { Listeners } from '../model/async/listeners.js';
import {
  abortable,
  after,
  atMost,
  forwardAbort,
  keepAlive,
  onAbort,
  withDeadline,
} from '../model/async/time.js';
import { PodOpsError, PoolClosedError, PoolExhaustedError } from '../model/errors.js';
import type { PodList, PodOps } from '../model/pod-ops.js';
import {
  exhaustedError,
  explainNoAnswer,
  explainNoPod,
  type Timeout,
} from './acquire/diagnosis/exhaustion.js';
import type { KeyedCall } from './acquire/keys/keys.js';
import type { Ticket } from './acquire/waiters.js';
import type { AcquireRequest, Wait } from './config/call-options.js';
import type { PoolEvents } from './config/events.js';
import type { Settings } from './config/options.js';
import { END_PATIENCE_MS } from './lease/claim-writer.js';
import type { LeaseState } from './lease/lease-state.js';
import { damageOf } from './lease/loss.js';
import { createParts, type Parts } from './parts.js';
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

/** How one run of a session's `save` ended. A `stopped` one was told to stop for a reason other than its own slowness. */
export interface SaveOutcome {
  readonly outcome: 'saved' | 'failed' | 'stopped';
  readonly last: boolean;
  readonly durationMs: number;
}

/** How a call goes about getting its pod. */
export interface AcquireMode extends Partial<Pick<Ticket, 'noWait' | 'coldStart' | 'caller'>> {
  /** Runs if the pool turns out to have no pod for this caller. */
  readonly onEmpty?: () => void;
  /** The call only takes over its key's pod, and claims no new one. */
  readonly takeOverOnly?: boolean;
}

/** `close()` names the leases that it is waiting for after this long. */
const WARN_OF_LEASES_MS = 2000;

export class Engine {
  readonly parts: Parts;
  readonly observers = new Set<AcquireObserver>();
  readonly saves = new Listeners<SaveOutcome>();
  /** `close()` calls each of these with its `timeoutMs`, and waits for them as it does for the leases. */
  readonly closers = new Set<(timeoutMs: number) => Promise<void>>();
  readonly #closing = new AbortController();
  readonly #stopped = new AbortController();
  readonly closing: AbortSignal = this.#closing.signal;
  readonly stopped: AbortSignal = this.#stopped.signal;

  constructor(settings: Settings, podOps: PodOps, emitter: EventEmitter<PoolEvents>) {
    const { closing, stopped } = this;
    setMaxListeners(0, closing, stopped);
    this.parts = createParts({ settings, podOps, closing, stopped }, emitter);
    // This keeps the signal's one listener in place, so that no call has to add it and remove it.
    onAbort(stopped, () => {});
  }

  get settings(): Settings {
    return this.parts.settings;
  }

  ready(wait: Wait): Promise<void> {
    const { reflector, standby } = this.parts;
    return this.#within(wait, async (signal) => {
      await abortable(reflector.listed, signal);
      if (standby) await abortable(standby.fill(), signal);
    });
  }

  async acquire(request: AcquireRequest, mode: AcquireMode = {}): Promise<LeaseState | undefined> {
    const { noWait = false, takeOverOnly, onEmpty, coldStart } = mode;
    const { dispatcher, meter, events } = this.parts;
    const startedAt = performance.now();
    const endings = Array.from(this.observers, (begin) => begin());
    const outcome: AcquireOutcome = { missed: false };
    const onMiss = (): void => {
      if (!outcome.missed) meter.misses++;
      outcome.missed = true;
      onEmpty?.();
    };
    const enqueue = (signal: AbortSignal): Promise<LeaseState | undefined> => {
      if (takeOverOnly) return Promise.resolve(undefined);
      const own = {
        request,
        deadline: startedAt + request.timeoutMs,
        context: new AsyncResource('kube-idle-pool:waiter'),
        refused: new Map<string, unknown>(),
      };
      return dispatcher.enqueue({ caller: mode.caller ?? (() => own), noWait, signal, onMiss, coldStart });
    };
    meter.requests++;
    try {
      const { claimOptions, maxHoldMs } = request;
      const key = claimOptions?.key;
      const held =
        dispatcher.serveAtOnce(request) ??
        (await (key === undefined
          ? this.#within(request, enqueue)
          : this.#underKey(request, { key, claimOptions, noWait }, enqueue)));
      const checkOut = (): LeaseState | undefined =>
        this.#checkOut(held, { startedAt, isKeyed: key !== undefined, maxHoldMs });
      return (outcome.held = mode.caller ? mode.caller().context.runInAsyncScope(checkOut) : checkOut());
    } catch (error) {
      if (error instanceof PoolExhaustedError && error !== request.signal?.reason) {
        if (noWait && error.reason !== 'unreachable') return undefined;
        events.emit('exhausted', error);
      }
      outcome.error = error;
      // A session's key gives up its place with the error of its last call, which may have run out of time.
      const isTimeout = mode.caller && error instanceof PoolExhaustedError;
      outcome.aborted = request.signal?.aborted && error === request.signal.reason && !isTimeout;
      throw error;
    } finally {
      endings.forEach((end) => end(outcome));
    }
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

  /** Lists the pool's pods afresh. `name` is the public method's, for the error if that takes too long. */
  list(name: string, wait: Wait): Promise<PodList> {
    const { settings, podOps, retrier } = this.parts;
    return this.#unwatched(name, wait, (signal) =>
      retrier.runUnwatched(() => podOps.list(settings.query, signal), signal),
    );
  }

  async claims(wait: Wait): Promise<ClaimInfo[]> {
    return summarizePool(await this.list('claims()', wait), this.settings).claims;
  }

  reap(options: { olderThanMs: number; dryRun: boolean }, wait: Wait): Promise<string[]> {
    return this.#unwatched('reap()', wait, (signal) => reapOnce(this.parts, options, signal));
  }

  stats(): PoolStats {
    const { snapshots, leases, standby, overflow, meter } = this.parts;
    const held = leases.held().filter(({ waitedMs }) => waitedMs !== undefined).length;
    return {
      ...snapshots.counts(),
      held,
      standby: standby?.size ?? 0,
      overflow: {
        starting: overflow?.starting ?? 0,
        created: overflow?.created ?? 0,
        served: meter.overflowServed,
      },
      ...meter.totals(),
    };
  }

  /** The error for a caller that ran out of time while it waited for a pod, or for an answer about its key. */
  timeoutError(waitedFor: 'pod' | 'key', timeout: Timeout, missed?: string): PoolExhaustedError {
    const { namespace, labelSelector } = this.settings.query;
    const explanation = (waitedFor === 'pod' ? explainNoPod : explainNoAnswer)(this.parts, timeout);
    return exhaustedError(
      missed ?? `No pod from ${labelSelector} in namespace ${namespace}`,
      timeout.timeoutMs,
      explanation,
    );
  }

  async close(timeoutMs: number): Promise<void> {
    const { leases, tasks, events } = this.parts;
    const closed = new PoolClosedError('The PoolClient is closed. Create a new one.');
    this.#closing.abort(closed);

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
    const names = leases.filter(({ isOver }) => !isOver).map(({ pod }) => pod.metadata.name);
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
    if (held.claim.overflow && !held.previous) this.parts.meter.overflowServed++;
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
    const undo = [forwardAbort([signal, this.closing, this.parts.reflector.start()], call)];
    undo.push(
      after(timeoutMs, () =>
        call.abort(this.timeoutError(isAsking?.() ? 'key' : 'pod', { timeoutMs, since })),
      ),
    );
    if (timeoutMs === Infinity) undo.push(keepAlive());
    try {
      return await task(call.signal);
    } finally {
      undo.forEach((each) => each());
    }
  }
}
