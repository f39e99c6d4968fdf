// Clients that race under one key each claim a pod. Any client that sees such duplicates deletes all but the earliest.
// It confirms them with a list first, because the cache can show two pods that never existed at the same time.
import createDebug from 'debug';
import { sleep } from '../../model/async/time.js';
import { bySeniority } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';

const debug = createDebug('kube-idle-pool:keys');

const RECHECK_MS = 100;

export function reapDuplicateKeys(deps: CacheLayer): void {
  const { cache, lister, writer, resyncGuard, retrier, cleanups, tasks, warn, stopped } = deps;
  /** The keys that are being settled. The value says whether the key has changed since its last list was sent. */
  const settling = new Map<string, boolean>();

  /** Says whether every duplicate was deleted. One that changed after the list was not. */
  async function deleteDuplicates(key: string): Promise<boolean> {
    const claimed = await lister.withKey(key, stopped);
    let isSettled = true;
    for (const duplicate of claimed.toSorted(bySeniority).slice(1)) {
      debug('deleting %s, whose key has an older pod', duplicate.pod.metadata.name);
      if (!(await writer.writeAt(duplicate.pod, resyncGuard.removalOf(duplicate), stopped)))
        isSettled = false;
    }
    return isSettled;
  }

  async function settle(key: string): Promise<void> {
    try {
      while (settling.get(key) && cache.withKey(key).length > 1) {
        settling.set(key, false);
        const isSettled = await retrier.run(() => cleanups(() => deleteDuplicates(key)), stopped);
        if (!isSettled) await sleep(RECHECK_MS, stopped).then(() => settling.set(key, true));
      }
    } finally {
      settling.delete(key);
    }
  }

  cache.onChange(({ after }) => {
    const key = after?.claim?.key;
    if (key === undefined || cache.withKey(key).length < 2) return;
    const isUnderWay = settling.has(key);
    settling.set(key, true);
    if (!isUnderWay) tasks.add(settle(key)).catch(warn);
  });
}
