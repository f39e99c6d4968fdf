// A fake cluster with one pool, in fake time and with seeded chance.
import { onTestFinished, vi } from 'vitest';
import { PoolClient, type PoolOptions } from '../../src/index.js';
import { InMemoryPodOps, type InMemoryPoolOptions } from '../../src/testing/index.js';

export const namespace = 'workers';
export const selector = { app: 'worker' };
export const idleLabels = { ...selector, status: 'ready' };
export const CLAIM = 'kube-idle-pool/claim';
export const TTL = 60_000;

export const pass = (ms = 0) => vi.advanceTimersByTimeAsync(ms);

function seedChance(seed: number) {
  let state = seed;
  const next = () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
  const original = Math.random;
  Math.random = next;
  onTestFinished(() => void (Math.random = original));
}

/** A promise's state so far, for tests that move time and then look. */
export function track<T>(promise: Promise<T>) {
  const state: { done: boolean; value?: T; error?: any } = { done: false };
  promise.then(
    (value) => Object.assign(state, { done: true, value }),
    (error) => Object.assign(state, { done: true, error }),
  );
  return state;
}

/** What a tracked call resolved with. It throws if the call has failed or is still pending. */
export function resultOf<T>(call: { done: boolean; value?: T; error?: unknown }): T {
  if (!call.done) throw new Error('The call is still pending.');
  if ('error' in call) throw call.error;
  return call.value as T;
}

export const several = <T>(count: number, call: () => Promise<T>) =>
  Array.from({ length: count }, () => track(call()));

export function createWorld(pool: Partial<InMemoryPoolOptions> & { latencyMs?: number; seed?: number } = {}) {
  const { latencyMs, seed = 1, ...poolOptions } = pool;
  vi.useFakeTimers();
  seedChance(seed);
  const cluster = new InMemoryPodOps({ latencyMs });
  const deployment = cluster.addPool({
    namespace,
    labels: selector,
    replicas: 3,
    startupMs: 1000,
    ...poolOptions,
  });
  onTestFinished(async () => {
    cluster.close();
    // Clients that are still open start to retry now. On the real clock they would wake during a later test.
    if (vi.isFakeTimers()) await pass();
    vi.useRealTimers();
  });

  /** A client with a connection of its own, whose calls and faults are on `api`. */
  function connect(options: Partial<PoolOptions> = {}) {
    const api = cluster.connect();
    const client = new PoolClient({ namespace, selector, podOps: api, ...options });
    const warnings: Error[] = [];
    client.on('warning', (warning) => warnings.push(warning));
    const count = (method: string) => api.calls.filter((call) => call.method === method).length;
    /** To the cluster, a dead process is one that is never heard from again. */
    const crash = () => void api.outage();
    return { api, pool: client, warnings, count, crash };
  }

  const busy = () => cluster.pods('status=busy').map(({ metadata }) => metadata.name);
  const idle = () => cluster.pods('status=ready').map(({ metadata }) => metadata.name);
  const claimOf = (name: string) => JSON.parse(cluster.pod(name)!.metadata.annotations![CLAIM]!);
  return { cluster, deployment, connect, busy, idle, claimOf };
}

/** The usual start: a world and one client that has its first list. */
export async function createClient(
  options: Partial<PoolOptions> = {},
  pool: Parameters<typeof createWorld>[0] = {},
) {
  const world = createWorld(pool);
  const client = world.connect(options);
  await client.pool.ready();
  await pass();
  client.api.clearCalls();
  return { ...world, ...client };
}
