import { metrics, trace, type MeterProvider, type TracerProvider } from '@opentelemetry/api';
import { onAbort } from '../model/async/time.js';
import { expectFunction, expectOptions, expectText } from '../model/input/expect.js';
import { observedPoolOf } from '../pool/internal/for-otel.js';
import type { PoolClient } from '../pool/pool-client.js';
import { observeCalls } from './calls.js';
import { countEvents } from './counters.js';
import { observeGauges } from './gauges.js';
import { observeOverflow } from './overflow.js';
import { observeSaves } from './saves.js';
import { reserveSeries } from './series.js';

const SCOPE = 'kube-idle-pool';

/** Options of {@link instrumentPool}. */
export interface InstrumentOptions {
  /** The value of the attribute `kube_idle_pool.name`. Default: the pool's selector, such as `app=worker`. */
  name?: string;
  /** Receives the metrics. Default: the global provider, which has to be registered before this call. */
  meterProvider?: MeterProvider;
  /** Receives the spans. Default: the global provider. */
  tracerProvider?: TracerProvider;
}

/**
 * Exports a client's metrics, and a span for each call for a pod, until the client closes. No metric has a pod's name
 * or key among its attributes. Call it once for each client.
 *
 * If several clients on one provider share a namespace and a name, the second and later ones also have the attribute
 * `kube_idle_pool.client`, numbered from 2. Only clients with `overflow` report the `overflow.` metrics.
 *
 * A span is a child of the caller's active span. It has the attributes that every metric has, and
 * `kube_idle_pool.outcome`, `kube_idle_pool.missed` and `k8s.pod.name`. A `PoolError` sets its status and `error.type`,
 * and an abort does not. A routed call has a span in each pool that it tries. When one pool serves it, its waits in the
 * others end as `aborted`.
 *
 * @returns A function that stops it sooner.
 */
export function instrumentPool(pool: PoolClient, options: InstrumentOptions = {}): () => void {
  const internals = observedPoolOf('pool', pool);
  const { settings, stopped } = internals;
  const {
    name = settings.query.labelSelector,
    meterProvider = metrics.getMeterProvider(),
    tracerProvider = trace.getTracerProvider(),
  } = expectOptions('options', options, ['name', 'meterProvider', 'tracerProvider']);
  const poolAttributes = {
    'k8s.namespace.name': settings.namespace,
    'kube_idle_pool.name': expectText('name', name),
  };
  expectFunction('meterProvider.getMeter', (meterProvider as { getMeter?: unknown } | null)?.getMeter);
  expectFunction('tracerProvider.getTracer', (tracerProvider as { getTracer?: unknown } | null)?.getTracer);

  const meter = meterProvider.getMeter(SCOPE);
  const tracer = tracerProvider.getTracer(SCOPE);
  const { attributes, free } = reserveSeries(meterProvider, poolAttributes);
  const undo = [
    free,
    observeCalls(internals, meter, tracer, attributes),
    observeSaves(internals, meter, attributes),
    countEvents(pool, meter, attributes),
    observeGauges(pool, meter, attributes),
  ];
  if (settings.overflow) undo.push(observeOverflow(pool, meter, attributes));
  const stop = (): void => undo.splice(0).forEach((each) => each());
  undo.push(onAbort(stopped, stop));
  return stop;
}
