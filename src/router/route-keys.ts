// A key names one pod on a whole route, so the pod is looked for in every pool before a new one is claimed in any.
// Callers of one router with one key take turns. Nothing orders the callers of different processes across pools.
import { withDeadline } from '../model/async/time.js';
import { PoolExhaustedError } from '../model/errors.js';
import { KeyQueue, type LeaseState, type RoutedPool } from '../pool/internal/for-router.js';
import type { Leg } from './route-race.js';

type Claim = (home: Leg | undefined) => Promise<LeaseState | undefined>;

/** Asks the API server, because a cache can be behind in either direction. A closed pool has no keys. */
async function hasKey(pool: RoutedPool, key: string, deadline: AbortSignal): Promise<boolean> {
  const limits = { timeoutMs: Infinity, late: () => undefined, signals: [deadline, pool.closing] };
  return withDeadline(limits, (signal) => pool.hasKey(key, signal)).catch((error: unknown) => {
    if (error !== pool.closing.reason) throw error;
    return false;
  });
}

export class RouteKeys {
  readonly #queue = new KeyQueue();

  /** Calls `claim` with the pool that has the key's pod, if there is one. */
  obtain(key: string, legs: readonly Leg[], noWait: boolean, claim: Claim): Promise<LeaseState | undefined> {
    const { maxWaiters } = legs[0]!.pool.settings;
    return this.#queue.run({ key, noWait, maxWaiters }, (myTurn) =>
      this.#findHome(key, legs, myTurn).then(claim, (error: unknown) => {
        const isEmpty = error instanceof PoolExhaustedError && error.reason !== 'unreachable';
        if (noWait && isEmpty) return undefined;
        throw error;
      }),
    );
  }

  async #findHome(
    key: string,
    legs: readonly Leg[],
    myTurn: (signal: AbortSignal) => Promise<unknown>,
  ): Promise<Leg | undefined> {
    const { pool, request } = legs[0]!;
    const { timeoutMs } = request;
    const since = performance.now();
    /** The pools that have not answered. None while the caller waits for its turn. */
    const silent = new Set<Leg>();

    function late(): Error {
      const [first] = silent;
      if (!first) return pool.timeoutError('pod', { timeoutMs, since });
      return first.pool.timeoutError('key', { timeoutMs, since });
    }

    return withDeadline({ timeoutMs, late, signals: [request.signal] }, async (signal) => {
      await myTurn(signal);
      const answers = await Promise.all(
        legs.map((leg) => {
          silent.add(leg);
          return hasKey(leg.pool, key, signal).finally(() => silent.delete(leg));
        }),
      );
      return legs[answers.indexOf(true)];
    });
  }
}
