// What every part of a client may use. Each layer extends the one below it, and this is the lowest.
import type { StandbyPods } from '../../model/pod-access.js';
import type { PodOps } from '../../model/pod-ops.js';
import type { PendingTasks } from '../runtime/pending-tasks.js';
import type { RequestLimit } from '../runtime/request-limit.js';
import type { Events } from './events.js';
import type { Settings } from './options.js';

export interface Basics {
  readonly settings: Settings;
  readonly podOps: PodOps;
  readonly standbyPods: StandbyPods;
  readonly events: Events;
  readonly warn: (problem: unknown) => void;
  /** The background writes that `close()` waits for. */
  readonly tasks: PendingTasks;
  /** Bounds the deletes and the other writes that no caller is waiting for. */
  readonly cleanups: RequestLimit;
  /** Aborts when `close()` begins. No claim starts after that. */
  readonly closing: AbortSignal;
  /** Aborts when `close()` ends. No request is made after that. */
  readonly stopped: AbortSignal;
}
