// Records a span and metrics for each call for a pod. If the telemetry throws, that is a warning and the call goes on.
import { SpanStatusCode, type Attributes, type Meter, type Tracer } from '@opentelemetry/api';
import { PoolError, PoolExhaustedError } from '../model/errors.js';
import type { AcquireObserver, ObservedPool } from '../pool/internal/for-otel.js';

type OnOutcome = ReturnType<AcquireObserver>;

/** The range covers a standby pod (under 1 ms), a claim (about 10 ms) and a wait for a pod to boot. */
const WAIT_BUCKETS_SECONDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300];

function describe({ held, error, aborted }: Parameters<OnOutcome>[0]): Attributes {
  if (held) return { outcome: 'acquired' };
  if (aborted) return { outcome: 'aborted' };
  if (error === undefined) return { outcome: 'empty' };
  if (error instanceof PoolExhaustedError) return { outcome: 'pool_exhausted', reason: error.reason };
  return { outcome: error instanceof PoolError ? error.code.toLowerCase() : 'aborted' };
}

export function observeCalls(
  pool: ObservedPool,
  meter: Meter,
  tracer: Tracer,
  attributes: Attributes,
): () => void {
  const requests = meter.createCounter('kube_idle_pool.requests', {
    description: 'Calls for a pod that have ended, by outcome.',
    unit: '{request}',
  });
  const misses = meter.createCounter('kube_idle_pool.misses', {
    description: 'Calls that found the pool empty, whether or not a pod came in time.',
    unit: '{request}',
  });
  const waits = meter.createHistogram('kube_idle_pool.wait.duration', {
    description: 'How long the callers that got a pod waited for it.',
    unit: 's',
    advice: { explicitBucketBoundaries: WAIT_BUCKETS_SECONDS },
  });
  // Start at 0, because Prometheus does not count the first value of a new series as an increase.
  misses.add(0, attributes);

  function begin(): OnOutcome {
    const span = tracer.startSpan('kube_idle_pool.acquire', { attributes });
    return (result) => {
      const { held, error, aborted, missed } = result;
      const outcome = describe(result);
      requests.add(1, { ...attributes, ...outcome });
      if (missed) misses.add(1, attributes);
      if (held) waits.record(held.lease.waitedMs / 1000, attributes);

      span.setAttributes({
        'kube_idle_pool.outcome': outcome.outcome,
        'kube_idle_pool.missed': missed,
        'k8s.pod.name': held?.lease.name,
      });
      if (error instanceof PoolError && !aborted) {
        span.setAttribute('error.type', error.code);
        span.setStatus({ code: SpanStatusCode.ERROR, message: error.message });
      }
      span.end();
    };
  }

  function safely<T>(task: () => T): T | undefined {
    try {
      return task();
    } catch (error) {
      pool.warn(error);
      return undefined;
    }
  }

  const observer: AcquireObserver = () => {
    const end = safely(begin);
    return (result) => safely(() => end?.(result));
  };
  pool.observers.add(observer);
  return () => void pool.observers.delete(observer);
}
