// Reports the pool's present state, read from `stats()` at each collection.
//
// Counts have their unit in braces, which exporters leave out of a Prometheus name. The unit `1` would add `_ratio`.
import type { Attributes, BatchObservableResult, Meter } from '@opentelemetry/api';
import type { PoolClient } from '../pool/pool-client.js';

type PoolStats = ReturnType<PoolClient['stats']>;

const POD_STATES = ['ready', 'starting', 'busy', 'terminating'] as const;

interface Gauge {
  readonly name: string;
  readonly description: string;
  readonly unit: string;
  readonly read: (stats: PoolStats) => number | undefined;
}

const GAUGES: readonly Gauge[] = [
  {
    name: 'waiting',
    description: 'Callers that have no pod yet.',
    unit: '{request}',
    read: (stats) => stats.waiting,
  },
  {
    name: 'leases.held',
    description: 'Leases that callers hold.',
    unit: '{lease}',
    read: (stats) => stats.held,
  },
  {
    name: 'standby',
    description: 'Pods claimed ahead of need.',
    unit: '{pod}',
    read: (stats) => stats.standby,
  },
  {
    name: 'connected',
    description: '1 if the client sees the pool.',
    unit: '{client}',
    read: (stats) => Number(stats.connected),
  },
  {
    name: 'claim.rate',
    description: 'Claims a second, by all clients.',
    unit: '{claim}/s',
    read: (stats) => stats.measured?.requestsPerSecond,
  },
  {
    name: 'processing.time',
    description: 'The mean time from a claim to its end.',
    unit: 's',
    read: (stats) => stats.measured?.processingSeconds,
  },
  {
    name: 'replenish.time',
    description: "The mean time from a pod's creation until it is Ready.",
    unit: 's',
    read: (stats) => stats.measured?.replenishSeconds,
  },
];

export function observeGauges(pool: PoolClient, meter: Meter, attributes: Attributes): () => void {
  const pods = meter.createObservableGauge('kube_idle_pool.pods', {
    description: "The whole pool's pods, by state.",
    unit: '{pod}',
  });
  const gauges = GAUGES.map(({ name, read, ...options }) => ({
    read,
    instrument: meter.createObservableGauge(`kube_idle_pool.${name}`, options),
  }));

  function collect(result: BatchObservableResult): void {
    const stats = pool.stats();
    for (const state of POD_STATES) result.observe(pods, stats[state], { ...attributes, state });
    for (const { instrument, read } of gauges) {
      const value = read(stats);
      if (value !== undefined) result.observe(instrument, value, attributes);
    }
  }

  const instruments = [pods, ...gauges.map(({ instrument }) => instrument)];
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}
