/// <reference lib="esnext.disposable" preserve="true" />
// The public face of a pool: it checks each call's arguments and hands the call to the engine.
import { EventEmitter } from 'eventemitter3';
import { KubePodOps } from '../kube/api/kube-pod-ops.js';
import { onAbort } from '../model/async/time.js';
import {
  expectBoolean,
  expectNumber,
  expectOptions,
  expectSignal,
  expectTimeout,
  invalid,
} from '../model/input/expect.js';
import type { Lease } from '../model/lease.js';
import {
  expectKey,
  resolveRequest,
  resolveRetries,
  resolveWait,
  USE_OPTIONS,
  type AcquireOptions,
  type WaitOptions,
} from './config/call-options.js';
import type { PoolEvents } from './config/events.js';
import { resolveOptions, type PoolOptions } from './config/options.js';
import { Engine } from './engine.js';
import { register } from './internal/engines.js';
import { use } from './lease/use.js';
import type { PoolStats } from './stats/meter.js';
import type { PoolSnapshot } from './stats/snapshots.js';
import type { ClaimInfo } from './stats/summary.js';

/** What a caller asks of {@link PoolClient.use}. */
export interface UseOptions extends AcquireOptions {
  /**
   * How often to run the work again on a fresh pod, if it failed and its pod was deleted, evicted, failed or restarted.
   * The work must be safe to repeat. Each run waits up to `timeoutMs` for its pod. Default: 0.
   *
   * A dying container drops its connections before Kubernetes reports it, so after a connection error `use` waits up to
   * 3 s for that report. With no retry left it rejects with a `LeaseLostError`, whose `cause` is the work's error.
   */
  retries?: number;
}

/** What {@link PoolClient.reap} deletes. */
export interface ReapOptions extends WaitOptions {
  /** How long a claim must have gone unrenewed. Its own TTL counts if that is longer. Allow for an API outage. */
  olderThanMs: number;
  /** Returns the names, and deletes nothing. Default: `false`. */
  dryRun?: boolean;
}

function expectLease(lease: Lease): Lease {
  if (typeof lease?.discard === 'function' && typeof lease.release === 'function') return lease;
  throw invalid('lease', 'a lease from `acquire()`', lease);
}

/**
 * Hands out the warm pods of one Deployment, each to one caller. Create one for each pool, and share it.
 *
 * A call's `validate` and requests run in that call's async context, so `AsyncLocalStorage` and tracing follow them.
 * Background work runs in the context in which the library was first imported.
 */
export class PoolClient extends EventEmitter<PoolEvents> implements AsyncDisposable {
  readonly #engine: Engine;
  readonly #ownPodOps?: KubePodOps;
  #closed?: Promise<void>;

  /** Checks the options. Nothing is read or sent until the first use. */
  constructor(options: PoolOptions) {
    super();
    const settings = resolveOptions(options);
    this.#engine = new Engine(settings, options.podOps ?? (this.#ownPodOps = new KubePodOps()), this);
    register(this, this.#engine);
    if (settings.exitOnIdle && settings.standby > 0) this.#closeAtExit();
  }

  /**
   * Connects, and claims what standby pods there are. Optional: it spares the first caller that wait. It does not check
   * every permission, as `checkPool` does.
   */
  async ready(options: WaitOptions = {}): Promise<void> {
    return this.#engine.ready(resolveWait(this.#engine.settings, options));
  }

  /** Claims a pod, waiting its turn if there is none. The caller has to end the lease. */
  async acquire(options: AcquireOptions = {}): Promise<Lease> {
    const held = await this.#engine.acquire(resolveRequest(this.#engine.settings, options));
    return held!.lease;
  }

  /**
   * Claims a pod if one is free. It waits for the API, but not for a refill, and never jumps the queue. If the API
   * server does not answer in time, it fails as `unreachable`, unless the pool was empty when last seen.
   */
  async tryAcquire(options: AcquireOptions = {}): Promise<Lease | undefined> {
    return (await this.#engine.acquire(resolveRequest(this.#engine.settings, options), { noWait: true }))
      ?.lease;
  }

  /**
   * Runs `work` on a pod of its own, and deletes the pod when `work` settles, so read any response inside it. If
   * `signal` aborts, this rejects at once and `lease.signal` aborts too. If the API refuses the delete, that is a
   * warning. With a `key` the pod is deleted too, unless the work has detached it.
   */
  async use<T>(work: (lease: Lease) => T | Promise<T>, options: UseOptions = {}): Promise<T> {
    const request = resolveRequest(this.#engine.settings, options, USE_OPTIONS);
    const retries = resolveRetries(work, options);
    return use(() => this.#engine.acquire(request), work, { retries, signal: request.signal });
  }

  /** The same as {@link Lease.discard}. */
  async discard(lease: Lease): Promise<void> {
    return expectLease(lease).discard();
  }

  /** The same as {@link Lease.release}. The next caller sees whatever this one left in the pod. */
  async release(lease: Lease): Promise<'returned' | 'discarded'> {
    return expectLease(lease).release();
  }

  /**
   * Takes over the pod claimed under this key, from any holder. `undefined` if there is none, or it has restarted.
   *
   * A pod that has restarted has lost its state, and is deleted. A takeover costs one patch. Before the client says
   * that a key has no pod, it lists the pool's busy pods, and calls that overlap share one list.
   */
  async resume(key: string, options: WaitOptions = {}): Promise<Lease | undefined> {
    const wait = resolveWait(this.#engine.settings, options);
    return (await this.#engine.resume(expectKey(key), wait))?.lease;
  }

  /** Deletes abandoned pods in one pass, and returns their names. A client that keeps running does this by itself. */
  async reap(options: ReapOptions): Promise<string[]> {
    const wait = resolveWait(this.#engine.settings, options, [
      'olderThanMs',
      'dryRun',
      'timeoutMs',
      'signal',
    ]);
    const { olderThanMs, dryRun = false } = options;
    return this.#engine.reap(
      { olderThanMs: expectNumber('olderThanMs', olderThanMs), dryRun: expectBoolean('dryRun', dryRun) },
      wait,
    );
  }

  /** Every claim in the pool, whichever client made it, the oldest first. It makes one list, and starts no watch. */
  async claims(options: WaitOptions = {}): Promise<ClaimInfo[]> {
    return this.#engine.claims(resolveWait(this.#engine.settings, options));
  }

  /**
   * The present state, then the latest one after each change. It ends when the client closes. A slow reader never gets
   * a backlog.
   */
  watchPool(options: { signal?: AbortSignal } = {}): AsyncIterable<PoolSnapshot> {
    const signal = expectSignal('signal', expectOptions('options', options, ['signal']).signal);
    this.#engine.closing.throwIfAborted();
    return { [Symbol.asyncIterator]: () => this.#engine.parts.snapshots.follow(signal) };
  }

  /** Counts and measurements. It makes no request. */
  stats(): PoolStats {
    return this.#engine.stats();
  }

  /**
   * Rejects waiters, and gives held leases `timeoutMs` (default: 25,000) to end. Then it aborts their signals and
   * deletes their pods, with up to 5 s for the deletes. A pod acquired with a `key` or an `owner`, outside `use()`, is
   * detached instead. Calling it again waits for the first call. If leases are still held after 2 s, a warning names
   * their pods.
   */
  async close(options: { timeoutMs?: number } = {}): Promise<void> {
    const { timeoutMs = 25_000 } = expectOptions('options', options, ['timeoutMs']);
    expectTimeout('timeoutMs', timeoutMs);
    return (this.#closed ??= this.#engine.close(timeoutMs).finally(() => this.#ownPodOps?.close()));
  }

  /** The same as {@link PoolClient.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Standby pods do not keep the process alive, but they have to be handed back before it exits. */
  #closeAtExit(): void {
    const close = (): void => void this.close();
    process.once('beforeExit', close);
    onAbort(this.#engine.closing, () => process.off('beforeExit', close));
  }
}
