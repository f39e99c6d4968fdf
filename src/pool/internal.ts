// All that the library's other folders may know of a client, beyond its public API. None of it is exported to users.
import { invalid } from '../model/input/expect.js';
import type { Engine } from './engine.js';
import type { Parts } from './parts.js';

export { KeyQueue } from './acquire/keys/key-queue.js';
export { isDroppedConnection, use, VERDICT_MS, type Acquired } from './acquire/use.js';
export { classify, isClaimed, type CachedPod, type ClaimedPod } from './cache/cached-pod.js';
export type { PodCache, PodChange } from './cache/pod-cache.js';
export { isStillOwned } from './cache/resync-guard.js';
export { renewalPatch } from './claim/claim-patches.js';
export { readClaim, type Claim } from './claim/claim-record.js';
export {
  expectKey,
  resolveRequest,
  resolveRetries,
  resolveWait,
  USE_OPTIONS,
} from './config/call-options.js';
export type { AcquireOptions, AcquireRequest, Wait, WaitOptions } from './config/call-options.js';
export type { PoolEvents } from './config/events.js';
export { expectLimit, expectTtl, type PoolOptions, type Settings } from './config/options.js';
export type { AcquireMode, AcquireObserver, AcquireOutcome } from './engine.js';
export { END_PATIENCE_MS } from './lease/claim-writer.js';
export type { LeaseState } from './lease/lease-state.js';
export { damageOf, lossError, lossOf } from './lease/loss.js';
export { isAbandoned } from './reaper/reap-once.js';
export { detached } from './runtime/detached.js';
export { asError, emitSafely } from './runtime/events.js';
export { overlap } from './runtime/overlap.js';
export { PendingTasks } from './runtime/pending-tasks.js';
export { limitRequests, type RequestLimit } from './runtime/request-limit.js';
export { isNonRetryable, jittered, retryAfterMs } from './runtime/retry.js';
export type { PoolStats } from './stats/meter.js';
export { summarizePool, type ClaimInfo } from './stats/summary.js';
export { RequestRate } from './stats/request-rate.js';

type SharedCall = 'ready' | 'acquire' | 'forUse' | 'hasKey' | 'timeoutError';
type SharedField = 'closers' | 'settings' | 'podOps' | 'observers' | 'closing' | 'stopped';
type SharedPart =
  | 'claimWriter'
  | 'lister'
  | 'retrier'
  | 'events'
  | 'cache'
  | 'reflector'
  | 'writer'
  | 'meter'
  | 'tasks'
  | 'cleanups';

export interface PoolInternals extends Pick<Engine, SharedCall | SharedField>, Pick<Parts, SharedPart> {
  /** Emits the pool's `warning` event. */
  readonly warn: (problem: unknown) => void;
  /** Counts this client's callers that have no pod yet. */
  readonly waiting: () => number;
}

const clients = new WeakMap<object, PoolInternals>();

export function register(client: object, engine: Engine): void {
  const { settings, podOps, observers, closers, closing, stopped } = engine;
  const { claimWriter, lister, retrier } = engine.parts;
  const { cache, reflector, writer, meter, tasks, cleanups, events, dispatcher } = engine.parts;
  clients.set(client, {
    ...{ settings, podOps, observers, closers, closing, stopped },
    ...{ claimWriter, lister, retrier, events },
    ...{ cache, reflector, writer, meter, tasks, cleanups },
    ready: engine.ready.bind(engine),
    acquire: engine.acquire.bind(engine),
    forUse: engine.forUse.bind(engine),
    hasKey: engine.hasKey.bind(engine),
    timeoutError: engine.timeoutError.bind(engine),
    warn: events.warn,
    waiting: () => dispatcher.waiting,
  });
}

/** `name` is the argument's name, for the error if it is not a `PoolClient`. */
export function internalsOf(name: string, client: object): PoolInternals {
  const internals = clients.get(client);
  if (!internals) throw invalid(name, 'a PoolClient', client);
  return internals;
}
