// A client of release 0.1.0 and one of today's code share a pool.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect } from 'vitest';
import * as today from '../../src/index.js';
import { importRelease, releaseUrl } from '../compat/release.js';
import { kubeconfigPath, until } from './harness/api.js';
import { leakedPods, useTwoHundred } from './harness/awkward/load.js';
import { busyPods, connect, untilGone } from './harness/clients.js';
import { test, testAlone } from './harness/concurrent.js';
import { startHolder } from './harness/holder.js';
import { startPool } from './harness/pools.js';
import { startWitness } from './harness/witness.js';

const builds = { today, '0.1.0': today };
beforeAll(async () => void (builds['0.1.0'] = await importRelease('0.1.0')));

const BOTH_WAYS = [
  ['0.1.0', 'today'],
  ['today', '0.1.0'],
] as const;

testAlone('no pod is claimed twice, and no holder loses its pod to the other client', async () => {
  await using workers = await startPool({ replicas: 10, standIn: true });
  using witness = await startWitness(workers.namespace);
  const leaseTtlMs = 4000;
  const pools = Object.values(builds).map((build) => connect(workers, { leaseTtlMs }, kubeconfigPath, build));
  const held = await Promise.all(pools.map((pool) => pool.acquire()));

  const uids = new Set<string>();
  const load = useTwoHundred(pools, 12, ({ pod }) => uids.add(pod.metadata.uid));
  await sleep(2 * leaseTtlMs);
  expect(await load).toEqual({ served: 200, failures: [], lost: [] });
  expect([uids.size, witness.claimedTwice()]).toEqual([200, []]);
  for (const pool of pools) expect(pool.stats().acquired).toBeGreaterThan(10);

  expect(held.map(({ signal }) => signal.reason)).toEqual([undefined, undefined]);
  await Promise.all(held.map((lease) => lease.discard()));
  expect(await leakedPods(workers.namespace)).toEqual([]);
});

test.for(BOTH_WAYS)(
  'the pod of a killed client of %s is reaped by a client of %s',
  async ([dead, living]) => {
    await using workers = await startPool({ replicas: 2, standIn: true });
    const { namespace, selector } = workers;
    const libraryUrl = dead === '0.1.0' ? releaseUrl('0.1.0') : undefined;
    const holder = await startHolder({ namespace, selector, leaseTtlMs: 2000 }, kubeconfigPath, libraryUrl);
    const { name } = await holder.acquire();
    await holder.kill();
    expect(await busyPods(namespace)).toEqual([name]);

    const reaper = connect(workers, {}, kubeconfigPath, builds[living]);
    await reaper.ready();
    await untilGone({ namespace, name });
    await until('the reaper to report', () => reaper.stats().reaped > 0);
    expect(reaper.stats().reaped).toBe(1);
  },
);

test.for(BOTH_WAYS)('a key of a client of %s is resumed by a client of %s, and back', async ([from, to]) => {
  await using workers = await startPool({ replicas: 2, standIn: true });
  const first = connect(workers, {}, kubeconfigPath, builds[from]);
  const second = connect(workers, {}, kubeconfigPath, builds[to]);
  const key = 'user 7 / résumé';
  const original = await first.acquire({ key, labels: { job: 'scan' } });
  await original.detach();

  const resumed = (await second.resume(key))!;
  expect(resumed.pod.metadata).toMatchObject({ uid: original.pod.metadata.uid, labels: { job: 'scan' } });
  const takenBack = await first.acquire({ key });
  await resumed.ended;
  expect([takenBack.name, resumed.signal.reason.reason]).toEqual([original.name, 'taken-over']);

  await takenBack.discard();
  expect(await second.resume(key)).toBeUndefined();
});
