// What a session stores on its pod, in its claim's `tenure.session`. Releases share one pool, so every later release
// has to read what this one writes. The claim's own key stays random, which keeps `resume()` and the deletion of
// duplicate keys away from sessions.
import type { MetadataChange } from '../model/pod-ops.js';
import { renewalPatch } from '../pool/claim/claim-patches.js';
import type { Claim } from '../pool/claim/claim-record.js';
import { RENEWAL_SHARE, type ClaimedPod } from '../pool/internal/for-sessions.js';

/** `failed` means that the session never became ready, or that its pod was damaged. */
export type EndReason = 'ended' | 'expired' | 'failed';

/** A record only moves forward: from `starting` to `ready`, and from either to `ended`. */
export type SessionRecord = {
  readonly key: string;
  /** Unique to one try at starting a session. */
  readonly id: string;
} & (
  | { readonly state: 'starting' }
  | {
      readonly state: 'ready';
      readonly idleMs: number;
      /** When the session reaches its greatest age, in epoch milliseconds by the API server's clock. */
      readonly expiresAtMs?: number;
    }
  | { readonly state: 'ended'; readonly reason: EndReason }
);

export type ReadyRecord = Extract<SessionRecord, { state: 'ready' }>;

/** The API server gives its time in whole seconds, so two clients' readings of it differ by up to this much. */
export const CLOCK_ERROR_MS = 1000;
const MAX_GRACE_MS = 30_000;

/** A record that this release does not understand counts as `starting`, so it keeps its key and is never used. */
export function readSession(claim: Claim | undefined): SessionRecord | undefined {
  const { key, id, state, idleMs, expiresAtMs, reason } = claim?.tenure?.session ?? {};
  if (typeof key !== 'string' || typeof id !== 'string') return undefined;
  if (state === 'ended') {
    return { key, id, state, reason: reason === 'ended' || reason === 'expired' ? reason : 'failed' };
  }
  const hasLimits =
    typeof idleMs === 'number' &&
    idleMs > 0 &&
    (expiresAtMs === undefined || typeof expiresAtMs === 'number');
  if (state === 'ready' && hasLimits) return { key, id, state, idleMs, expiresAtMs };
  return { key, id, state: 'starting' };
}

/** The end of the TTL that a reaper has to watch for itself. A reaper that restarts meanwhile watches it again. */
export function graceFor(idleMs: number, leaseTtlMs: number): number {
  return Math.floor(Math.min(leaseTtlMs / 3, idleMs * RENEWAL_SHARE, MAX_GRACE_MS));
}

function sessionPatch(
  { pod, claim }: ClaimedPod,
  changes: Partial<SessionRecord>,
  { ttlMs, graceMs }: { ttlMs: number; graceMs: number },
): MetadataChange {
  const session = { ...claim.tenure?.session, ...changes };
  return renewalPatch(pod, claim, { ttlMs, tenure: { ...claim.tenure!, graceMs, session } });
}

/**
 * Makes a session ready, or renews it. The TTL covers every call that ends before the next renewal is due. It stops
 * at the session's greatest age, so that a client that knows nothing of sessions ends it on time too.
 */
export function readyPatch(
  own: ClaimedPod,
  record: ReadyRecord,
  { graceMs, serverNowMs }: { graceMs: number; serverNowMs: number },
): MetadataChange {
  const leftMs = Math.max(0, (record.expiresAtMs ?? Infinity) - serverNowMs) + CLOCK_ERROR_MS;
  const ttlMs = Math.ceil(Math.min(record.idleMs * (1 + RENEWAL_SHARE), leftMs)) + graceMs;
  return sessionPatch(own, record, { ttlMs, graceMs });
}

/** Tells every replica why the session is over. If the delete that follows is never sent, a reaper sends it. */
export function endedPatch(own: ClaimedPod, reason: EndReason, leaseTtlMs: number): MetadataChange {
  return sessionPatch(own, { state: 'ended', reason }, { ttlMs: leaseTtlMs, graceMs: 0 });
}
