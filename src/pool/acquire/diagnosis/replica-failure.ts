// Asks the ReplicaSet why it creates no pods, for the errors of the callers who are waiting for one.
import { afterUnref } from '../../../model/async/time.js';
import { isIdle } from '../../cache/cached-pod.js';
import type { CacheLayer } from '../../cache/layer.js';
import { isAuthError } from '../../runtime/retry.js';
import type { Waiters } from '../waiters.js';

/** While callers wait and no pod is starting, the reason is read after the first delay, and again after each later one. */
const ASK_MS = { first: 250, later: 2000 };

export class ReplicaFailure {
  /** The ReplicaSet's own words, if the Role lets the client read them. */
  message?: string;

  readonly #deps: CacheLayer;
  readonly #waiters: Waiters;
  #isAsking = false;
  #mayAsk = true;

  constructor(deps: CacheLayer, waiters: Waiters) {
    this.#deps = deps;
    this.#waiters = waiters;
    deps.cache.onChange(({ before, after }) => {
      if (!before && isIdle(after)) this.message = undefined;
    });
  }

  /** Keeps `message` current for as long as callers wait and no pod is starting. */
  investigate(delayMs = ASK_MS.first): void {
    const { settings, podOps, cache, retrier, closing } = this.#deps;
    const isStuck = (): boolean => this.#waiters.isStarved && cache.inState('starting').size === 0;
    if (this.#isAsking || !this.#mayAsk || !podOps.getReplicaFailure || !isStuck()) return;
    const ask = async (): Promise<void> => {
      try {
        this.message = isStuck() ? await podOps.getReplicaFailure?.(settings.query, closing) : undefined;
      } catch (error) {
        retrier.noteFailure(error);
        this.#mayAsk = !isAuthError(error) || retrier.excuses(error);
      }
      this.#isAsking = false;
      this.investigate(ASK_MS.later);
    };
    this.#isAsking = true;
    afterUnref(delayMs, () => void ask());
  }
}
