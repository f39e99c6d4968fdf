// Builds the parts of one client, layer by layer. A part calls only into the layers below it, and listens for the rest.
import type { EventEmitter } from 'eventemitter3';
import { createAcquireLayer, type AcquireLayer } from './acquire/layer.js';
import { createCacheLayer } from './cache/layer.js';
import type { Basics } from './config/basics.js';
import type { PoolEvents } from './config/events.js';
import { createLeaseLayer } from './lease/layer.js';
import { reapDuplicateKeys } from './reaper/duplicate-keys.js';
import { reapExpired } from './reaper/reaper.js';
import { EventBus } from './runtime/events.js';
import { PendingTasks } from './runtime/pending-tasks.js';
import { limitRequests } from './runtime/request-limit.js';
import { Meter } from './stats/meter.js';
import { Snapshots } from './stats/snapshots.js';

const CLEANUPS_AT_ONCE = 8;

export interface Parts extends AcquireLayer {
  readonly meter: Meter;
  readonly snapshots: Snapshots;
}

export function createParts(
  given: Pick<Basics, 'settings' | 'podOps' | 'closing' | 'stopped'>,
  emitter: EventEmitter<PoolEvents>,
): Parts {
  const events = new EventBus(emitter, given.stopped);
  const cleanups = limitRequests(CLEANUPS_AT_ONCE, given.stopped);
  const standbyPods = { holds: new Set<never>() };
  const basics = { ...given, standbyPods, events, warn: events.warn, tasks: new PendingTasks(), cleanups };

  const caching = createCacheLayer(basics);
  const leasing = createLeaseLayer(caching);
  const acquiring = createAcquireLayer(leasing);

  reapExpired(leasing);
  reapDuplicateKeys(caching);
  return { ...acquiring, meter: new Meter(caching), snapshots: new Snapshots(acquiring) };
}
