// A key names one pod on a whole route, so the pod is looked for in every pool before a new one is claimed in any.
// Callers of one router with one key take turns. Nothing orders the callers of different processes across pools.
import { PoolExhaustedError } from '../model/errors.js';
import { abortable, withDeadline } from '../model/time.js';
import type { Context } from '../pool/context.js';
import { exhaustion } from '../pool/exhaustion.js';
import type { Holding } from '../pool/holding.js';
import { listClaimed } from '../pool/keys.js';
import { damageOf } from '../pool/loss.js';
import { retry } from '../pool/retry.js';
import { sight } from '../pool/sighting.js';
import { Turns } from '../pool/turns.js';
import type { Leg } from './route-race.js';

type Claim = (legs: readonly Leg[]) => Promise<Holding | undefined>;

/** Asks the API server, because an index can be behind in either direction. */
async function holdsKey(context: Context, key: string, signal: AbortSignal): Promise<boolean> {
  const pods = await retry(() => listClaimed(context, signal), { signal, giveUp: context.giveUp });
  return pods.some((pod) => {
    const { claim } = sight(pod, context.settings);
    return claim?.key === key && !damageOf(pod, claim);
  });
}

export class RouteKeys {
  readonly #turns = new Turns();

  /** Calls `claim` with the one pool that has the key's pod, or else with all of them. */
  obtain(key: string, legs: readonly Leg[], isEager: boolean, claim: Claim): Promise<Holding | undefined> {
    return this.#turns.take(key, (myTurn) =>
      this.#narrow(key, legs, myTurn).then(claim, (error: unknown) => {
        const isEmpty = error instanceof PoolExhaustedError && error.reason !== 'unreachable';
        if (isEager && isEmpty) return undefined;
        throw error;
      }),
    );
  }

  async #narrow(key: string, legs: readonly Leg[], myTurn: Promise<unknown>): Promise<readonly Leg[]> {
    const { engine, order } = legs[0]!;
    const { timeoutMs } = order;
    const since = performance.now();
    const open = legs.filter((leg) => !leg.engine.context.closing.signal.aborted);
    /** The pools that have not answered. None while the caller waits for its turn. */
    const silent = new Set<Leg>();

    function late(): Error {
      const [first] = silent;
      if (!first) return exhaustion(engine, timeoutMs, since);
      const { namespace, labelSelector } = first.engine.context.settings.query;
      return new PoolExhaustedError(
        `No pod within ${timeoutMs} ms: the Kubernetes API has not said whether ${labelSelector} in namespace ` +
          `${namespace} has the key's pod.`,
        { reason: 'unreachable' },
      );
    }

    const signals = [order.signal, ...open.map((leg) => leg.engine.context.closing.signal)];
    return withDeadline({ timeoutMs, late, signals }, async (signal) => {
      await abortable(myTurn, signal);
      const answers = await Promise.all(
        open.map((leg) => {
          silent.add(leg);
          return holdsKey(leg.engine.context, key, signal).finally(() => silent.delete(leg));
        }),
      );
      const home = open[answers.indexOf(true)];
      return home ? [home] : legs;
    });
  }
}
