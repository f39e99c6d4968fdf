// The stored format of a claim. Clients of different releases share one pool, so every later release has to read
// what this one writes, and a claim that this one cannot read is never touched.
import { isRecord } from '../../model/input/expect.js';
import { RESERVED_PREFIX, valueAt } from '../../model/input/names.js';
import type { OwnerReference, Pod } from '../../model/pod.js';

export const CLAIM_ANNOTATION = `${RESERVED_PREFIX}claim`;
/**
 * The claim of a pod that was created claimed, before its uid was known. It has `name` in place of `uid`, and the next
 * write replaces it with an ordinary claim. Release 0.1.0 takes such a pod for someone else's, and leaves it alone.
 */
export const PENDING_ANNOTATION = `${RESERVED_PREFIX}pending-claim`;
export const FORMAT = 1;

/**
 * What is true of one holder's time on the pod, and not of the next one's. Release 0.1.0 keeps unknown fields when it
 * takes a pod over, so these count only while `token` is the claim's.
 */
export interface Tenure {
  readonly token: string;
  /** Who holds the pod, for people to read. */
  readonly holder?: string;
  /** The TTL that the pod had before it was taken over. It gets that back if its holder closes. */
  readonly formerTtlMs?: number;
  /** How much of the TTL's end a reaper has to watch for itself. It is 0 on a detached pod, which nobody renews. */
  readonly graceMs?: number;
  /**
   * The pod is an overflow pod that no caller has yet. A session that is saved stores this too, because release 0.2.0
   * then leaves its pod alone when the worker restarts. It is dropped as such a claim is read.
   */
  readonly unassigned?: true;
  /** The state of a session, which only `PoolSessions` reads. */
  readonly session?: Readonly<Record<string, unknown>>;
}

export interface Claim {
  readonly format: typeof FORMAT;
  /** The pod's own uid. A pod that was copied from a claimed one was not claimed. */
  readonly uid: string;
  /** Unique to one holder's hold on the pod. */
  readonly token: string;
  readonly key: string;
  readonly claimedAt: string;
  /** Differs after each write by the holder. A running client looks only at whether it changed. */
  readonly renewedAt: string;
  /** Absent exactly when there is an `owner`. */
  readonly ttlMs?: number;
  /** The uid of the object that the pod lives as long as. */
  readonly owner?: string;
  /** The restarts of all the pod's containers before the claim. */
  readonly restarts: number;
  /** The merge patch that undoes the claim. */
  readonly restore: {
    readonly labels: Readonly<Record<string, string | null>>;
    readonly annotations: Readonly<Record<string, string | null>>;
    readonly ownerReferences: readonly OwnerReference[] | null;
  };

  // Release 0.1.0 writes none of the fields below, and ignores them.

  /** `restarts` by container name, without zeros. Absent if `restarts` is 0. */
  readonly restartsByContainer?: Readonly<Record<string, number>>;
  /** The pod is idle, and is claimed only so that its ReplicaSet can delete it in place of a released one. */
  readonly surplus?: true;
  /** A client created the pod, so it has no ReplicaSet to go back to. */
  readonly overflow?: true;
  readonly tenure?: Tenure;
}

export type Unreadable = 'newer' | 'garbled';

function isTime(value: unknown): boolean {
  return typeof value === 'string' && !Number.isNaN(Date.parse(value));
}

function isDuration(value: unknown): boolean {
  return Number.isFinite(value) && (value as number) >= 0;
}

function isPatchOfStrings(value: unknown): boolean {
  return isRecord(value) && Object.values(value).every((each) => each === null || typeof each === 'string');
}

function isWellFormed(fields: Record<string, unknown>): boolean {
  const { format, token, key, claimedAt, renewedAt, ttlMs, owner, restarts, restore } = fields;
  const expires = isDuration(ttlMs) && ttlMs !== 0 && owner === undefined;
  const isOwned = ttlMs === undefined && typeof owner === 'string';
  return (
    format === FORMAT &&
    typeof token === 'string' &&
    typeof key === 'string' &&
    isTime(claimedAt) &&
    isTime(renewedAt) &&
    (expires || isOwned) &&
    Number.isInteger(restarts) &&
    isRecord(restore) &&
    isPatchOfStrings(restore.labels) &&
    isPatchOfStrings(restore.annotations) &&
    (restore.ownerReferences === null || Array.isArray(restore.ownerReferences))
  );
}

function isTenureOf(token: unknown, tenure: unknown): boolean {
  if (!isRecord(tenure) || tenure.token !== token) return false;
  const { holder = '', formerTtlMs = 0, graceMs = 0, session = {} } = tenure;
  return typeof holder === 'string' && isDuration(formerTtlMs) && isDuration(graceMs) && isRecord(session);
}

function parse(text: string): Record<string, unknown> | undefined {
  try {
    const fields: unknown = JSON.parse(text);
    return isRecord(fields) ? fields : undefined;
  } catch {
    return undefined;
  }
}

/** `undefined` if the pod carries no claim. */
export function readClaim({ metadata }: Pod): Claim | Unreadable | undefined {
  const ordinary = valueAt(metadata.annotations, CLAIM_ANNOTATION);
  const text = ordinary ?? valueAt(metadata.annotations, PENDING_ANNOTATION);
  if (text === undefined) return undefined;
  const fields = parse(text);
  if (!fields) return 'garbled';
  if (typeof fields.format === 'number' && fields.format > FORMAT) return 'newer';
  if (ordinary === undefined && fields.name === metadata.name) {
    Object.assign(fields, { name: undefined, uid: metadata.uid });
  }
  if (fields.uid !== metadata.uid || !isWellFormed(fields)) return 'garbled';
  if (fields.tenure !== undefined && !isTenureOf(fields.token, fields.tenure)) delete fields.tenure;
  if (isRecord(fields.tenure) && fields.tenure.session) delete fields.tenure.unassigned;
  return fields as unknown as Claim;
}

export function describeUnreadable(pod: Pod, why: Unreadable): string {
  const { namespace, name } = pod.metadata;
  return why === 'newer'
    ? `Pod ${namespace}/${name} was claimed in a newer format, so it is left alone. Upgrade kube-idle-pool.`
    : `Pod ${namespace}/${name} has a garbled ${CLAIM_ANNOTATION} annotation, so it is left alone. ` +
        'Delete the pod if nobody uses it.';
}
