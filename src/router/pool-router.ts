/// <reference lib="esnext.disposable" preserve="true" />
// The public face of several pools: it checks each call, and turns a pool's name into the pools to ask.
import { expectOptions, invalid, isRecord } from '../model/input/expect.js';
import type { Lease } from '../model/lease.js';
import {
  resolveRequest,
  resolveRetries,
  USE_OPTIONS,
  type AcquireOptions,
} from '../pool/config/call-options.js';
import {
  routedPoolOf,
  use,
  type LeaseState,
  type PoolStats,
  type RoutedPool,
} from '../pool/internal/for-router.js';
import type { PoolClient, UseOptions } from '../pool/pool-client.js';
import { RouteKeys } from './route-keys.js';
import { race, type Leg } from './route-race.js';

/** The pools of a {@link PoolRouter}. */
export interface PoolRouterOptions<Name extends string> {
  /** The pools, by the names that calls use. They close with the router. */
  pools: Record<Name, PoolClient>;
  /** For a pool, the others to ask when it is empty, in order. Their own fallbacks are not asked. Default: none. */
  fallback?: Partial<Record<NoInfer<Name>, readonly NoInfer<Name>[]>>;
}

/**
 * Several pools by name. A call goes on to each fallback in turn as the pools before it prove empty, then waits on
 * all of them, and gets exactly one pod. `timeoutMs` covers the whole call; its default is that of the named pool.
 *
 * A call goes on from a pool that is empty, has `maxWaiters` callers waiting, is closed, or has been out of reach for
 * up to a second. It also goes on from one that refuses the claim, which is a warning on that pool. If two pools claim
 * a pod for it at the same moment, the second goes to another waiter or back to its pool. If one pool's overflow has
 * stopped, the next pool's starts the pod.
 *
 * If no pool gives a pod, the call rejects with the first `PoolExhaustedError` along the route, or else with the named
 * pool's error. It counts as a miss in each pool that is empty, so the named pool's autoscaler sees the demand that a
 * fallback has served.
 */
export class PoolRouter<Name extends string = string> implements AsyncDisposable {
  readonly #pools: ReadonlyMap<Name, PoolClient>;
  /** For each name, its own pool and then its fallbacks. */
  readonly #routes = new Map<string, readonly RoutedPool[]>();
  readonly #keys = new RouteKeys();

  /** Checks the options. Nothing is read or sent until the first use. */
  constructor(options: PoolRouterOptions<Name>) {
    const { pools, fallback = {} } = expectOptions('options', options, ['pools', 'fallback']);
    if (!isRecord(pools) || Object.keys(pools).length === 0) {
      throw invalid('pools', 'an object with at least one PoolClient, by name', pools);
    }
    this.#pools = new Map(Object.entries(pools) as [Name, PoolClient][]);
    for (const [name, pool] of this.#pools) this.#routes.set(name, [routedPoolOf(`pools.${name}`, pool)]);

    if (!isRecord(fallback)) throw invalid('fallback', "an object of arrays of pools' names", fallback);
    for (const [name, others = []] of Object.entries(fallback)) {
      const [own] = this.#route('a key of fallback', name);
      if (!Array.isArray(others)) throw invalid(`fallback.${name}`, "an array of pools' names", others);
      const route = [own!];
      for (const [position, other] of (others as string[]).entries()) {
        const path = `fallback.${name}[${position}]`;
        const [pool] = this.#route(path, other);
        if (route.some(({ settings }) => settings === pool!.settings))
          throw invalid(path, 'a pool that is not on this route already', other);
        route.push(pool!);
      }
      this.#routes.set(name, route);
    }
  }

  /**
   * As {@link PoolClient.acquire}. With a `key`, it takes over that key's pod from whichever of the pools has it.
   *
   * For that it first lists each pool of a route that has fallbacks, and claims nothing while one cannot be listed. One
   * router handles a key's acquires one at a time. Two processes that use a new key at the same moment can each get a
   * pod, in different pools, and later calls find the one that is first on the route. Where that matters, use a name
   * with no fallback.
   */
  async acquire(name: Name, options: AcquireOptions = {}): Promise<Lease> {
    return (await this.#obtain(this.#legs(name, options), false))!.lease;
  }

  /** As {@link PoolClient.tryAcquire}: `undefined` if the pool and all its fallbacks are empty. */
  async tryAcquire(name: Name, options: AcquireOptions = {}): Promise<Lease | undefined> {
    return (await this.#obtain(this.#legs(name, options), true))?.lease;
  }

  /** As {@link PoolClient.use}. Each retry starts again at the named pool. */
  async use<T>(name: Name, work: (lease: Lease) => T | Promise<T>, options: UseOptions = {}): Promise<T> {
    const legs = this.#legs(name, options, USE_OPTIONS);
    const retries = resolveRetries(work, options);
    const { signal } = options;
    return use(() => this.#obtain(legs, false), work, { retries, signal });
  }

  /** Each pool's {@link PoolClient.stats}. A call counts once in each pool that it reached. */
  stats(): Record<Name, PoolStats> {
    const entries = Array.from(this.#pools, ([name, pool]) => [name, pool.stats()]);
    return Object.fromEntries(entries) as Record<Name, PoolStats>;
  }

  /** Closes all the pools at once, each as {@link PoolClient.close} does. `timeoutMs` defaults to 25,000. */
  async close(options: { timeoutMs?: number } = {}): Promise<void> {
    await Promise.all(Array.from(this.#pools.values(), (pool) => pool.close(options)));
  }

  /** The same as {@link PoolRouter.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #route(path: string, name: string): readonly RoutedPool[] {
    const route = this.#routes.get(name);
    if (!route) throw invalid(path, `one of the pools ${[...this.#pools.keys()].join(', ')}`, name);
    return route;
  }

  /** Every pool checks the options now, or a mistake would show only under load. */
  #legs(name: Name, options: AcquireOptions, known?: readonly string[]): Leg[] {
    return this.#route('name', name).map((pool) => ({
      pool,
      request: resolveRequest(pool.settings, options, known),
    }));
  }

  #obtain(legs: readonly Leg[], noWait: boolean): Promise<LeaseState | undefined> {
    const { pool, request } = legs[0]!;
    if (legs.length === 1) return pool.acquire(request, { noWait });

    const startedAt = performance.now();
    const remainingMs = (): number =>
      Math.max(0, request.timeoutMs - Math.floor(performance.now() - startedAt));
    // The key's pod may have gone since it was found, and then the whole route is asked for a new one.
    const claim = async (home?: Leg): Promise<LeaseState | undefined> => {
      let held = await home?.pool.acquire(
        { ...home.request, timeoutMs: remainingMs() },
        { noWait, takeOverOnly: true },
      );
      held ??= await race(legs, noWait, remainingMs);
      if (held) held.waitedMs = performance.now() - startedAt;
      return held;
    };
    const key = request.claimOptions?.key;
    return key === undefined ? claim() : this.#keys.obtain(key, legs, noWait, claim);
  }
}
