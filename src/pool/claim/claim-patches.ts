// The patches that make, change and undo a claim. Each is guarded by the version of the pod that it was built from.
import { randomUUID } from 'node:crypto';
import { PoolConfigError } from '../../model/errors.js';
import { annotationBytes, MAX_ANNOTATION_BYTES, RESERVED_PREFIX, valueAt } from '../../model/input/names.js';
import { restartsByContainer, restartsOf } from '../../model/pod-health.js';
import type { MetadataChange } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { ClaimOptions } from '../config/call-options.js';
import type { Settings } from '../config/options.js';
import { CLAIM_ANNOTATION, FORMAT, PENDING_ANNOTATION, type Claim } from './claim-record.js';
import { gitOpsAnnotations } from './gitops.js';
import { OVERDUE_ANNOTATION, overdueMark } from './overdue.js';

const VERSION_BUMP_ANNOTATION = `${RESERVED_PREFIX}fence`;
/** Room for the overdue mark, and for a later write of the claim to be a little longer than the first. */
const SPARE_BYTES = 256;

/** Never the same twice, even on a clock that stands still or goes back, because a renewal has to change something. */
export function nextStamp(previous?: Claim): string {
  return new Date(Math.max(Date.now(), previous ? Date.parse(previous.renewedAt) + 1 : 0)).toISOString();
}

function valuesBefore(
  current: Readonly<Record<string, string>> | undefined,
  written: object,
): Record<string, string | null> {
  return Object.fromEntries(Object.keys(written).map((key) => [key, valueAt(current, key) ?? null]));
}

function expectRoom(pod: Pod, annotations: Record<string, string | null>): void {
  const bytes = annotationBytes({ ...pod.metadata.annotations, ...annotations }) + SPARE_BYTES;
  if (bytes <= MAX_ANNOTATION_BYTES) return;
  throw new PoolConfigError(
    `Expected \`annotations\`, with the pod's and the claim's own, to hold at most ${MAX_ANNOTATION_BYTES} bytes, ` +
      `the API's limit, got ${bytes}. Send large data to the pod itself.`,
  );
}

/** An ordinary claim replaces a pending one. */
function withoutPending({ metadata }: Pod): Record<string, null> {
  return valueAt(metadata.annotations, PENDING_ANNOTATION) === undefined
    ? {}
    : { [PENDING_ANNOTATION]: null };
}

/**
 * Claims an idle pod, or puts a new token and the caller's options on top of its previous claim. With `keepOwner` the
 * ReplicaSet's owner reference stays on the pod.
 */
export function claimPatch(
  settings: Settings,
  { pod, claim: previous }: { pod: Pod; claim?: Claim },
  {
    token,
    claimOptions = {},
    keepOwner,
  }: { token: string; claimOptions?: ClaimOptions; keepOwner?: boolean },
): MetadataChange {
  const { metadata } = pod;
  const labels = { ...claimOptions.labels, [settings.state.label]: settings.state.busy };
  const annotations = {
    ...gitOpsAnnotations(metadata),
    ...claimOptions.annotations,
    ...settings.busyAnnotations,
  };
  const owner = claimOptions.owner?.uid ?? previous?.owner;
  // A create that lands after its own retry can make a second pod with the same claim, so no caller gets that key.
  const key = claimOptions.key ?? (previous?.tenure?.unassigned ? randomUUID() : (previous?.key ?? token));
  const renewedAt = nextStamp(previous);
  const formerTtlMs = Math.max(previous?.ttlMs ?? 0, previous?.tenure?.formerTtlMs ?? 0);
  // No caller has used an unassigned pod, so whatever restarted during its boot is not this claim's concern.
  const isFirstUse = !previous || previous.tenure?.unassigned;
  const claim: Claim = {
    ...previous,
    format: FORMAT,
    uid: metadata.uid,
    token,
    key,
    claimedAt: previous?.key === key && !isFirstUse && !claimOptions.session ? previous.claimedAt : renewedAt,
    renewedAt,
    ttlMs: owner === undefined ? settings.leaseTtlMs : undefined,
    owner,
    restarts: isFirstUse ? restartsOf(pod) : previous.restarts,
    restore: {
      labels: { ...valuesBefore(metadata.labels, labels), ...previous?.restore.labels },
      annotations: { ...valuesBefore(metadata.annotations, annotations), ...previous?.restore.annotations },
      ownerReferences: previous ? previous.restore.ownerReferences : (metadata.ownerReferences ?? null),
    },
    restartsByContainer: isFirstUse ? restartsByContainer(pod) : previous.restartsByContainer,
    tenure: {
      token,
      holder: settings.holder,
      formerTtlMs: formerTtlMs > settings.leaseTtlMs ? formerTtlMs : undefined,
      session: claimOptions.session,
    },
  };
  annotations[CLAIM_ANNOTATION] = JSON.stringify(claim);
  expectRoom(pod, annotations);

  const { resourceVersion } = metadata;
  const change = { resourceVersion, labels, annotations: { ...annotations, ...withoutPending(pod) } };
  if (claimOptions.owner) return { ...change, ownerReferences: [claimOptions.owner] };
  if (previous || keepOwner) return change;
  // The ReplicaSet would spend one of its rationed requests on letting go, and so refill at half the rate.
  const others = metadata.ownerReferences?.filter(({ controller }) => !controller);
  return { ...change, ownerReferences: others?.length ? others : null };
}

/** Writes the claim again with a new `renewedAt`, and with any other changes. */
export function renewalPatch(pod: Pod, claim: Claim, changes: Partial<Claim> = {}): MetadataChange {
  const text = JSON.stringify({ ...claim, renewedAt: nextStamp(claim), ...changes });
  return {
    resourceVersion: pod.metadata.resourceVersion,
    annotations: { [CLAIM_ANNOTATION]: text, ...withoutPending(pod) },
  };
}

export function detachPatch(pod: Pod, claim: Claim, ttlMs = claim.ttlMs): MetadataChange {
  return renewalPatch(pod, claim, {
    ttlMs,
    tenure: { token: claim.token, holder: claim.tenure?.holder, graceMs: 0 },
  });
}

/** For a pod that may not be deleted yet. It gives up its key, and with a new token it also leaves its holder. */
export function retirePatch(pod: Pod, claim: Claim, token: string = randomUUID()): MetadataChange {
  return renewalPatch(pod, claim, { token, key: token, tenure: undefined });
}

/** The owner reference comes back too: without it, a pod from before a rollout would stay claimable for ever. */
export function releasePatch(pod: Pod, { restore }: Claim): MetadataChange {
  return {
    resourceVersion: pod.metadata.resourceVersion,
    labels: restore.labels,
    annotations: {
      ...restore.annotations,
      [CLAIM_ANNOTATION]: null,
      ...(overdueMark(pod) && { [OVERDUE_ANNOTATION]: null }),
    },
    ownerReferences: restore.ownerReferences,
  };
}

/** Changes nothing but the pod's version, so that no earlier write at this version can land any more. */
export function versionBumpPatch({ metadata: { resourceVersion } }: Pod): MetadataChange {
  return { resourceVersion, annotations: { [VERSION_BUMP_ANNOTATION]: resourceVersion } };
}
