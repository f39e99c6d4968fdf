// What an autoscaler knows of its client. It reads the pods and the demand, and writes only annotations.
import type { MetadataChange } from '../../model/pod-ops.js';
import type { BootTimes } from '../cache/boot-times.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { PodView } from '../cache/pod-cache.js';
import type { Basics } from '../config/basics.js';
import type { Engine } from '../engine.js';
import { engineOf } from './engines.js';

export type { PodChange, PodView } from '../cache/pod-cache.js';
export type { AcquireObserver, AcquireOutcome } from '../engine.js';
export { RequestRate } from '../stats/request-rate.js';
export type { CachedPod };

export interface ScaledPool extends Omit<Basics, 'events' | 'standbyPods'>, Pick<Engine, 'observers'> {
  readonly pods: PodView;
  readonly boots: Pick<BootTimes, 'meanMs' | 'outlookOf'>;
  /** The running totals of this client's calls. */
  readonly calls: { readonly requests: number; readonly misses: number };
  /** Counts this client's callers that have no pod yet. */
  readonly waiting: () => number;
  isConnected(): boolean;
  /** Starts the watch, and resolves when the first list is in. */
  connect(): Promise<void>;
  /** Takes in the pods of a new list, so that `pods.catchUp` can show whether the watch is behind. */
  relist(signal: AbortSignal): Promise<void>;
  /** Patches the latest version of a pod, and again after each conflict. Says whether a patch landed. */
  annotate(
    uid: string,
    decide: (latest: CachedPod) => MetadataChange | undefined,
    signal: AbortSignal,
  ): Promise<boolean>;
}

export function scaledPoolOf(name: string, client: object): ScaledPool {
  const { parts, observers } = engineOf(name, client);
  const { settings, podOps, warn, tasks, cleanups, closing, stopped, cache, reflector } = parts;
  return {
    ...{ settings, podOps, warn, tasks, cleanups, closing, stopped, observers },
    ...{ pods: cache, boots: parts.boots, calls: parts.meter },
    waiting: () => parts.waiters.size,
    isConnected: () => reflector.connected,
    connect() {
      reflector.start();
      return reflector.listed;
    },
    async relist(signal) {
      for (const pod of (await podOps.list(settings.query, signal)).pods) cache.takeReply(pod);
    },
    annotate: (uid, decide, signal) => parts.writer.writeAtLatest(uid, decide, signal),
  };
}
