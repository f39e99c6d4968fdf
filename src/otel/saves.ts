// Counts and times the runs of the sessions' `save`. If the telemetry throws, that is a warning and the save stands.
import type { Attributes, Meter } from '@opentelemetry/api';
import type { ObservedPool } from '../pool/internal/for-otel.js';

/** The range reaches the default of `saveTimeoutMs`. */
const BUCKETS_SECONDS = [0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300];

export function observeSaves(pool: ObservedPool, meter: Meter, attributes: Attributes): () => void {
  const saves = meter.createCounter('kube_idle_pool.saves', {
    description: "Runs of the sessions' save that have ended, by outcome.",
    unit: '{save}',
  });
  const durations = meter.createHistogram('kube_idle_pool.save.duration', {
    description: "How long the runs of the sessions' save took, by outcome.",
    unit: 's',
    advice: { explicitBucketBoundaries: BUCKETS_SECONDS },
  });

  return pool.saves.add(({ outcome, last, durationMs }) => {
    try {
      // Prometheus does not count the first value of a new series as an increase, so the failures start at 0.
      for (const each of [false, true]) saves.add(0, { ...attributes, outcome: 'failed', last: each });
      saves.add(1, { ...attributes, outcome, last });
      durations.record(durationMs / 1000, { ...attributes, outcome, last });
    } catch (error) {
      pool.warn(error);
    }
  });
}
