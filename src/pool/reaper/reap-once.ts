// One pass over the pool, for a process that does not live long enough to watch a whole TTL. A claim's age comes from
// the API server's clock alone: when it recorded the last write to the pod, against when it answered the list.
import { setMaxListeners } from 'node:events';
import type { Pod } from '../../model/pod.js';
import { classify } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import { isStillOwned, MAX_RESYNC_MS } from '../cache/resync-guard.js';
import { describeUnreadable, type Claim } from '../claim/claim-record.js';
import { silenceMs } from '../claim/overdue.js';

/** Whether a claim has gone unrenewed for longer than both its TTL and `olderThanMs`. `pod` is as a list gave it. */
export function isAbandoned(
  pod: Pod,
  claim: Claim,
  serverTimeMs: number | undefined,
  olderThanMs = 0,
): boolean {
  if (claim.ttlMs === undefined) return false;
  // A PodOps that gives no times of the server's leaves only the holder's clock to go by.
  const silence =
    silenceMs(pod, claim, serverTimeMs) ?? (serverTimeMs ?? Date.now()) - Date.parse(claim.renewedAt);
  return silence > Math.max(claim.ttlMs, olderThanMs);
}

export async function reapOnce(
  { settings, podOps, writer, retrier, cleanups, events }: CacheLayer,
  { olderThanMs, dryRun }: { olderThanMs: number; dryRun: boolean },
  signal: AbortSignal,
): Promise<string[]> {
  const reaped: string[] = [];

  async function reap(pod: Pod): Promise<void> {
    // The delete fails if the claim was renewed after all, or if another client was quicker.
    if (!(await writer.deleteIfUnchanged(pod, signal))) return;
    reaped.push(pod.metadata.name);
    events.emit('reap', pod);
  }

  setMaxListeners(0, signal);
  const { pods, serverTimeMs } = await retrier.runUnwatched(
    () => podOps.list(settings.query, signal),
    signal,
  );
  const abandoned = pods.filter((pod) => {
    const cached = classify(pod, settings);
    const { claim, unreadable } = cached;
    if (unreadable) events.warn(describeUnreadable(pod, unreadable));
    const atLeastMs = isStillOwned(cached) ? Math.max(olderThanMs, MAX_RESYNC_MS) : olderThanMs;
    return claim && isAbandoned(pod, claim, serverTimeMs, atLeastMs);
  });
  if (dryRun) return abandoned.map(({ metadata }) => metadata.name);
  const deletes = abandoned.map((pod) => retrier.runUnwatched(() => cleanups(() => reap(pod)), signal));
  // Every delete settles before an error is thrown, so that none outlives the call.
  await Promise.allSettled(deletes);
  await Promise.all(deletes);
  return reaped;
}
