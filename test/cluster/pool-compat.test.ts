// Clients of the earlier releases and of today's code share a pool.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import * as todayExec from '../../src/exec/index.js';
import * as today from '../../src/index.js';
import { importRelease, releaseUrl, VERSIONS } from '../compat/release.js';
import { sandbox } from './exec-sandboxes.js';
import { kubeconfigPath, until } from './harness/api.js';
import { leakedPods, useTwoHundred } from './harness/awkward/load.js';
import { busyPods, connect, untilGone } from './harness/clients.js';
import { test, testAlone } from './harness/concurrent.js';
import { startHolder } from './harness/holder.js';
import { startPool } from './harness/pools.js';
import { startWitness } from './harness/witness.js';

const builds = { today, '0.1.0': await importRelease('0.1.0'), '0.2.0': await importRelease('0.2.0') };
const execBuilds = { today: todayExec, '0.2.0': await importRelease<typeof todayExec>('0.2.0', 'exec') };

const bothWays = <V extends string>(version: V) =>
  [
    [version, 'today'],
    ['today', version],
  ] as const;
const BOTH_WAYS = VERSIONS.flatMap(bothWays);

testAlone('no pod is claimed twice, and no holder loses its pod to another client', async () => {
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

  expect(held.map(({ signal }) => signal.reason)).toEqual(pools.map(() => undefined));
  await Promise.all(held.map((lease) => lease.discard()));
  expect(await leakedPods(workers.namespace)).toEqual([]);
});

test.for(BOTH_WAYS)(
  'the pod of a killed client of %s is reaped by a client of %s',
  async ([dead, living]) => {
    await using workers = await startPool({ replicas: 2, standIn: true });
    const { namespace, selector } = workers;
    const libraryUrl = dead === 'today' ? undefined : releaseUrl(dead);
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

test.for(bothWays('0.2.0'))(
  'a session that a replica of %s sets up is used and ended by one of %s',
  async ([from, to]) => {
    await using workers = await startPool({ replicas: 1, podSpec: { containers: [sandbox] } });
    const first = new builds[from].PoolSessions(connect(workers, {}, kubeconfigPath, builds[from]), {
      setUp: (session) => execBuilds[from].writeFile(session, '/tmp/notes', `notes of ${session.key}`),
    });
    const second = new builds[to].PoolSessions(connect(workers, {}, kubeconfigPath, builds[to]));
    const name = await first.use('ann', (session) => session.name);
    const read = await second.use('ann', (session) => execBuilds[to].exec(session, ['cat', '/tmp/notes']));
    expect(read.stdout).toBe('notes of ann');

    const [reason, wasEnded] = await first.use('ann', ({ signal }) =>
      Promise.all([once(signal, 'abort').then(() => signal.reason.reason), second.end('ann')]),
    );
    expect([reason, wasEnded]).toEqual(['ended', true]);
    await untilGone({ namespace: workers.namespace, name });
  },
);

test.for(bothWays('0.2.0'))(
  'a session of a closed replica of %s is renewed by one of %s, and then expires',
  async ([from, to]) => {
    await using workers = await startPool({ replicas: 1, standIn: true });
    const idleMs = 3000;
    const firstPool = connect(workers, {}, kubeconfigPath, builds[from]);
    const second = new builds[to].PoolSessions(connect(workers, {}, kubeconfigPath, builds[to]));
    const name = await new builds[from].PoolSessions(firstPool, { idleMs }).use(
      'ann',
      (session) => session.name,
    );
    await firstPool.close();

    const work = (session: today.Session) => sleep(2 * idleMs, session.name, { signal: session.signal });
    expect(await second.use('ann', work, { create: false })).toBe(name);
    expect(await busyPods(workers.namespace)).toEqual([name]);
    await untilGone({ namespace: workers.namespace, name });
  },
);

test('replicas of 0.2.0 and of today that start five keys together set up one pod for each', async () => {
  await using workers = await startPool({ replicas: 10, standIn: true });
  const keys = ['ann', 'bob', 'cy', 'di', 'ed'];
  const prepared: [key: string, pod: string][] = [];
  const setUp = ({ key, name }: today.Session) => void prepared.push([key, name]);
  const replicas = await Promise.all(
    [builds['0.2.0'], today].map(async (build) => {
      const pool = connect(workers, {}, kubeconfigPath, build);
      await pool.ready();
      return new build.PoolSessions(pool, { setUp });
    }),
  );

  const served = await Promise.all(
    replicas.map((sessions) => Promise.all(keys.map((key) => sessions.use(key, ({ name }) => [key, name])))),
  );
  prepared.sort();
  expect(served).toEqual([prepared, prepared]);
  await until(
    'the losing claims to be handed back',
    async () => (await busyPods(workers.namespace)).length === 5,
  );
});
