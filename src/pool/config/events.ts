// What a client tells its listeners.
import type { LeaseLostError, PoolExhaustedError } from '../../model/errors.js';
import type { Lease } from '../../model/lease.js';
import type { Pod } from '../../model/pod.js';
import type { EventBus } from '../runtime/events.js';

/** A {@link PoolClient}'s events, with their listeners' arguments. */
export interface PoolEvents {
  /** A caller got a pod. */
  acquire: [lease: Lease];
  /** A lease ended, and its pod is being deleted. */
  discard: [lease: Lease];
  /** A lease ended, and its pod is back in the pool. */
  release: [lease: Lease];
  /** A lease ended, and its pod stays for `resume()`. */
  detach: [lease: Lease];
  /** A pod was taken from its holder. */
  lost: [lease: Lease, error: LeaseLostError];
  /** A caller's time ran out. */
  exhausted: [error: PoolExhaustedError];
  /** A pod changed or went just before this client could claim it. The next one is tried. */
  conflict: [pod: Pod];
  /** This client deleted a pod that its holder had abandoned. */
  reap: [pod: Pod];
  /** The client sees the pool, for the first time or again. */
  connect: [];
  /** The client has lost sight of the pool, and keeps trying. */
  disconnect: [error: Error];
  /**
   * Trouble in the background. With no listener, the first request that the API refuses becomes a process warning.
   *
   * So does a `close()` that has waited 2 s for leases, or a session that is deleted unsaved, if it comes first. A
   * listener of another event that throws or rejects causes a warning too, and the other listeners still run.
   */
  warning: [error: Error];
}

export type Events = EventBus<PoolEvents>;
