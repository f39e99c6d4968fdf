// A spare is a pod that a client holds for no caller in particular. This is all that the dispatcher knows of them.
import type { LeaseState } from '../lease/lease-state.js';
import type { Waiter } from './waiters.js';

/** What is left over once the dispatcher has started every attempt that it can. */
export interface Demand {
  /** How many waiters have no attempt under way. */
  readonly unattended: number;
  /** How many more pods they could use, beyond those that are Ready. It is negative if there are pods to spare. */
  readonly shortfall: number;
}

export interface SpareSource {
  /** How many Ready pods `take` can give. */
  readonly available: number;
  /** How many Ready pods of the pool it is claiming. They are neither free nor available for a round trip. */
  readonly claiming: number;
  /** `mayWrite` is false if the caller has no time for a write, which some spares need before they are handed out. */
  take(mayWrite: boolean): LeaseState | undefined;
  /** Whether it would start a pod for this waiter. */
  canStartPodFor(waiter: Waiter): boolean;
  /** Runs after each dispatch, and so after each change to a pod. It gets rid of pods, and gets more. */
  adjust(demand: Demand): void;
}
