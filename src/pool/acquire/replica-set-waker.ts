// Wakes a ReplicaSet that a quota has sent into back-off, which can last over a minute. Only an event on one of its own
// pods wakes it, so a claimed pod that is being deleted, and is about to free its share of the quota, gets its owner
// reference back.
import { sleep } from '../../model/async/time.js';
import { controllerOf, isTerminating } from '../../model/pod-health.js';
import type { CachedPod } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import type { Write } from '../cache/pod-writer.js';

/** Every client sees the stall, and one write is enough. So all but the one that deleted the pod wait up to this long. */
const STAND_BACK_MS = 750;

export function wakeStalledReplicaSet(deps: CacheLayer): void {
  const { cache, replicaSet, writer, cleanups, tasks, closing, stopped } = deps;
  /** The claimed pods that are being deleted and have not been used to wake the ReplicaSet. */
  const leaving = new Set<string>();
  const deletedHere = new Set<string>();
  writer.onDelete((uid) => cache.get(uid) && deletedHere.add(uid));

  replicaSet.onChange((change) => {
    if (change && !change.after) [leaving, deletedHere].forEach((uids) => uids.delete(change.uid));
    else if (change?.before?.claim && isTerminating(change.pod)) leaving.add(change.uid);
    if (!replicaSet.isStalled) return;

    // Setting `blockOwnerDeletion` can need more than the documented Role.
    const { blockOwnerDeletion, ...owner } = replicaSet.reference!;
    const decide = ({ pod }: CachedPod): Write | undefined => {
      const { resourceVersion, ownerReferences = [] } = pod.metadata;
      return controllerOf(pod)
        ? undefined
        : { resourceVersion, ownerReferences: [...ownerReferences, owner] };
    };
    // Each pod gets one try. If it fails, the ReplicaSet only takes as long as it would have.
    const wake = async (uid: string): Promise<void> => {
      if (!deletedHere.has(uid)) await sleep(Math.random() * STAND_BACK_MS, closing);
      await cleanups(() => writer.writeAtLatest(uid, decide, stopped));
    };
    for (const uid of leaving) void tasks.add(wake(uid));
    leaving.clear();
  });
}
