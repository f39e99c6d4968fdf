// The patches that move a session's record on. Each is guarded by the version of the pod that it was built from, and
// keeps the fields that this release does not know.
import type { MetadataChange } from '../model/pod-ops.js';
import { renewalPatch } from '../pool/claim/claim-patches.js';
import type { Claim } from '../pool/claim/claim-record.js';
import { keepRecordedAt } from '../pool/claim/overdue.js';
import { RENEWAL_SHARE, type ClaimedPod } from '../pool/internal/for-sessions.js';
import {
  ageLimitOf,
  readSession,
  reserveOf,
  termOf,
  type EndReason,
  type ReadyRecord,
  type SaveRecord,
  type SessionRecord,
} from './record.js';

/** The API server gives its time in whole seconds, so two clients' readings of it differ by up to this much. */
export const CLOCK_ERROR_MS = 1000;
const MAX_GRACE_MS = 30_000;

/** The end of the TTL that a reaper has to watch for itself. A reaper that restarts meanwhile watches it again. */
export function graceFor(idleMs: number, leaseTtlMs: number): number {
  return Math.floor(Math.min(leaseTtlMs / 3, idleMs * RENEWAL_SHARE, MAX_GRACE_MS));
}

function sessionPatch(
  { pod, claim }: ClaimedPod,
  changes: Partial<SessionRecord>,
  { graceMs = claim.tenure?.graceMs, ...rest }: Partial<Claim> & { graceMs?: number },
): MetadataChange {
  const session = { ...claim.tenure?.session, ...changes };
  const unassigned = session.save ? true : undefined;
  return renewalPatch(pod, claim, { ...rest, tenure: { ...claim.tenure!, graceMs, unassigned, session } });
}

/**
 * Makes a session ready, or renews it. The TTL covers every call that ends before the next renewal is due. It stops
 * at the session's greatest age, so that a client that knows nothing of sessions ends it on time too.
 */
export function readyPatch(
  own: ClaimedPod,
  record: ReadyRecord,
  times: { graceMs: number; serverNowMs: number },
): MetadataChange {
  const graceMs = times.graceMs + reserveOf(record);
  const leftMs = Math.max(0, ageLimitOf(record) - times.serverNowMs) + CLOCK_ERROR_MS;
  const ttlMs = Math.ceil(Math.min(record.idleMs * (1 + RENEWAL_SHARE), leftMs)) + graceMs;
  return sessionPatch(own, record, { ttlMs, graceMs });
}

/** Closes a ready session to calls. Nobody renews it from here on, so a reaper deletes the pod if no save succeeds. */
export function savingPatch(own: ClaimedPod, why: Pick<SaveRecord, 'reason' | 'discard'>): MetadataChange {
  const { id, save } = readSession(own.claim)!;
  return sessionPatch(
    own,
    { state: 'saving', id: `${id}/saving`, save: { ...save!, ...why } },
    { ttlMs: save!.timeoutMs, graceMs: termOf(own.claim).graceMs },
  );
}

/** A save is no use of the session, so this renews nothing. The overdue mark keeps the time of the last renewal. */
export function savePatch(own: ClaimedPod, changes: Partial<SaveRecord>): MetadataChange {
  const save = { ...readSession(own.claim)!.save!, ...changes };
  const patch = sessionPatch(own, { save }, { renewedAt: own.claim.renewedAt });
  const mark = keepRecordedAt(own.pod, own.claim, own.recordedAtMs);
  return { ...patch, annotations: { ...patch.annotations, ...mark } };
}

/** Tells every replica why the session is over. If the delete that follows is never sent, a reaper sends it. */
export function endedPatch(own: ClaimedPod, reason: EndReason, leaseTtlMs: number): MetadataChange {
  return sessionPatch(own, { state: 'ended', reason }, { ttlMs: leaseTtlMs, graceMs: 0 });
}
