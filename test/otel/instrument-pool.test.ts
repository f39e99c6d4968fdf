import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { PoolClient, PoolRouter, PoolSessions, type PoolOptions } from '../../src/index.js';
import { instrumentPool } from '../../src/otel/index.js';
import { InMemoryPodOps } from '../../src/testing/index.js';

function startPool(app: string, replicas: number, options: Partial<PoolOptions> = {}) {
  const fake = new InMemoryPodOps();
  fake.addPool({ namespace: 'workers', labels: { app }, replicas, startupMs: Infinity });
  const pool = new PoolClient({ namespace: 'workers', selector: { app }, podOps: fake, ...options });
  onTestFinished(() => pool.close({ timeoutMs: 0 }).finally(() => fake.close()));
  return { fake, pool };
}

/** The real exporter behind a loopback server. A scrape gives one pool's series, without the labels that all share. */
async function startPrometheus() {
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const meterProvider = new MeterProvider({ readers: [exporter] });
  const server = createServer((request, response) => exporter.getMetricsRequestHandler(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await meterProvider.shutdown();
  });

  async function scrape(name: string) {
    const reply = await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/metrics`);
    const shared = `k8s_namespace_name="workers",kube_idle_pool_name="${name}"`;
    const series: Record<string, number> = {};
    for (const [, metric, labels, value] of (await reply.text()).matchAll(
      /^kube_idle_pool_(\w+)\{(.*)\} (\S+)$/gm,
    )) {
      if (!labels!.includes(shared)) continue;
      const own = labels!.replace(shared, '').split(',');
      const values = own
        .filter((label) => label && !label.startsWith('otel_'))
        .map((label) => label.split('"')[1]);
      series[[metric, ...values].join(' ')] = Number(value);
    }
    return series;
  }
  return { meterProvider, scrape };
}

function startTracing() {
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  onTestFinished(() => context.disable());
  return { tracerProvider, spans: () => exporter.getFinishedSpans() };
}

test('a Prometheus scrape counts what was done', async () => {
  const { meterProvider, scrape } = await startPrometheus();
  const { fake, pool } = startPool('worker', 7);
  instrumentPool(pool, { meterProvider });

  for (let i = 0; i < 2; i++) await pool.use(() => {});
  await (await pool.acquire()).release();
  await (await pool.acquire({ key: 'secret' })).detach({ ttlMs: 100 });
  await new Promise((resolve) => pool.once('reap', resolve));
  const evicted = await pool.acquire();
  fake.evict(evicted.name);
  await evicted.ended;

  const lift = fake.lagWatches(Infinity);
  const isReady = (pod: any) =>
    pod.status.conditions.some((c: any) => c.type === 'Ready' && c.status === 'True');
  const ready = fake.pods('status=ready').filter(isReady);
  for (const { metadata } of ready) fake.editPod(metadata.name, { annotations: { touched: 'yes' } });
  for (let i = 0; i < 3; i++) await pool.acquire();
  lift();

  await pool.tryAcquire();
  await pool.acquire({ timeoutMs: 20 }).catch(() => {});
  await pool.acquire({ signal: AbortSignal.abort() }).catch(() => {});
  pool.acquire().catch(() => {});

  const series = await scrape('app=worker');
  expect(Object.fromEntries(Object.entries(series).filter(([name]) => !/bucket|sum/.test(name)))).toEqual({
    'requests_total acquired': 8,
    'requests_total empty': 1,
    'requests_total pool_exhausted starting': 1,
    'requests_total aborted': 1,
    misses_total: 2,
    wait_duration_count: 8,
    'leases_ended_total discarded': 2,
    'leases_ended_total returned': 1,
    'leases_ended_total detached': 1,
    'leases_ended_total lost evicted': 1,
    conflicts_total: 3,
    reaped_total: 1,
    'pods ready': 0,
    'pods starting': 7,
    'pods busy': 3,
    'pods terminating': 0,
    waiting: 1,
    leases_held: 3,
    standby: 0,
    connected: 1,
  });
  expect(series.wait_duration_sum).toBeCloseTo((8 * pool.stats().waitMs.mean) / 1000, 6);
});

test('R, P and T are exported once they are known, and each pool has series of its own', async () => {
  const { meterProvider, scrape } = await startPrometheus();
  const [a, b] = [startPool('a', 1), startPool('b', 2)];
  instrumentPool(a.pool, { name: 'first', meterProvider });
  instrumentPool(b.pool, { name: 'second', meterProvider });
  await Promise.all([a.pool.use(() => {}), b.pool.ready()]);
  a.fake.setReady(a.fake.pods('status=ready')[0]!.metadata.name, true);

  const first = await scrape('first');
  const { processingSeconds, replenishSeconds } = a.pool.stats().measured!;
  expect(first).toMatchObject({ processing_time: processingSeconds, replenish_time: replenishSeconds });
  expect(first.claim_rate).toBeGreaterThan(0);
  const second = await scrape('second');
  expect([second['pods ready'], second.claim_rate]).toEqual([2, undefined]);
});

test("two clients of one pool get one series each, and a later client reuses a closed one's", async () => {
  const { meterProvider, scrape } = await startPrometheus();
  const { fake, pool: first } = startPool('worker', 4);
  const startClient = () => {
    const pool = new PoolClient({ namespace: 'workers', selector: { app: 'worker' }, podOps: fake });
    onTestFinished(() => pool.close({ timeoutMs: 0 }));
    instrumentPool(pool, { meterProvider });
    return pool;
  };
  instrumentPool(first, { meterProvider });
  const second = startClient();
  for (const pool of [first, second, second]) await pool.acquire();
  expect(await scrape('app=worker')).toMatchObject({
    leases_held: 1,
    'leases_held 2': 2,
    'requests_total acquired': 1,
    'requests_total 2 acquired': 2,
  });

  await second.close({ timeoutMs: 0 });
  await startClient().acquire();
  const series = await scrape('app=worker');
  expect([series['leases_held 2'], series['leases_held 3']]).toEqual([1, undefined]);
});

test('overflow pods are counted as they are created and served', async () => {
  const { meterProvider, scrape } = await startPrometheus();
  const { fake, pool } = startPool('worker', 0, { overflow: { deployment: 'worker' } });
  instrumentPool(pool, { meterProvider });
  const callers = [1, 2, 3].map(() => pool.acquire().catch(() => {}));
  await expect.poll(() => pool.stats().overflow?.created).toBe(3);
  fake.setReady(fake.pods('app=worker')[0]!.metadata.name, true);
  await callers[0];
  expect(await scrape('app=worker')).toMatchObject({
    overflow_starting: 2,
    overflow_created_total: 3,
    overflow_served_total: 1,
  });
});

test('saves are counted and timed, by outcome', async () => {
  const { meterProvider, scrape } = await startPrometheus();
  const { pool } = startPool('worker', 1);
  instrumentPool(
    pool.on('warning', () => {}),
    { meterProvider },
  );
  let tries = 0;
  const save = () => (++tries <= 2 ? Promise.reject(new Error('The store is down.')) : undefined);
  const sessions = new PoolSessions(pool, { save, saveTimeoutMs: 2000 });
  await sessions.use('ann', () => {});
  await sessions.end('ann');
  expect(await scrape('app=worker')).toMatchObject({
    'saves_total failed false': 0,
    'saves_total failed true': 2,
    'saves_total saved true': 1,
    'save_duration_count failed true': 2,
    'save_duration_count saved true': 1,
  });
});

test('every instrument has a unit, and only times have one that a Prometheus name would show', () => {
  const units: Record<string, string> = {};
  const meter = new Proxy(new MeterProvider().getMeter('test'), {
    get: (real: any, method: string) => (name: string, options: any) => {
      if (method.startsWith('create')) units[name.replace('kube_idle_pool.', '')] = options.unit;
      return real[method](name, options);
    },
  });
  instrumentPool(startPool('worker', 1, { overflow: { deployment: 'worker' } }).pool, {
    meterProvider: { getMeter: () => meter },
  });
  expect(Object.fromEntries(Object.entries(units).filter(([, unit]) => !/^\{\w+\}$/.test(unit)))).toEqual({
    'wait.duration': 's',
    'save.duration': 's',
    'claim.rate': '{claim}/s',
    'processing.time': 's',
    'replenish.time': 's',
  });
});

test("each call is a span under its caller's, in a fallback too", async () => {
  const { tracerProvider, spans } = startTracing();
  const pools = { small: startPool('small', 0).pool, large: startPool('large', 1).pool };
  for (const [name, pool] of Object.entries(pools)) instrumentPool(pool, { name, tracerProvider });
  await Promise.all([pools.small.ready(), pools.large.ready()]);
  const router = new PoolRouter({ pools, fallback: { small: ['large'] } });

  // Another caller comes first, so that the pool does its dispatching in that one's context.
  const other = pools.small.tryAcquire();
  const [lease, parent] = await tracerProvider
    .getTracer('test')
    .startActiveSpan('request', async (span) => [await router.acquire('small'), span] as const);
  await other;
  await expect(pools.large.acquire({ timeoutMs: 5 })).rejects.toThrow();

  const children = spans().filter((span) => span.parentSpanContext?.spanId === parent.spanContext().spanId);
  expect(children.map(({ attributes }) => attributes)).toMatchObject([
    { 'kube_idle_pool.name': 'large', 'kube_idle_pool.outcome': 'acquired', 'k8s.pod.name': lease.name },
    { 'kube_idle_pool.name': 'small', 'kube_idle_pool.outcome': 'aborted', 'kube_idle_pool.missed': true },
  ]);
  expect(children.map(({ status }) => status.code)).not.toContain(SpanStatusCode.ERROR);
  expect(spans().at(-1)).toMatchObject({
    name: 'kube_idle_pool.acquire',
    status: { code: SpanStatusCode.ERROR },
    attributes: { 'error.type': 'POOL_EXHAUSTED' },
  });
});

test('stopping, or closing the pool, ends the spans and removes the listeners', async () => {
  const { tracerProvider, spans } = startTracing();
  const { pool } = startPool('worker', 2);
  instrumentPool(pool, { tracerProvider })();
  await pool.use(() => {});
  expect([spans(), pool.eventNames()]).toEqual([[], []]);
  instrumentPool(pool, { tracerProvider });
  await pool.close();
  expect(pool.eventNames()).toEqual([]);
});

test('a tracer that throws is a warning, and the caller still gets its pod', async () => {
  const { pool } = startPool('worker', 1);
  const warnings: Error[] = [];
  pool.on('warning', (error) => warnings.push(error));
  const startSpan = () => {
    throw new Error('oops');
  };
  instrumentPool(pool, { tracerProvider: { getTracer: () => ({ startSpan }) } as never });
  expect(await pool.use(() => 'done')).toBe('done');
  expect(warnings).toMatchObject([{ message: 'oops' }]);
});

test('bad input is refused', () => {
  const { pool } = startPool('worker', 1);
  expect(() => instrumentPool({} as never)).toThrow('`pool` to be a PoolClient');
  expect(() => instrumentPool(pool, { name: '' })).toThrow('`name`');
  expect(() => instrumentPool(pool, { meterProvider: {} as never })).toThrow('`meterProvider.getMeter`');
  expect(() => instrumentPool(pool, { meter: {} } as never)).toThrow('Unknown option `meter`');
});
