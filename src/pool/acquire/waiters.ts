// The callers that have no pod yet, in the order in which they are served: first come, first served.
import type { AsyncResource } from 'node:async_hooks';
import { Listeners } from '../../model/async/listeners.js';
import { onAbort } from '../../model/async/time.js';
import { Queue } from '../../model/collections/queue.js';
import type { AcquireRequest } from '../config/call-options.js';
import type { LeaseState } from '../lease/lease-state.js';
import type { Refused } from './claiming/refusals.js';

/** Whom a place in the queue is for. */
export interface Caller {
  readonly request: AcquireRequest;
  /** When the caller's time is up, by `performance.now()`. */
  readonly deadline: number;
  /** The caller's async context, in which the work for it runs. */
  readonly context: AsyncResource;
  /** The pods that have refused the caller's options. That says nothing of the next caller in the same place. */
  readonly refused: Refused;
}

/** A router's say in whether a pod is started for a caller. */
export interface ColdStartTurn {
  /** No pod is started for the caller until this is true. */
  readonly isOpen: boolean;
  /** Runs, perhaps more than once, if the turn is open and this pool will not start a pod for the caller. */
  decline(): void;
}

export interface Ticket {
  /** A session's key passes its place from one call to the next, so this is asked each time. */
  readonly caller: () => Caller;
  /** The caller leaves with no pod if it would have to wait for a refill. */
  readonly noWait: boolean;
  /** Ends the wait. */
  readonly signal: AbortSignal;
  /** Runs once, if the pool turns out to have no pod for this caller. */
  readonly onMiss: () => void;
  readonly coldStart?: ColdStartTurn;
}

export interface Waiter extends Ticket {
  /** The pods that have refused its claim. All plain waiters share one map. */
  readonly refused: Refused;
  readonly resolve: (held: LeaseState | undefined) => void;
  readonly reject: (error: unknown) => void;
}

export class Waiters {
  /** The waiters that have not found the pool empty. */
  readonly notYetMissed = new Set<Waiter>();
  /** The waiters that add nothing to a claim, so that any plain claim can serve them. */
  readonly plain = new Set<Waiter>();

  readonly #queue = new Queue<Waiter>();
  readonly #plainRefused: Refused = new Map();
  readonly #listeners = new Listeners<Waiter | undefined>();
  /** Calls back after a waiter has come, and with the waiter after it has left. */
  readonly onChange = this.#listeners.add;

  get size(): number {
    return this.#queue.size;
  }

  /** Whether a caller has found the pool empty and is waiting for a refill. */
  get isStarved(): boolean {
    return this.size > this.notYetMissed.size;
  }

  [Symbol.iterator](): Iterator<Waiter> {
    return this.#queue[Symbol.iterator]();
  }

  /** Settles when the waiter is resolved or rejected, which also takes it out of the queue. */
  add(ticket: Ticket): Promise<LeaseState | undefined> {
    const isPlain = !ticket.caller().request.claimOptions;
    // A refusal of earlier callers says nothing of this one.
    const plainRefused = this.#plainRefused;
    if (isPlain && this.plain.size === 0) plainRefused.clear();
    return new Promise((resolve, reject) => {
      const leaveThen =
        <T>(settle: (value: T) => void) =>
        (value: T): void => {
          unsubscribe();
          this.#remove(waiter);
          settle(value);
        };
      const waiter: Waiter = {
        ...ticket,
        get refused() {
          return isPlain ? plainRefused : ticket.caller().refused;
        },
        resolve: leaveThen(resolve),
        reject: leaveThen(reject),
      };
      const unsubscribe = onAbort(ticket.signal, () => waiter.reject(ticket.signal.reason));
      this.#queue.push(waiter);
      this.notYetMissed.add(waiter);
      if (isPlain) this.plain.add(waiter);
      this.#listeners.notify(undefined);
    });
  }

  /** Notes that the pool has no pod for this waiter. */
  miss(waiter: Waiter): void {
    if (!this.notYetMissed.delete(waiter)) return;
    waiter.caller().context.runInAsyncScope(waiter.onMiss);
    if (waiter.noWait) waiter.resolve(undefined);
  }

  #remove(waiter: Waiter): void {
    if (!this.#queue.remove(waiter)) return;
    this.notYetMissed.delete(waiter);
    this.plain.delete(waiter);
    this.#listeners.notify(waiter);
  }
}
