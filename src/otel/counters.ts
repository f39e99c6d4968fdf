// Counts a pool's events. It does not listen for `warning`, because any listener there turns off the process warning.
import type { Attributes, Meter } from '@opentelemetry/api';
import type { EventEmitter } from 'eventemitter3';
import type { PoolEvents } from '../pool/config/events.js';
import type { PoolClient } from '../pool/pool-client.js';

export function countEvents(pool: PoolClient, meter: Meter, attributes: Attributes): () => void {
  const ended = meter.createCounter('kube_idle_pool.leases.ended', {
    description: 'Leases that have ended, by outcome.',
    unit: '{lease}',
  });
  const conflicts = meter.createCounter('kube_idle_pool.conflicts', {
    description: 'Claims that failed because the pod had changed or gone.',
    unit: '{claim}',
  });
  const reaped = meter.createCounter('kube_idle_pool.reaped', {
    description: 'Abandoned pods that this client deleted.',
    unit: '{pod}',
  });
  // Start at 0, because Prometheus does not count the first value of a new series as an increase.
  conflicts.add(0, attributes);
  reaped.add(0, attributes);

  function on<Name extends keyof PoolEvents>(
    name: Name,
    listener: EventEmitter.EventListener<PoolEvents, Name>,
  ): () => void {
    pool.on(name, listener);
    return () => void pool.off(name, listener);
  }

  const undo = [
    on('discard', () => ended.add(1, { ...attributes, outcome: 'discarded' })),
    on('release', () => ended.add(1, { ...attributes, outcome: 'returned' })),
    on('detach', () => ended.add(1, { ...attributes, outcome: 'detached' })),
    on('lost', (_lease, { reason }) => ended.add(1, { ...attributes, outcome: 'lost', reason })),
    on('conflict', () => conflicts.add(1, attributes)),
    on('reap', () => reaped.add(1, attributes)),
  ];
  return () => undo.forEach((each) => each());
}
