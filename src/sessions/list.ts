// Describes the live sessions in a list of pods.
import { damageOf, type ClaimedPod } from '../pool/internal/for-sessions.js';
import { ageLimitOf, openForMs, readSession } from './record.js';

/** One session, as {@link PoolSessions.list} gives it. */
export interface SessionInfo {
  key: string;
  /** The pod's name. */
  pod: string;
  /** When the pod was claimed, by the clock of the replica that claimed it. */
  startedAt: Date;
  /** The session ends soon after this unless a call comes. No call moves it past the session's `maxAgeMs`. */
  expiresAt: Date;
}

export function sessionsAmong(pods: readonly ClaimedPod[], container: string | undefined): SessionInfo[] {
  return pods.flatMap(({ pod, claim }) => {
    const record = readSession(claim);
    if (record?.state !== 'ready' || damageOf(pod, claim, container)) return [];
    const idleAtMs = Date.parse(claim.renewedAt) + openForMs(claim);
    const expiresAt = new Date(Math.min(idleAtMs, ageLimitOf(record)));
    return { key: record.key, pod: pod.metadata.name, startedAt: new Date(claim.claimedAt), expiresAt };
  });
}
