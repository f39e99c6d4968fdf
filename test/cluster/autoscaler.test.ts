import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { KubePodOps, PoolAutoscaler, PoolClient, type PoolAutoscalerOptions } from '../../src/index.js';
import { poolRbac } from '../../src/manifests/index.js';
import { serviceAccountKubeconfig } from './harness/accounts.js';
import { api, create, listPods, loadKubeConfig, until } from './harness/api.js';
import { deploymentPath, startPool, untilWarm } from './harness/pools.js';

const replicasOf = async (namespace: string) => (await api('GET', deploymentPath(namespace))).spec.replicas;

/** With only the rights that the manual asks for. */
async function autoscale(namespace: string, options: Partial<PoolAutoscalerOptions>) {
  for (const manifest of poolRbac({ name: 'service', namespace, autoscale: ['worker'] }))
    await create(manifest);
  const podOps = new KubePodOps({
    kubeConfig: loadKubeConfig(await serviceAccountKubeconfig(namespace, 'service')),
  });
  const pool = new PoolClient({ namespace, selector: { app: 'worker' }, podOps });
  const autoscaler = new PoolAutoscaler(pool, {
    deployment: 'worker',
    minReplicas: 0,
    maxReplicas: 100,
    ...options,
  });
  const [sizes, warnings]: [number[], string[]] = [[], []];
  pool.on('warning', ({ message }) => warnings.push(message));
  autoscaler.on('scale', ({ to }) => sizes.push(to)).start();
  const close = () => pool.close().finally(() => podOps.close());
  return { pool, autoscaler, sizes, warnings, [Symbol.asyncDispose]: close };
}

test('a pool grows from zero until its callers stop waiting', async () => {
  await using cluster = await startPool({ replicas: 0, bootSeconds: 2, standIn: true });
  await using service = await autoscale(cluster.namespace, {});
  const { pool, sizes, warnings } = service;

  const calls = [];
  for (let i = 0; i < 120; i++) {
    calls.push(pool.use(() => pool.stats().misses));
    await sleep(250);
  }
  const missesSoFar = await Promise.all(calls);
  const lateMisses = missesSoFar.at(-1)! - missesSoFar.at(-41)!;
  console.log(
    `Replicas: ${sizes.join(', ')}. Misses: ${missesSoFar.at(-1)} of 120, ${lateMisses} of the last 40.`,
  );

  // Four claims a second with a boot of 2 s keep 8 pods booting.
  expect(await replicasOf(cluster.namespace)).toBeGreaterThan(8);
  expect(Math.max(...sizes)).toBeLessThan(50);
  expect([lateMisses, warnings]).toEqual([0, []]);
});

test('a pool shrinks from 100 to 30 while another process claims 10 a second, and no claim is lost', async () => {
  await using cluster = await startPool({ replicas: 100, bootSeconds: 1, standIn: true });
  const { namespace } = cluster;
  const script = fileURLToPath(new URL('autoscaler-claimer.ts', import.meta.url));
  const claimer = spawn(process.execPath, ['--import', 'tsx', script, namespace], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void claimer.kill());
  const lines = createInterface({ input: claimer.stdout })[Symbol.asyncIterator]();
  expect((await lines.next()).value).toBe('claiming');

  await using service = await autoscale(namespace, {
    policy: () => 30,
    shrinkAfterMs: 2000,
    intervalMs: 500,
  });
  const startedAt = performance.now();
  await until('30 replicas', async () => (await replicasOf(namespace)) === 30);
  await service.autoscaler.close();
  const seconds = (performance.now() - startedAt) / 1000;
  claimer.stdin.end();
  const report = JSON.parse((await lines.next()).value);
  console.log(`Shrunk in ${seconds.toFixed(1)} s: ${JSON.stringify(report)}`);

  expect(report).toMatchObject({ lost: 0, errors: [] });
  expect(report.kept).toBeGreaterThan(8 * seconds);
  expect([service.sizes, service.warnings]).toEqual([[90, 80, 70, 60, 50, 40, 30], []]);
  await untilWarm(namespace, 30);
  const annotations = (await listPods(namespace, 'status=ready')).map(({ metadata }) => metadata.annotations);
  expect(annotations).toEqual(Array(30).fill(undefined));
});

test('a sync that keeps resetting the replicas is one warning', async () => {
  await using cluster = await startPool({ replicas: 1, standIn: true });
  const { namespace } = cluster;
  await using service = await autoscale(namespace, { policy: () => 3, intervalMs: 100 });
  for (let resets = 0; resets < 6; resets++) {
    await until('the pool to grow', () => service.sizes.length > resets);
    await untilWarm(namespace, 3);
    await api('PATCH', deploymentPath(namespace), { spec: { replicas: 1 } });
  }
  await until('the pool to grow', () => service.sizes.length > 6);
  expect(service.warnings).toEqual([expect.stringMatching(/keeps undoing.*from 3 to 1/)]);
});
