// What a session stores on its pod, in its claim's `tenure.session`. Releases share one pool, so every later release
// has to read what this one writes. The claim's own key stays random, which keeps `resume()` and the deletion of
// duplicate keys away from sessions.
import type { LeaseLostReason } from '../model/errors.js';
import { isRecord } from '../model/input/expect.js';
import type { Claim } from '../pool/claim/claim-record.js';

/**
 * `failed` means that the session never became ready, or that its pod was damaged. `saved` and `discarded` follow the
 * state `saving`, and release 0.2.0 reads them as `failed`.
 */
const END_REASONS = ['ended', 'expired', 'failed', 'saved', 'discarded'] as const;
export type EndReason = (typeof END_REASONS)[number];

/** The ends after which a pod's volumes can still be read. */
const LAST_SAVE_REASONS = ['idle', 'expired', 'ended', 'restarted'] as const;
export type LastSaveReason = (typeof LAST_SAVE_REASONS)[number];

/** One replica's right to run one save. */
export interface TurnRecord {
  readonly id: string;
  /** Grows with each renewal of the turn. Another replica may take the turn once it has stood still for `ttlMs`. */
  readonly beat: number;
  readonly ttlMs: number;
  /** The claim's `renewedAt` when the turn was taken. */
  readonly covers: string;
}

/** Only a session that began with a `save` has this. Release 0.2.0 keeps it, and does not read it. */
export interface SaveRecord {
  readonly timeoutMs: number;
  /** The `covers` of the last turn that succeeded. The session has unsaved use if its claim has been renewed since. */
  readonly covers?: string;
  readonly turn?: TurnRecord;
  /** Why the last save is due. Present from the state `saving` on. */
  readonly reason?: LastSaveReason;
  /** The last save has been called off, and the pod waits only for a running save to stop. */
  readonly discard?: true;
}

/** A record only moves forward, through these states in this order. It may skip any after the first. */
export type SessionRecord = {
  readonly key: string;
  /** Unique to one try at starting a session. It changes for `saving`, so that release 0.2.0 stops using the pod. */
  readonly id: string;
  readonly save?: SaveRecord;
} & (
  | { readonly state: 'starting' }
  | {
      readonly state: 'ready';
      readonly idleMs: number;
      /** When any client may end the session for its age, in epoch milliseconds by the API server's clock. */
      readonly expiresAtMs?: number;
    }
  | { readonly state: 'saving' }
  | { readonly state: 'ended'; readonly reason: EndReason }
);

export type ReadyRecord = Extract<SessionRecord, { state: 'ready' }>;

export function isLastSaveReason(value: unknown): value is LastSaveReason {
  return LAST_SAVE_REASONS.includes(value as LastSaveReason);
}

function isPositive(value: unknown): value is number {
  return typeof value === 'number' && value > 0;
}

function isSave(save: unknown): save is SaveRecord {
  if (!isRecord(save) || !isPositive(save.timeoutMs)) return false;
  return save.turn === undefined || (isRecord(save.turn) && isPositive(save.turn.ttlMs));
}

/** A record that this release does not understand counts as `starting`, so it keeps its key and is never used. */
export function readSession(claim: Claim | undefined): SessionRecord | undefined {
  const { key, id, state, idleMs, expiresAtMs, reason, save: stored } = claim?.tenure?.session ?? {};
  if (typeof key !== 'string' || typeof id !== 'string') return undefined;
  const save = isSave(stored) ? stored : undefined;
  if (state === 'ended') {
    return { key, id, save, state, reason: END_REASONS.find((each) => each === reason) ?? 'failed' };
  }
  if (state === 'saving' && isLastSaveReason(save?.reason)) return { key, id, save, state };
  const hasLimits = isPositive(idleMs) && (expiresAtMs === undefined || typeof expiresAtMs === 'number');
  if (state === 'ready' && hasLimits && save === stored) return { key, id, save, state, idleMs, expiresAtMs };
  return { key, id, state: 'starting' };
}

/** Whether the session is to have a last save, and none has succeeded. */
export function lacksLastSave(record: SessionRecord): boolean {
  if (!record.save || record.save.discard) return false;
  return record.state !== 'ended' || record.reason !== 'saved';
}

/** What the calls on a session are told when its record shows that it is over, if the record says more than the pod. */
export function lossIn(record: SessionRecord | undefined): LeaseLostReason | undefined {
  const reason = record?.save?.reason ?? (record?.state === 'ended' ? record.reason : undefined);
  if (reason === 'idle') return 'deleted';
  return isLastSaveReason(reason) ? reason : undefined;
}

/**
 * A ready session's TTL, grace and `expiresAtMs` all include the time for its last save. So a client that cannot save
 * leaves the pod alone for that long.
 */
export function reserveOf(record: SessionRecord | undefined): number {
  return record?.state === 'ready' ? (record.save?.timeoutMs ?? 0) : 0;
}

/** How long the session may go unrenewed, and how much of that time's end a client has to watch for itself. */
export function termOf(claim: Claim): { ttlMs: number; graceMs: number } {
  const reserveMs = reserveOf(readSession(claim));
  const { ttlMs = Infinity, tenure } = claim;
  return { ttlMs: ttlMs - reserveMs, graceMs: (tenure?.graceMs ?? 0) - reserveMs };
}

/** How long after a renewal the session takes calls. No reaper can have begun its watch before that. */
export function openForMs({ ttlMs = Infinity, tenure }: Claim): number {
  return ttlMs - (tenure?.graceMs ?? 0);
}

/** When the session reaches its greatest age, in epoch milliseconds by the API server's clock. */
export function ageLimitOf(record: ReadyRecord): number {
  return (record.expiresAtMs ?? Infinity) - reserveOf(record);
}
