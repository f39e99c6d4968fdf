// The parts that know the pool's pods and write to them. They know nothing of leases or callers.
import { describeUnreadable } from '../claim/claim-record.js';
import type { Basics } from '../config/basics.js';
import { BootTimes } from './boot-times.js';
import { ClaimLister } from './claim-lister.js';
import { PodCache } from './pod-cache.js';
import { PodWriter } from './pod-writer.js';
import { Reflector } from './reflector.js';
import { ReplicaSetMonitor } from './replica-set-monitor.js';
import { ResyncGuard } from './resync-guard.js';
import { Retrier } from './retrier.js';

export interface CacheLayer extends Basics {
  readonly cache: PodCache;
  readonly reflector: Reflector;
  readonly retrier: Retrier;
  readonly boots: BootTimes;
  readonly replicaSet: ReplicaSetMonitor;
  readonly resyncGuard: ResyncGuard;
  readonly writer: PodWriter;
  readonly lister: ClaimLister;
}

export function createCacheLayer(basics: Basics): CacheLayer {
  const cache = new PodCache(basics.settings);
  cache.onChange(({ before, after }) => {
    if (after?.unreadable && !before?.unreadable)
      basics.warn(describeUnreadable(after.pod, after.unreadable));
  });
  const reflector = new Reflector(basics, cache);
  const retrier = new Retrier(reflector);
  const boots = new BootTimes(cache, reflector);
  const replicaSet = new ReplicaSetMonitor(cache, basics.closing);
  const resyncGuard = new ResyncGuard({ ...basics, cache, reflector });
  const writer = new PodWriter({ ...basics, cache, retrier, replicaSet });
  const lister = new ClaimLister(basics);
  return { ...basics, cache, reflector, retrier, boots, replicaSet, resyncGuard, writer, lister };
}
