// The main entry point, with /testing and /otel.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  checkPool,
  demandPolicy,
  KubePodOps,
  LeaseLostError,
  PodOpsError,
  PoolAutoscaler,
  PoolClient,
  PoolClosedError,
  PoolConfigError,
  PoolError,
  PoolExhaustedError,
  PoolQueueFullError,
  PoolRouter,
  saturationPolicy,
  type DeploymentOps,
  type Lease,
  type PodOps,
  type PoolOptions,
  type PoolStats,
  type ScaleEvent,
} from 'kube-idle-pool';
import { instrumentPool } from 'kube-idle-pool/otel';
import { InMemoryPodOps, podOpsContract } from 'kube-idle-pool/testing';
import { CountingPodOps, observation, RecordingDeploymentOps, stubLease } from './own-types.js';

const namespace = 'workers';
const scanUrl = (lease: Lease) => lease.url('/scan');

function setUp(replicas: number, options: Partial<PoolOptions> = {}) {
  const fake = new InMemoryPodOps();
  const deployment = fake.addPool({ namespace, labels: { app: 'ocr' }, replicas, serve: true });
  const podOps = new CountingPodOps(fake);
  const pool = new PoolClient({ namespace, selector: 'app=ocr', podOps, ...options });
  async function tearDown() {
    await pool.close({ timeoutMs: 1000 });
    assert.deepEqual(fake.pods('status=busy'), []);
    fake.close();
  }
  return { fake, deployment, podOps, pool, tearDown };
}

export async function leases() {
  const { fake, pool, podOps, tearDown } = setUp(2, { leaseTtlMs: 30_000, validate: ({ ip }) => ip !== '' });
  const stopInstrumenting = instrumentPool(pool, { name: 'ocr' });
  const acquired: string[] = [];
  pool.on('acquire', ({ name }) => acquired.push(name));
  await pool.ready({ timeoutMs: 30_000 });

  fake.loseReplies({ method: 'patch', times: 1 });
  const answer = await pool.use(async (lease) => (await fetch(scanUrl(lease))).text(), { retries: 1 });
  assert.deepEqual([answer], acquired);
  assert.equal(scanUrl(stubLease), 'http://192.0.2.1/scan');

  const keyed = await pool.acquire({ key: 'job', labels: { job: 'scan' }, annotations: { page: '1' } });
  await keyed.detach({ ttlMs: 60_000 });
  const resumed = await pool.resume('job');
  assert.equal(resumed?.name, keyed.name);
  assert.equal(await pool.release(resumed), 'returned');

  const evicted = await pool.acquire();
  fake.evict(evicted.name);
  await evicted.ended;
  assert.ok(evicted.signal.reason instanceof LeaseLostError);
  assert.equal(evicted.signal.reason.reason, 'evicted');
  await pool.discard(evicted);

  const stats: PoolStats = pool.stats();
  assert.deepEqual([stats.acquired, stats.lost, stats.held], [4, 1, 0]);
  assert.deepEqual(await pool.reap({ olderThanMs: 60_000 }), []);
  for await (const snapshot of pool.watchPool()) if (snapshot.connected) break;
  assert.ok(podOps.patches >= 4);
  stopInstrumenting();
  await tearDown();
}

export async function errors() {
  const { fake, pool, tearDown } = setUp(0, { maxWaiters: 1 });
  assert.equal(await pool.tryAcquire(), undefined);
  const waiting = pool.acquire({ timeoutMs: 200 });
  await assert.rejects(pool.acquire(), PoolQueueFullError);
  await assert.rejects(waiting, (error) => error instanceof PoolExhaustedError && error.reason === 'no-pods');
  fake.failCalls({ method: 'list', status: 403, times: 1 });
  await assert.rejects(fake.list({ namespace, labelSelector: 'app=ocr' }), PodOpsError);
  await tearDown();
  await assert.rejects(
    pool.acquire(),
    (error) => error instanceof PoolClosedError && error instanceof PoolError,
  );

  assert.throws(() => new PoolClient({ namespace, selector: '' }), PoolConfigError);
  await assert.rejects(checkPool({ namespace, selector: '' }), PoolConfigError);
  const kube = new KubePodOps({ requestTimeoutMs: 5000 }) satisfies PodOps & DeploymentOps;
  kube.close();
}

export async function routing() {
  const [empty, spare] = [setUp(0), setUp(1)];
  const router = new PoolRouter({ pools: { gpu: empty.pool, cpu: spare.pool }, fallback: { gpu: ['cpu'] } });
  assert.equal(await router.use('gpu', (lease) => lease.namespace), namespace);
  assert.equal(router.stats().cpu.acquired, 1);
  await router.close();
  await Promise.all([empty.tearDown(), spare.tearDown()]);
}

export async function autoscaling() {
  assert.ok(demandPolicy({ missProbability: 0.01 })(observation) > 70);
  assert.ok(saturationPolicy({ threshold: 0.5 })(observation) > observation.replicas);

  const { fake, deployment, pool, tearDown } = setUp(1);
  const deploymentOps = new RecordingDeploymentOps(fake);
  const limits = { minReplicas: 1, maxReplicas: 5, intervalMs: 1000 };
  const autoscaler = new PoolAutoscaler(pool, {
    ...limits,
    deployment: 'ocr',
    deploymentOps,
    policy: () => 3,
  });
  const events: ScaleEvent[] = [];
  autoscaler.on('scale', (event) => events.push(event));
  autoscaler.start();
  for (let tries = 0; events.length === 0 && tries < 600; tries++) await sleep(50);
  assert.deepEqual([events[0]?.to, deploymentOps.sizes, deployment.replicas], [3, [3], 3]);
  await autoscaler.close();
  await tearDown();
}

export async function contract() {
  const fake = new InMemoryPodOps();
  const podOps = new CountingPodOps(fake);
  const checks = podOpsContract(() => ({
    podOps,
    namespace,
    createPod: (metadata) => fake.addPod(metadata),
  }));
  assert.ok(checks.length > 0);
  for (const { run } of checks) await run();
  fake.close();
}
