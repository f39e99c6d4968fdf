// Pods that the client creates when the pool is empty. The clients have only the Role that `poolRbac` generates.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { importRelease } from '../compat/release.js';
import { kubeconfigPath, listPods, until } from './harness/api.js';
import { leakedPods } from './harness/awkward/load.js';
import { startAwkwardPool } from './harness/awkward/pool.js';
import { limitPods } from './harness/awkward/quota.js';
import { busyPods, connect, livePod, untilGone } from './harness/clients.js';
import { test } from './harness/concurrent.js';
import { startHolder } from './harness/holder.js';
import { startPool } from './harness/pools.js';
import { kubeconfigWithGeneratedRole } from './harness/roles.js';
import { claimOn } from './harness/witness.js';

const overflow = { deployment: 'worker' };
const roleFor = (namespace: string) => kubeconfigWithGeneratedRole(namespace, { overflow: ['worker'] });

test('a burst past the pool is served by pods that the scheduler places and the kubelet runs', async () => {
  await using workers = await startPool({ replicas: 1, bootSeconds: 2 });
  const { namespace } = workers;
  const pool = connect(workers, { overflow }, await roleFor(namespace));
  const warnings: Error[] = [];
  pool.on('warning', (warning) => warnings.push(warning));

  const leases = await Promise.all(Array.from({ length: 5 }, () => pool.acquire()));
  const answers = await Promise.all(
    leases.map(async ({ url }) => (await (await fetch(url())).text()).trim()),
  );
  expect(answers).toEqual(leases.map(({ name }) => name));
  expect(new Set(answers).size).toBe(5);

  const pods = await Promise.all(leases.map(livePod));
  const created = pods.filter(({ metadata }) => !metadata.labels['pod-template-hash']);
  expect(created.length).toBeGreaterThanOrEqual(2);
  for (const pod of created) {
    expect(pod.metadata.ownerReferences).toBeUndefined();
    expect(claimOn(pod)).toMatchObject({ format: 1, uid: pod.metadata.uid });
  }

  await Promise.all(leases.map((lease) => lease.discard()));
  expect([await leakedPods(namespace), warnings]).toEqual([[], []]);
});

test('created pods pass restricted Pod Security, and a full quota is named and leaves callers waiting for the pool', async () => {
  await using workers = await startAwkwardPool({ replicas: 1, standIn: true, bootSeconds: 1 });
  const { namespace } = workers;
  await limitPods(namespace, 4);
  const pool = connect(workers, { overflow }, await roleFor(namespace));
  const warnings: string[] = [];
  pool.on('warning', ({ message }) => warnings.push(message));

  const calls = await Promise.allSettled(Array.from({ length: 6 }, () => pool.acquire({ timeoutMs: 5000 })));
  const leases = calls.flatMap((call) => (call.status === 'fulfilled' ? call.value : []));
  const errors = calls.flatMap((call) => (call.status === 'rejected' ? call.reason : []));
  expect(leases).toHaveLength(4);
  for (const error of errors)
    expect(error).toMatchObject({ code: 'POOL_EXHAUSTED', message: expect.stringMatching(/quota/) });
  expect(warnings).toEqual([expect.stringContaining('exceeded quota')]);

  const waiting = pool.acquire({ timeoutMs: 30_000 });
  await Promise.all(leases.map((lease) => lease.discard()));
  await (await waiting).discard();
  expect(await leakedPods(namespace)).toEqual([]);
});

test('the pods of a client that is killed while they boot are reaped', async () => {
  await using workers = await startPool({ replicas: 0, standIn: true, bootSeconds: 3 });
  const { namespace, selector } = workers;
  const holder = await startHolder(
    { namespace, selector, overflow, leaseTtlMs: 2000 },
    await roleFor(namespace),
  );
  const calls = Array.from({ length: 3 }, () => holder.acquire().catch(({ code }) => code));
  await until('the pods to be created', async () => (await listPods(namespace)).length === 3);
  await holder.kill();
  expect(await Promise.all(calls)).toEqual(['GONE', 'GONE', 'GONE']);

  await connect(workers).ready();
  await until('the pods to be reaped', async () => (await listPods(namespace)).length === 0, 30_000);
});

test('a client of 0.1.0 leaves a booting pod alone, and reaps it once its holder is dead', async () => {
  const leaseTtlMs = 3000;
  await using workers = await startPool({ replicas: 0, standIn: true, bootSeconds: 4 });
  const { namespace, selector } = workers;
  const old = connect(workers, {}, kubeconfigPath, await importRelease('0.1.0')).on('warning', () => {});
  const hungry = old.acquire().catch(() => undefined);
  const holder = await startHolder({ namespace, selector, overflow, leaseTtlMs }, await roleFor(namespace));

  const lease = await holder.acquire();
  await sleep(1000);
  expect([await busyPods(namespace), lease.lost]).toEqual([[lease.name], undefined]);
  expect(old.stats()).toMatchObject({ acquired: 0, reaped: 0, waiting: 1 });

  await holder.kill();
  await untilGone({ namespace, name: lease.name });
  await old.close();
  expect(await hungry).toBeUndefined();
});
