// What sessions know of their client. They build on its holds and renewals, and write only under a claim's token.
import type { Pod } from '../../model/pod.js';
import { classify, type ClaimedPod } from '../cache/cached-pod.js';
import type { PodView } from '../cache/pod-cache.js';
import type { Wait } from '../config/call-options.js';
import type { Engine } from '../engine.js';
import type { HoldDeps } from '../lease/hold.js';
import type { Parts } from '../parts.js';
import { ExpiryWatch, type ExpiryRule } from '../reaper/expiry-watch.js';
import { busyAmong } from '../stats/summary.js';
import { engineOf } from './engines.js';

export { exhaustedError, explainFailure, queueFull, type Timeout } from '../acquire/diagnosis/exhaustion.js';
export type { Explanation } from '../acquire/diagnosis/holdups.js';
export type { Caller } from '../acquire/waiters.js';
export { isClaimed, type CachedPod, type ClaimedPod } from '../cache/cached-pod.js';
export { isStillOwned } from '../cache/resync-guard.js';
export type { SaveOutcome } from '../engine.js';
export { END_PATIENCE_MS, type Decision } from '../lease/claim-writer.js';
export { Hold } from '../lease/hold.js';
export type { LeaseState } from '../lease/lease-state.js';
export { damageOf, lossOf } from '../lease/loss.js';
export { Renewal, RENEWAL_SHARE } from '../lease/renewal.js';

export interface SessionPool
  extends
    HoldDeps,
    Pick<Engine, 'ready' | 'acquire' | 'timeoutError' | 'closers' | 'saves'>,
    Pick<Parts, 'events' | 'closing' | 'wake' | 'claimWriter' | 'renewer'> {
  readonly pods: PodView;
  readonly connection: Readonly<Pick<Parts['reflector'], 'connected' | 'isSettled'>>;
  /** The claimed pods, from a fresh list. `name` is the public method's, for the error if that takes too long. */
  listBusy(name: string, wait: Wait): Promise<ClaimedPod[]>;
  watchExpiry(rule: ExpiryRule): void;
  /** Resolves when the rate of lists allows another. */
  awaitListBudget(signal: AbortSignal): Promise<void>;
  /** Brings `pods` up to date on a session's key with a list. `known` gives the pods that the caller has for it. */
  lookUp(key: string, known: () => Pod[], signal: AbortSignal): Promise<void>;
}

export function sessionPoolOf(name: string, client: object): SessionPool {
  const engine = engineOf(name, client);
  const { settings, podOps, events, warn, closing, stopped, wake, claimWriter, renewer } = engine.parts;
  const { cache, reflector, retrier, lister, writer, standbyPods } = engine.parts;
  const refresh = (pod: Pod, signal: AbortSignal): Promise<void> => writer.refresh(pod, signal);
  return {
    ...{ settings, podOps, events, warn, closing, stopped, wake, claimWriter, renewer, writer: { refresh } },
    ...{ pods: cache, connection: reflector, closers: engine.closers, saves: engine.saves, standbyPods },
    ready: engine.ready.bind(engine),
    acquire: engine.acquire.bind(engine),
    timeoutError: engine.timeoutError.bind(engine),
    listBusy: async (name, wait) =>
      busyAmong((await engine.list(name, wait)).pods.map((pod) => classify(pod, settings))),
    watchExpiry: (rule) => void new ExpiryWatch(engine.parts, rule),
    awaitListBudget: (signal) => lister.awaitBudget(signal),
    async lookUp(key, known, signal) {
      const listed = await retrier.run(() => lister.withSessionKey(key, signal), signal);
      for (const { pod } of listed) cache.takeReply(pod);
      const missing = known().filter(
        ({ metadata }) => !listed.some(({ claim }) => claim.uid === metadata.uid),
      );
      await Promise.all(missing.map((pod) => retrier.run(() => refresh(pod, signal), signal)));
    },
  };
}
