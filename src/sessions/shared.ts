import type { EventEmitter } from 'eventemitter3';
import type { SessionPool } from '../pool/internal/for-sessions.js';
import type { PendingTasks } from '../pool/runtime/pending-tasks.js';
import type { SessionEvents } from './events.js';
import type { SessionSettings } from './options.js';
import type { Slots } from './saving/slots.js';

/** What every part of one `PoolSessions` may use. */
export interface Shared {
  readonly pool: SessionPool;
  readonly settings: SessionSettings;
  readonly events: Pick<EventEmitter<SessionEvents>, 'emit'>;
  readonly slots: Slots;
  /** The waits and the work that `close()` gives its `timeoutMs`. */
  readonly busy: PendingTasks;
  /** The writes, and the commands that are being stopped, that `close()` waits for after that. */
  readonly writes: PendingTasks;
  /** Aborts when `close()` begins. */
  readonly closing: AbortSignal;
  /** Aborts when `close()` has run out of patience with running work. */
  readonly closed: AbortSignal;
}
