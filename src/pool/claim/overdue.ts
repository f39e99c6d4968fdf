// The mark that a client writes on a pod that it is about to reap, to see that writes get through. That write hides
// when the API server recorded the last renewal, which `reap()` goes by, so the mark carries that time forward.
import { RESERVED_PREFIX } from '../../model/input/names.js';
import type { MetadataChange } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { Claim } from './claim-record.js';

export const OVERDUE_ANNOTATION = `${RESERVED_PREFIX}overdue`;

/** The mark holds a count, the claim's `renewedAt`, and the server's time for that renewal or 0. */
export function overdueMark(pod: Pod): string | undefined {
  return pod.metadata.annotations?.[OVERDUE_ANNOTATION];
}

/** When the API server recorded the claim's last renewal, or a later time. It needs the pod's `managedFields`. */
export function recordedAtMs(pod: Pod, claim: Claim): number | undefined {
  const [, renewedAt, carried] = overdueMark(pod)?.split(' ') ?? [];
  if (renewedAt === claim.renewedAt && Number(carried) > 0) return Number(carried);
  const writes = pod.metadata.managedFields?.filter(({ subresource, time }) => !subresource && time) ?? [];
  return writes.length > 0 ? Math.max(...writes.map(({ time }) => Date.parse(time!))) : undefined;
}

/** How long the claim has gone unrenewed at least, by the API server's clock, which gives whole seconds. */
export function silenceMs(pod: Pod, claim: Claim, serverTimeMs: number | undefined): number | undefined {
  if (serverTimeMs === undefined) return undefined;
  const recordedAt = recordedAtMs(pod, claim);
  return recordedAt === undefined ? undefined : Math.max(0, serverTimeMs - recordedAt - 1000);
}

/** The annotations with which a write that is no renewal keeps the time of the last one. */
export function keepRecordedAt(
  pod: Pod,
  claim: Claim,
  recordedAt: number | undefined,
): MetadataChange['annotations'] {
  const isKept = overdueMark(pod)?.split(' ')[1] === claim.renewedAt;
  return isKept ? {} : overduePatch(pod, claim, recordedAt).annotations;
}

/** The count makes it change something: the API server answers a patch that does not without writing. */
export function overduePatch(pod: Pod, claim: Claim, recordedAt: number | undefined): MetadataChange {
  const count = (parseInt(overdueMark(pod) ?? '') || 0) + 1;
  return {
    resourceVersion: pod.metadata.resourceVersion,
    annotations: { [OVERDUE_ANNOTATION]: `${count} ${claim.renewedAt} ${recordedAt ?? 0}` },
  };
}
