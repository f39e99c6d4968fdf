// Asks the API server which pods are claimed. The cache may lag, so a key that it lacks may exist all the same.
// One list is in flight at a time, and all who ask meanwhile share the next one.
import { abortable, afterUnref, atMost } from '../../model/async/time.js';
import { Groups } from '../../model/collections/groups.js';
import type { Basics } from '../config/basics.js';
import { detached } from '../runtime/detached.js';
import { classify, isClaimed, type ClaimedPod } from './cached-pod.js';

/** A list that takes longer than this may be lost, so the next one does not wait for it. */
const PATIENCE_MS = 2000;
/** A list costs this much time for each pod in it. Time that is not spent is saved, up to a limit, and so is debt. */
const BUDGET = { podMs: 1, savedMs: 1000, owedMs: 5000 };

type Listing = Record<'byKey' | 'bySession', Groups<ClaimedPod>>;

export class ClaimLister {
  readonly #basics: Basics;
  /** The list that has not been sent yet. */
  #next?: Promise<Listing>;
  /** Resolves when the last list that was sent has been answered, or has failed. */
  #previous: Promise<unknown> = Promise.resolve();
  /** When the lists so far will have been paid for, by `performance.now()`. */
  #paidAt = -Infinity;
  #paying?: Promise<void>;

  constructor(basics: Basics) {
    this.#basics = basics;
  }

  /** The pods claimed under a key, as of some moment after this call. */
  async withKey(key: string, signal: AbortSignal): Promise<ClaimedPod[]> {
    return (await this.#share(signal)).byKey.get(key);
  }

  /** The same for a session's key. */
  async withSessionKey(key: string, signal: AbortSignal): Promise<ClaimedPod[]> {
    return (await this.#share(signal)).bySession.get(key);
  }

  /** Resolves when the budget allows another list. It is for a question that anyone may ask as often as they like. */
  awaitBudget(signal: AbortSignal): Promise<void> {
    const pay = async (): Promise<void> => {
      await atMost(PATIENCE_MS, this.#previous);
      const owedMs = this.#paidAt - performance.now();
      if (owedMs > 0) await new Promise<void>((resolve) => afterUnref(owedMs, resolve));
      this.#paying = undefined;
    };
    return abortable((this.#paying ??= detached(pay)), signal);
  }

  #share(signal: AbortSignal): Promise<Listing> {
    signal.throwIfAborted();
    this.#next ??= detached(() => atMost(PATIENCE_MS, this.#previous).then(() => this.#send()));
    return abortable(this.#next, signal);
  }

  #send(): Promise<Listing> {
    this.#next = undefined;
    const listing = this.#list();
    this.#previous = Promise.allSettled([listing]).then(() => {});
    return listing;
  }

  async #list(): Promise<Listing> {
    const { settings, podOps, stopped } = this.#basics;
    const { namespace, query, state } = settings;
    const labelSelector = `${query.labelSelector},${state.label}=${state.busy}`;
    const { pods } = await podOps.list({ namespace, labelSelector }, stopped);
    const now = performance.now();
    const costMs = Math.max(1, pods.length) * BUDGET.podMs;
    this.#paidAt = Math.min(Math.max(this.#paidAt, now - BUDGET.savedMs) + costMs, now + BUDGET.owedMs);

    const listing = { byKey: new Groups<ClaimedPod>(), bySession: new Groups<ClaimedPod>() };
    for (const claimed of pods.map((pod) => classify(pod, settings)).filter(isClaimed)) {
      const { key, tenure } = claimed.claim;
      listing.byKey.add(key, claimed);
      if (typeof tenure?.session?.key === 'string') listing.bySession.add(tenure.session.key, claimed);
    }
    return listing;
  }
}
