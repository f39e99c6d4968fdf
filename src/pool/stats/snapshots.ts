// The pool's state for `watchPool()`. A reader is only ever told that something changed, and looks when it is ready to,
// so a slow one builds up no queue.
import { Listeners } from '../../model/async/listeners.js';
import { abortable, keepAlive, onAbort } from '../../model/async/time.js';
import type { Pod } from '../../model/pod.js';
import type { CacheLayer } from '../cache/layer.js';

/** How many pods are in each state, across all clients, as this client last saw. */
export interface PoolCounts {
  /** Pods that can be claimed now. */
  ready: number;
  /** Idle pods that are not Ready. */
  starting: number;
  /** Claimed pods, standby ones included. */
  busy: number;
  /** Pods on their way out: being deleted, failed, or marked for a scale-down. */
  terminating: number;
  /** This client's callers that have no pod yet. */
  waiting: number;
  /** Whether the client sees the pool. If not, the counts may be old. */
  connected: boolean;
}

/** The pool at one moment. */
export interface PoolSnapshot extends PoolCounts {
  /** Every pod that matches the selector, without `managedFields`. */
  pods: readonly Pod[];
}

interface Deps extends CacheLayer {
  /** The callers that have no pod yet. */
  readonly waiters: { readonly size: number; onChange(listener: () => void): unknown };
}

export class Snapshots {
  readonly #deps: Deps;
  readonly #readers = new Listeners();

  constructor(deps: Deps) {
    this.#deps = deps;
    const notify = (): void => this.#readers.notify();
    for (const source of [deps.cache, deps.reflector, deps.waiters]) source.onChange(notify);
    onAbort(deps.closing, notify);
  }

  counts(): PoolCounts {
    const { cache, reflector, stopped } = this.#deps;
    return {
      ready: cache.inState('ready').size,
      starting: cache.inState('starting').size,
      busy: cache.inState('busy').size,
      terminating: cache.inState('terminating').size,
      waiting: this.#deps.waiters.size,
      connected: reflector.connected && !stopped.aborted,
    };
  }

  async *follow(signal: AbortSignal | undefined): AsyncGenerator<PoolSnapshot, void> {
    const { cache, reflector, closing } = this.#deps;
    signal?.throwIfAborted();
    if (closing.aborted) return;
    const refused = reflector.start();
    let wake = (): void => {};
    const unsubscribe = this.#readers.add(() => wake());
    try {
      while (!closing.aborted) {
        signal?.throwIfAborted();
        if (cache.version === undefined) refused.throwIfAborted();
        const changed = new Promise<void>((resolve) => (wake = resolve));
        // An empty cache is not an empty pool, so there is nothing to show before the first list has come or failed.
        if (reflector.connected || reflector.failure) {
          yield { ...this.counts(), pods: Array.from(cache.all(), ({ pod }) => pod) };
        }
        // A waiting reader keeps the process alive, even while no watch is open.
        await abortable(changed, signal).finally(keepAlive());
      }
    } finally {
      unsubscribe();
    }
  }
}
