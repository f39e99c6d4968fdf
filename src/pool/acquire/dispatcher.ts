// Matches waiters with pods, the oldest waiter first, with at most one attempt under way for each. Plain claims are
// interchangeable: whichever wins goes to the oldest plain waiter, so a conflict costs nobody their place. A pod that
// is won after its waiter has left goes to the next one, or back to the pool.
import type { PodCache } from '../cache/pod-cache.js';
import type { Reflector } from '../cache/reflector.js';
import type { AcquireRequest } from '../config/call-options.js';
import type { Settings } from '../config/options.js';
import type { LeaseState } from '../lease/lease-state.js';
import { detached } from '../runtime/detached.js';
import type { PendingTasks } from '../runtime/pending-tasks.js';
import { ClaimLimit } from './claiming/claim-limit.js';
import type { Claimer } from './claiming/claimer.js';
import { queueFull } from './diagnosis/exhaustion.js';
import type { Overflow } from './overflow/overflow.js';
import type { Refill } from './refill.js';
import { MAX_REFUSALS, mayConcernOnePod } from './claiming/refusals.js';
import type { Standby } from './standby.js';
import type { Validator } from './validator.js';
import { Waiters, type Ticket, type Waiter } from './waiters.js';

/** A `validate` that hangs ties up a pod for each caller that gives up on it. No attempt starts beside this many. */
const MAX_ORPHANED_CHECKS = 10;

interface Deps {
  readonly settings: Settings;
  readonly cache: PodCache;
  readonly reflector: Pick<Reflector, 'isInstant'>;
  readonly claimer: Claimer;
  readonly standby: Standby;
  readonly overflow: Overflow | undefined;
  readonly validator: Validator;
  readonly refill: Refill;
  readonly tasks: PendingTasks;
  readonly closing: AbortSignal;
  readonly onQueueChange: () => void;
}

export class Dispatcher {
  readonly #deps: Deps;
  readonly #waiters = new Waiters((left) => this.#onWaitersChange(left));
  /** The plain claims that are under way for no waiter in particular, the oldest first. */
  readonly #plainAttempts = new Set<AbortController>();
  /** The attempts that are for one waiter: a claim with its options, or the last steps with a pod that was won. */
  readonly #ownAttempts = new Map<Waiter, AbortController>();
  readonly #claimLimit = new ClaimLimit(() => this.wake());
  #isAwake = false;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  /** How many waiters have no attempt under way. */
  get unattended(): number {
    return this.#waiters.size - this.#plainAttempts.size - this.#ownAttempts.size;
  }

  /** Whether a caller has found the pool empty and is waiting for a refill. */
  get isStarved(): boolean {
    return this.#waiters.size > this.#waiters.hopeful.size;
  }

  /** A standby pod, for a caller who would get it straight from the queue. This spares it the timer and signals. */
  serveAtOnce({ claimOptions, signal }: AcquireRequest): LeaseState | undefined {
    const { settings, standby } = this.#deps;
    if (claimOptions || signal?.aborted || this.#waiters.size > 0 || settings.validate) return undefined;
    const held = standby.take();
    if (held) this.wake();
    return held;
  }

  enqueue(ticket: Ticket): Promise<LeaseState | undefined> {
    const { settings, cache, standby, overflow } = this.#deps;
    ticket.signal.throwIfAborted();
    if (this.unattended - cache.freeCount - standby.size < settings.maxWaiters) {
      return this.#waiters.add(
        ticket,
        !ticket.noWait && Boolean(overflow?.canServeWithin(ticket.request.timeoutMs)),
      );
    }
    ticket.onMiss();
    if (ticket.noWait && cache.version !== undefined) return Promise.resolve(undefined);
    throw queueFull(settings.maxWaiters);
  }

  /** Dispatches after the present burst of changes, so that no pod is claimed for a caller who is about to leave. */
  readonly wake = (): void => {
    if (this.#isAwake) return;
    this.#isAwake = true;
    detached(() => void Promise.resolve().then(() => this.#dispatch()));
  };

  #onWaitersChange(left: Waiter | undefined): void {
    if (left) {
      this.#ownAttempts.get(left)?.abort(left.signal.reason);
      this.#ownAttempts.delete(left);
      this.#trimPlainAttempts();
    }
    this.#deps.onQueueChange();
    this.wake();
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
    const { cache, standby, overflow, validator, refill } = this.#deps;
    this.#isAwake = false;
    if (cache.version === undefined) return;
    if (this.unattended > 0) this.#startAttempts();
    standby.fillSoon();
    refill.investigate();
    if (!overflow) return;
    // While `validate` keeps rejecting pods, only one is needed at a time, to see whether it has recovered.
    const most = validator.isBackingOff ? Number(!validator.isPaused) : Infinity;
    const unserved = Math.min(most, this.unattended - this.#poolSupply);
    overflow.adjust({ waiting: this.#waiters.mayOverflow.size, unserved });
    if (overflow.stall !== undefined) this.#waiters.tellOfOverflowStall();
  }

  /** How many more waiters could be served without a refill or an overflow pod. */
  get #poolSupply(): number {
    const { cache, standby } = this.#deps;
    return cache.freeCount + standby.available + standby.claims.size;
  }

  /** How many Ready pods this client holds for no caller in particular. */
  get #spares(): number {
    return this.#deps.standby.available + (this.#deps.overflow?.available ?? 0);
  }

  #startAttempts(): void {
    const attended = new Set<Waiter>();
    let plainAttempts = this.#plainAttempts.size;
    for (const waiter of this.#waiters) {
      const hasAttempt =
        this.#ownAttempts.has(waiter) || (this.#waiters.plain.has(waiter) && plainAttempts-- > 0);
      if (hasAttempt || this.#tryToStart(waiter)) attended.add(waiter);
      // One waiter that can take none of the free pods must not hold up those behind it.
      else if (!this.#mayAttempt || (!this.#hasRoom && this.#spares === 0)) break;
    }

    if (this.#poolSupply + this.#spares > 0 && !this.#deps.validator.isBackingOff) return;
    for (const waiter of this.#waiters.hopeful) {
      if (!attended.has(waiter) && !this.#ownAttempts.has(waiter)) this.#miss(waiter);
    }
  }

  #miss(waiter: Waiter): void {
    if (!this.#waiters.hopeful.delete(waiter)) return;
    waiter.context.runInAsyncScope(waiter.onMiss);
    if (waiter.noWait) waiter.resolve(undefined);
  }

  /** While `validate` keeps rejecting pods, there is one attempt at a time. */
  get #mayAttempt(): boolean {
    const { isBackingOff, isPaused, running } = this.#deps.validator;
    if (isPaused || running.size - this.#ownAttempts.size >= MAX_ORPHANED_CHECKS) return false;
    return !(isBackingOff && (running.size > 0 || this.unattended < this.#waiters.size));
  }

  get #hasRoom(): boolean {
    return this.#mayAttempt && this.#deps.cache.freeCount > 0 && this.#claimLimit.hasRoom;
  }

  /** Says whether the waiter has an attempt now. */
  #tryToStart(waiter: Waiter): boolean {
    const { claimer, refill, tasks } = this.#deps;
    const { request, refused, context } = waiter;
    if (!this.#mayAttempt) return false;
    const hasTime = this.#hasTimeForWrite(waiter);
    const spare = refused.size > 0 ? undefined : this.#takeSpare(waiter, hasTime);
    if (spare) {
      const recipient = request.claimOptions ? waiter : this.#oldestPlain()!;
      this.#deliver(spare, recipient, Boolean(request.claimOptions ?? spare.claim.overflow));
      return true;
    }
    if (claimer.canClaim(refused)) {
      if (!hasTime || !this.#hasRoom) return false;
      void tasks.add(context.runInAsyncScope(() => this.#claimFor(waiter)));
      return true;
    }
    if (refused.size === 0 || claimer.inFlight.size > 0) return false;
    if (refused.size < MAX_REFUSALS && refill.isExpected) this.#miss(waiter);
    else waiter.reject([...refused.values()].at(-1));
    return false;
  }

  /**
   * No write is answered in no time. And under overload the oldest waiter is always about to time out, so a write with
   * its options, which could serve nobody else, is left for the next waiter.
   */
  #hasTimeForWrite({ request, deadline }: Waiter): boolean {
    const { reflector, claimer } = this.#deps;
    if (request.timeoutMs < 1) return reflector.isInstant;
    const isAboutToLeave =
      deadline - performance.now() < Math.min(claimer.lastWriteMs, request.timeoutMs / 2);
    return !(request.claimOptions && isAboutToLeave && this.unattended > 1);
  }

  /** An overflow pod comes first, since it is deleted if nobody takes it. Only a plain standby pod needs no write. */
  #takeSpare({ request }: Waiter, hasTimeForWrite: boolean): LeaseState | undefined {
    const { standby, overflow } = this.#deps;
    if (hasTimeForWrite) return overflow?.take() ?? standby.take();
    return request.claimOptions ? undefined : standby.take();
  }

  #oldestPlain(): Waiter | undefined {
    for (const waiter of this.#waiters.plain) if (!this.#ownAttempts.has(waiter)) return waiter;
    return undefined;
  }

  async #claimFor(waiter: Waiter): Promise<void> {
    const { claimOptions } = waiter.request;
    const attempt = new AbortController();
    if (claimOptions) this.#ownAttempts.set(waiter, attempt);
    else this.#plainAttempts.add(attempt);
    /** Returns the waiter that the outcome is for, if there is one. */
    const finish = (): Waiter | undefined => {
      leave();
      this.#plainAttempts.delete(attempt);
      this.wake();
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
    const { settings, claimer, validator, tasks, closing } = this.#deps;
    const { claimOptions, timeoutMs } = waiter.request;
    if (!mustAmend && !settings.validate) return this.#serve(held, waiter);

    const attempt = new AbortController();
    this.#ownAttempts.set(waiter, attempt);
    this.#trimPlainAttempts();
    const prepare = async (): Promise<void> => {
      try {
        // Without options the pod can serve the next waiter, so the work goes on if this one leaves.
        const wanted = claimOptions ? attempt.signal : closing;
        if (mustAmend) await claimer.timed(held.amend(claimOptions, wanted));
        if (!held.isFit || wanted.aborted) return held.returnUnused();
        await validator.check(held, timeoutMs);
        const isWaiting = this.#ownAttempts.delete(waiter);
        this.#serve(held, isWaiting ? waiter : claimOptions ? undefined : this.#oldestPlain());
      } catch (error) {
        held.returnUnused();
        if (mayConcernOnePod(error)) waiter.refused.set(held.claim.uid, error);
        else waiter.reject(error);
      } finally {
        this.#ownAttempts.delete(waiter);
        this.wake();
      }
    };
    void tasks.add(waiter.context.runInAsyncScope(prepare));
  }

  #serve(held: LeaseState, waiter: Waiter | undefined): void {
    if (!waiter || !held.isFit) return held.returnUnused();
    if (held.claim.overflow) this.#deps.overflow!.served++;
    waiter.resolve(held);
  }
}
