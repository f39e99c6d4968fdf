// Matches waiters with pods, the oldest waiter first, with at most one attempt under way for each. Plain claims are
// interchangeable: whichever wins goes to the oldest plain waiter, so a conflict costs nobody their place. A pod that
// is won after its waiter has left goes to the next one, or back to the pool.
import type { CacheLayer } from '../cache/layer.js';
import type { AcquireRequest } from '../config/call-options.js';
import type { LeaseState } from '../lease/lease-state.js';
import type { Wakeup } from '../runtime/wakeup.js';
import { ClaimLimit } from './claiming/claim-limit.js';
import type { Claimer } from './claiming/claimer.js';
import { MAX_REFUSALS } from './claiming/refusals.js';
import { queueFull } from './diagnosis/exhaustion.js';
import type { ReplicaFailure } from './diagnosis/replica-failure.js';
import type { SpareSource } from './spare-source.js';
import type { Validator } from './validator.js';
import type { Caller, Ticket, Waiter, Waiters } from './waiters.js';

/** A `validate` that hangs ties up a pod for each caller that gives up on it. No attempt starts beside this many. */
const MAX_ORPHANED_CHECKS = 10;

interface Deps extends CacheLayer {
  readonly waiters: Waiters;
  readonly wakeup: Wakeup;
  readonly claimer: Claimer;
  readonly validator: Validator;
  readonly replicaFailure: ReplicaFailure;
  /** They are asked in this order. */
  readonly sources: readonly SpareSource[];
}

export class Dispatcher {
  readonly #deps: Deps;
  readonly #waiters: Waiters;
  /** The plain claims that are under way for no waiter in particular, the oldest first. */
  readonly #plainAttempts = new Set<AbortController>();
  /** The attempts that are for one waiter: a claim with its options, or the last steps with a pod that was won. */
  readonly #ownAttempts = new Map<Waiter, AbortController>();
  readonly #claimLimit: ClaimLimit;

  constructor(deps: Deps) {
    const { waiters, wakeup, cache, reflector, replicaSet } = deps;
    this.#deps = deps;
    this.#waiters = waiters;
    this.#claimLimit = new ClaimLimit(wakeup.wake);
    // A dispatch waits for the present burst of changes, so that no pod is claimed for a caller who is about to leave.
    wakeup.onWake(() => this.#dispatch());
    for (const onNews of [waiters.onChange, replicaSet.onChange, cache.onUnreserve, reflector.onChange])
      onNews(wakeup.wake);
    waiters.onChange((left) => left && this.#callOff(left));
  }

  /** A spare, for a caller who would get it straight from the queue. This spares it the timer and signals. */
  serveAtOnce({ claimOptions, signal }: AcquireRequest): LeaseState | undefined {
    const { settings, wakeup } = this.#deps;
    if (claimOptions || signal?.aborted || this.#waiters.size > 0 || settings.validate) return undefined;
    const held = this.#takeSpare(false);
    if (held) wakeup.wake();
    return held;
  }

  enqueue(ticket: Ticket): Promise<LeaseState | undefined> {
    const { settings, cache } = this.#deps;
    ticket.signal.throwIfAborted();
    if (this.#unattended - this.#poolSupply - this.#spares < settings.maxWaiters)
      return this.#waiters.add(ticket);
    ticket.onMiss();
    if (ticket.noWait && cache.version !== undefined) return Promise.resolve(undefined);
    throw queueFull(settings.maxWaiters);
  }

  /** How many waiters have no attempt under way. */
  get #unattended(): number {
    return this.#waiters.size - this.#plainAttempts.size - this.#ownAttempts.size;
  }

  /** How many of the pool's Ready pods are free, or are about to become spares. */
  get #poolSupply(): number {
    return this.#deps.sources.reduce((sum, { claiming }) => sum + claiming, this.#deps.cache.freeCount);
  }

  get #spares(): number {
    return this.#deps.sources.reduce((sum, { available }) => sum + available, 0);
  }

  #callOff(left: Waiter): void {
    this.#ownAttempts.get(left)?.abort(left.signal.reason);
    this.#ownAttempts.delete(left);
    this.#trimPlainAttempts();
  }

  /** Calls off the newest. Otherwise callers that come and go would keep any attempt from finishing. */
  #trimPlainAttempts(): void {
    if (this.#plainAttempts.size === 0) return;
    let needed = this.#waiters.plain.size;
    for (const waiter of this.#ownAttempts.keys()) if (this.#waiters.plain.has(waiter)) needed--;
    for (const surplus of [...this.#plainAttempts].slice(needed)) {
      this.#plainAttempts.delete(surplus);
      surplus.abort();
    }
  }

  #dispatch(): void {
    const { cache, validator, replicaFailure, sources } = this.#deps;
    if (cache.version === undefined) return;
    const refusedByAll = this.#unattended > 0 ? this.#startAttempts() : 0;
    replicaFailure.investigate();
    if (sources.length === 0) return;
    // While `validate` keeps rejecting pods, only one is needed at a time, to see whether it has recovered.
    const most = validator.isBackingOff ? Number(!validator.isPaused) : Infinity;
    const unattended = this.#unattended;
    const shortfall = Math.min(most, Math.max(refusedByAll, unattended - this.#poolSupply)) - this.#spares;
    for (const source of sources) source.adjust({ unattended, shortfall });
  }

  /** Returns how many waiters are left for whom the free pods are no use, because those have refused them. */
  #startAttempts(): number {
    const { claimer, validator } = this.#deps;
    const attended = new Set<Waiter>();
    let [plainAttempts, refusedByAll] = [this.#plainAttempts.size, 0];
    for (const waiter of this.#waiters) {
      const hasAttempt =
        this.#ownAttempts.has(waiter) || (this.#waiters.plain.has(waiter) && plainAttempts-- > 0);
      if (hasAttempt || this.#tryToStart(waiter)) attended.add(waiter);
      else if (!this.#mayAttempt) break;
      // One waiter that can take none of the free pods must not hold up those behind it.
      else if (waiter.refused.size > 0 && !claimer.canClaim(waiter.refused))
        refusedByAll += Number(this.#waitsForNewPod(waiter));
      else if (!this.#hasRoom && this.#spares === 0) break;
    }

    if (this.#poolSupply + this.#spares === 0 || validator.isBackingOff) {
      for (const waiter of this.#waiters.notYetMissed) {
        if (!attended.has(waiter) && !this.#ownAttempts.has(waiter)) this.#waiters.miss(waiter);
      }
    }
    return refusedByAll;
  }

  /** For a waiter that every free pod has refused. If no new pod can be expected, it gets the last refusal. */
  #waitsForNewPod(waiter: Waiter): boolean {
    const { cache, boots, replicaSet, claimer, sources } = this.#deps;
    if (claimer.inFlight.size > 0) return true;
    const isPodComing =
      replicaSet.isAboutToCreate ||
      sources.some((source) => source.canStartPodFor(waiter)) ||
      [...cache.inState('starting')].some(({ pod }) => boots.outlookOf(pod).isComing);
    const waits = isPodComing && waiter.refused.size < MAX_REFUSALS;
    if (waits) this.#waiters.miss(waiter);
    else waiter.reject([...waiter.refused.values()].at(-1));
    return waits;
  }

  /** While `validate` keeps rejecting pods, there is one attempt at a time. */
  get #mayAttempt(): boolean {
    const { isBackingOff, isPaused, running } = this.#deps.validator;
    if (isPaused || running.size - this.#ownAttempts.size >= MAX_ORPHANED_CHECKS) return false;
    return !(isBackingOff && (running.size > 0 || this.#unattended < this.#waiters.size));
  }

  get #hasRoom(): boolean {
    return this.#deps.cache.freeCount > 0 && this.#claimLimit.hasRoom;
  }

  /** Says whether the waiter has an attempt now. */
  #tryToStart(waiter: Waiter): boolean {
    const { claimer, tasks } = this.#deps;
    if (!this.#mayAttempt || waiter.refused.size >= MAX_REFUSALS) return false;
    const caller = waiter.caller();
    const { claimOptions } = caller.request;
    const hasTime = this.#hasTimeForWrite(caller);
    const spare = hasTime || !claimOptions ? this.#takeSpare(hasTime) : undefined;
    if (spare) {
      const mustAmend = Boolean(claimOptions ?? spare.claim.tenure?.unassigned);
      this.#deliver(spare, claimOptions ? waiter : this.#oldestPlain()!, mustAmend);
      return true;
    }
    if (!hasTime || !this.#hasRoom || !claimer.canClaim(waiter.refused)) return false;
    void tasks.add(caller.context.runInAsyncScope(() => this.#claimFor(waiter)));
    return true;
  }

  /**
   * A caller with a timeout under 1 ms cannot outlast a write, so none is sent. And under overload the oldest waiter is
   * always about to time out, so a write with its options, which could serve nobody else, is left for the next waiter.
   */
  #hasTimeForWrite({ request, deadline }: Caller): boolean {
    const { reflector, claimer } = this.#deps;
    if (request.timeoutMs < 1) return reflector.isInstant;
    const isAboutToLeave =
      deadline - performance.now() < Math.min(claimer.lastWriteMs, request.timeoutMs / 2);
    return !(request.claimOptions && isAboutToLeave && this.#unattended > 1);
  }

  #takeSpare(mayWrite: boolean): LeaseState | undefined {
    let held: LeaseState | undefined;
    for (const source of this.#deps.sources) held ??= source.take(mayWrite);
    return held;
  }

  #oldestPlain(): Waiter | undefined {
    for (const waiter of this.#waiters.plain) if (!this.#ownAttempts.has(waiter)) return waiter;
    return undefined;
  }

  async #claimFor(waiter: Waiter): Promise<void> {
    const { claimOptions } = waiter.caller().request;
    const attempt = new AbortController();
    if (claimOptions) this.#ownAttempts.set(waiter, attempt);
    else this.#plainAttempts.add(attempt);
    /** Returns the waiter that the outcome is for, if there is one. */
    const finish = (): Waiter | undefined => {
      leave();
      this.#plainAttempts.delete(attempt);
      this.#deps.wakeup.wake();
      if (!claimOptions) return this.#oldestPlain();
      return this.#ownAttempts.delete(waiter) ? waiter : undefined;
    };

    const leave = this.#claimLimit.enter();
    let held: LeaseState | undefined;
    try {
      held = await this.#deps.claimer.claimFree(claimOptions, waiter.refused, attempt.signal);
    } catch (error) {
      const recipient = finish();
      return attempt.signal.aborted ? undefined : recipient?.reject(error);
    }
    this.#claimLimit.adapt(held !== undefined);
    const recipient = finish();
    if (held && recipient) this.#deliver(held, recipient, false);
    else held?.returnUnused();
  }

  /** Takes a pod that this client holds through the last steps for one waiter: its options, and `validate`. */
  #deliver(held: LeaseState, waiter: Waiter, mustAmend: boolean): void {
    const { settings, claimer, validator, tasks, wakeup, closing } = this.#deps;
    if (!mustAmend && !settings.validate) return this.#serve(held, waiter);

    const { request, context } = waiter.caller();
    const { claimOptions, timeoutMs } = request;
    const attempt = new AbortController();
    this.#ownAttempts.set(waiter, attempt);
    this.#trimPlainAttempts();
    const prepare = async (): Promise<void> => {
      try {
        // Without options the pod can serve the next waiter, so the work goes on if this one leaves.
        const wanted = claimOptions ? attempt.signal : closing;
        if (mustAmend) await claimer.amend(held, claimOptions, waiter.refused, wanted);
        if (!held.isFit || wanted.aborted) return held.returnUnused();
        await validator.check(held, timeoutMs);
        const isWaiting = this.#ownAttempts.delete(waiter);
        this.#serve(held, isWaiting ? waiter : claimOptions ? undefined : this.#oldestPlain());
      } catch (error) {
        waiter.reject(error);
      } finally {
        this.#ownAttempts.delete(waiter);
        wakeup.wake();
      }
    };
    void tasks.add(context.runInAsyncScope(prepare));
  }

  #serve(held: LeaseState, waiter: Waiter | undefined): void {
    if (waiter && held.isFit) waiter.resolve(held);
    else held.returnUnused();
  }
}
