// A merge patch of a pod's metadata, validated as the API server does.
import { PodOpsError } from '../../../model/errors.js';
import {
  annotationBytes,
  isAnnotationKey,
  isLabelKey,
  isLabelValue,
  MAX_ANNOTATION_BYTES,
  valueAt,
} from '../../../model/input/names.js';
import { DELETION_COST } from '../../../model/pod-health.js';
import type { MetadataChange } from '../../../model/pod-ops.js';
import type { OwnerReference, Pod, PodMetadata } from '../../../model/pod.js';
import { stamped } from '../managed-fields.js';
import { withMetadata } from '../pod-store.js';

type Strings = Readonly<Record<string, string>>;
export type MetadataEdit = Omit<MetadataChange, 'resourceVersion'>;

/** The entries that would add or alter a value. */
function writes(map: Strings | undefined, change: MetadataEdit['labels']): [string, string][] {
  return Object.entries(change ?? {}).filter(
    (entry): entry is [string, string] =>
      entry[1] !== null && entry[1] !== undefined && entry[1] !== valueAt(map, entry[0]),
  );
}

/** Returns `map` itself if nothing changes. */
function merge(map: Strings | undefined, change: MetadataEdit['labels']): Strings | undefined {
  const old = Object.entries(map ?? {});
  const kept = old.filter(([key]) => change?.[key] !== null);
  const written = writes(map, change);
  if (kept.length === old.length && written.length === 0) return map;
  return kept.length + written.length > 0 ? Object.fromEntries([...kept, ...written]) : undefined;
}

function sameOwner(a: OwnerReference, b: OwnerReference | undefined): boolean {
  const fields = ['apiVersion', 'kind', 'name', 'uid', 'controller', 'blockOwnerDeletion'] as const;
  return fields.every((field) => a[field] === b?.[field]);
}

/** Returns `old` itself if nothing changes. */
function replaceOwners(
  old: PodMetadata['ownerReferences'],
  change: MetadataEdit['ownerReferences'],
): PodMetadata['ownerReferences'] {
  if (change === undefined) return old;
  if (!change?.length) return undefined;
  if (change.length === old?.length && change.every((owner, index) => sameOwner(owner, old[index])))
    return old;
  return change.map((owner) => ({ ...owner }));
}

function isDeletionCost(text: string): boolean {
  return /^(0|-\d+|[1-9]\d*)$/.test(text) && Number(text) === (Number(text) | 0);
}

function flawOf(before: Partial<PodMetadata>, after: PodMetadata): string | undefined {
  for (const [key, value] of writes(before.labels, after.labels)) {
    if (!isLabelKey(key) || typeof value !== 'string' || !isLabelValue(value)) {
      return `metadata.labels: ${key}=${value} is not a valid label`;
    }
  }
  for (const [key, value] of writes(before.annotations, after.annotations)) {
    if (!isAnnotationKey(key) || typeof value !== 'string') {
      return `metadata.annotations: ${key} is not a valid annotation`;
    }
    if (key === DELETION_COST && !isDeletionCost(value)) {
      return `metadata.annotations: ${key} must be a 32-bit integer`;
    }
  }
  if (annotationBytes(after.annotations ?? {}) > MAX_ANNOTATION_BYTES) {
    return `metadata.annotations: may not be more than ${MAX_ANNOTATION_BYTES} bytes`;
  }
  const owners = after.ownerReferences ?? [];
  if (!owners.every(({ apiVersion, kind, name, uid }) => apiVersion && kind && name && uid)) {
    return 'metadata.ownerReferences: apiVersion, kind, name and uid must not be empty';
  }
  if (owners.filter(({ controller }) => controller).length > 1) {
    return 'metadata.ownerReferences: only one reference can be the controller';
  }
  return undefined;
}

export function invalidPod({ metadata }: Pod, flaw: string): PodOpsError {
  return new PodOpsError(`Pod "${metadata.name}" is invalid: ${flaw}.`, { status: 422 });
}

/** Fails with 422 if the metadata is not valid. Entries that are the same in `before` are not checked again. */
export function expectValid(pod: Pod, before: Partial<PodMetadata> = {}): void {
  const flaw = flawOf(before, pod.metadata);
  if (flaw) throw invalidPod(pod, flaw);
}

/** The edit that turns one pod's metadata into the other's. */
export function editBetween({ metadata: from }: Pod, { metadata: to }: Pod): MetadataEdit {
  const difference = (before: Strings = {}, after: Strings = {}): MetadataEdit['labels'] => ({
    ...Object.fromEntries(
      Object.keys(before).flatMap((key) => (Object.hasOwn(after, key) ? [] : [[key, null]])),
    ),
    ...Object.fromEntries(writes(before, after)),
  });
  return {
    labels: difference(from.labels, to.labels),
    annotations: difference(from.annotations, to.annotations),
    ...(from.ownerReferences !== to.ownerReferences && { ownerReferences: to.ownerReferences ?? null }),
  };
}

/** Returns `pod` itself if the edit changes nothing. Fails with 422 if the result is not a valid pod. */
export function applyEdit(pod: Pod, edit: MetadataEdit, manager: string): Pod {
  const old = pod.metadata;
  const labels = merge(old.labels, edit.labels);
  const annotations = merge(old.annotations, edit.annotations);
  const ownerReferences = replaceOwners(old.ownerReferences, edit.ownerReferences);
  if (labels === old.labels && annotations === old.annotations && ownerReferences === old.ownerReferences) {
    return pod;
  }

  // The API server records a manager's time only when that manager sets a field, not when it only removes some.
  const ownsMore =
    writes(old.labels, edit.labels).length + writes(old.annotations, edit.annotations).length > 0 ||
    ownerReferences?.some((owner) => !old.ownerReferences?.some((each) => sameOwner(owner, each)));
  const managedFields = ownsMore ? stamped(pod, manager) : old.managedFields;
  const edited = withMetadata(pod, { labels, annotations, ownerReferences, managedFields });
  expectValid(edited, old);
  return edited;
}
