// What a PoolSessions tells its listeners.

/**
 * Why a session ended: it went unused (`idle`), reached `maxAgeMs` (`expired`) or got an `end()` (`ended`), or its pod
 * was damaged, as in a `LeaseLostError`. Later releases may add reasons.
 */
export type SessionEndReason = 'idle' | 'expired' | 'ended' | 'restarted' | 'evicted' | 'failed' | 'unusable';

/** A {@link PoolSessions}'s events, with their listeners' arguments. Each is for what this replica did. `pod` is a name. */
export interface SessionEvents {
  /** This replica has set up a pod, and has opened it to calls. */
  start: [event: { key: string; pod: string }];
  /** A run of `save` on this replica has succeeded. */
  save: [event: { key: string; pod: string; durationMs: number; last: boolean }];
  /**
   * This replica has made a session's last write. `saved` says that its last save succeeded.
   *
   * A session has at most one, unless two `PoolSessions` share a client. It has none if something else deletes its pod,
   * such as a drain or a `reap` job, or if the reply to its last write is lost.
   */
  end: [event: { key: string; pod: string; reason: SessionEndReason; saved: boolean }];
}
