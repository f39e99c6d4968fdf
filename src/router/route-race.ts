// One call for a pod across several pools. Each pool is asked once, and only when those before it have nothing to
// give. The call keeps its place in every queue that it has joined, and the first pod to come ends the other waits.
import { AsyncResource } from 'node:async_hooks';
import { after, onAbort } from '../model/async/time.js';
import { PodOpsError, PoolExhaustedError } from '../model/errors.js';
import type { AcquireRequest } from '../pool/config/call-options.js';
import type { LeaseState, RoutedPool } from '../pool/internal/for-router.js';

/** A pool that its client cannot see never turns out to be empty, so it is given this long. */
const BLIND_PATIENCE_MS = 1000;

/** One pool of a route, and the call as that pool's settings read it. */
export interface Leg {
  readonly pool: RoutedPool;
  readonly request: AcquireRequest;
}

/** `remainingMs` says how much of the caller's time is left. */
export function race(
  legs: readonly Leg[],
  noWait: boolean,
  remainingMs: () => number,
): Promise<LeaseState | undefined> {
  return new Promise((resolve, reject) => {
    const { signal } = legs[0]!.request;
    const over = new AbortController();
    const failures: unknown[] = [];
    let [joined, ended] = [0, 0];
    let sawEmpty = false;
    let cancelPatience = (): void => {};
    // Once no pool has a Ready pod, the first that has overflow starts one. If it cannot, the next one does.
    const starters = legs.filter(({ pool }) => pool.settings.overflow);
    const declined = new Set<Leg>();
    let areAllEmpty = false;
    const wakeStarters = (): void => starters.forEach(({ pool }) => pool.wake());
    const unsubscribe = onAbort(signal, () => over.abort(signal?.reason));

    function finish(): void {
      unsubscribe();
      cancelPatience();
      over.abort(new Error('Another pool of the route was quicker.'));
    }

    function endEmptyHanded(): void {
      finish();
      if (signal?.aborted) reject(signal.reason);
      else if (sawEmpty) resolve(undefined);
      else reject(failures.find((error) => error instanceof PoolExhaustedError) ?? failures[0]);
    }

    // Bound, because a pool calls back in some other caller's context, and a trace would follow that.
    const join = AsyncResource.bind((position: number): void => {
      if (position === legs.length) {
        areAllEmpty = true;
        wakeStarters();
      }
      if (position !== joined || position === legs.length || (position > 0 && over.signal.aborted)) return;
      joined++;
      void run(position);
    });

    async function run(position: number): Promise<void> {
      const leg = legs[position]!;
      const next = (): void => join(position + 1);
      const bePatient = (): void => {
        cancelPatience = after(BLIND_PATIENCE_MS, () => (leg.pool.isConnected() ? bePatient() : next()));
      };
      const coldStart = {
        get isOpen(): boolean {
          return areAllEmpty && starters.slice(0, starters.indexOf(leg)).every((each) => declined.has(each));
        },
        decline(): void {
          if (!declined.has(leg)) wakeStarters();
          declined.add(leg);
        },
      };
      cancelPatience();
      if (position < legs.length - 1 || starters.length > 0) bePatient();

      try {
        const request = { ...leg.request, timeoutMs: remainingMs(), signal: over.signal };
        const held = await leg.pool.acquire(request, { noWait, onEmpty: next, coldStart });
        if (!held) sawEmpty = true;
        else if (over.signal.aborted) held.returnUnused();
        else {
          finish();
          return resolve(held);
        }
      } catch (error) {
        failures[position] = error;
        coldStart.decline();
        // A fallback that works would hide a missing permission for ever.
        if (error instanceof PodOpsError && !over.signal.aborted) leg.pool.warn(error);
      }
      if (!(failures[position] instanceof PoolExhaustedError)) next();
      if (++ended === joined) endEmptyHanded();
    }

    join(0);
  });
}
