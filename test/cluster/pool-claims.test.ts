import { expect, test } from 'vitest';
import { listPods, until } from './harness/api.js';
import { busyPods, connect } from './harness/clients.js';
import { startHolder } from './harness/holder.js';
import { startPool, untilWarm } from './harness/pools.js';
import { startWitness } from './harness/witness.js';

test('ten requests to three slow-starting workers are each answered by a different pod, which then goes', async () => {
  await using workers = await startPool({ replicas: 3, bootSeconds: 2 });
  const { namespace } = workers;
  const pool = connect(workers);

  const ask = () =>
    pool.use(async (lease) => {
      const reply = await fetch(lease.url('/'), { signal: lease.signal });
      return { leased: lease.name, answered: (await reply.text()).trim() };
    });
  const results = await Promise.all(Array.from({ length: 10 }, ask));
  const used = results.map(({ answered }) => answered);
  expect(used).toEqual(results.map(({ leased }) => leased));
  expect(new Set(used).size).toBe(10);

  const names = async () => (await listPods(namespace)).map(({ metadata }) => metadata.name);
  await until('the used pods to go', async () => !(await names()).some((name) => used.includes(name)));
  await untilWarm(namespace, 3);
  expect(await names()).toHaveLength(3);
});

test('four processes make 200 claims from a pool of 20, each on a warm pod of its own, and leave none', async () => {
  await using workers = await startPool({ replicas: 20, bootSeconds: 0.5, standIn: true });
  const { namespace, selector } = workers;
  using witness = await startWitness(namespace);
  const options = { namespace, selector, acquireTimeoutMs: 120_000 };
  const holders = await Promise.all(Array.from({ length: 4 }, () => startHolder(options)));

  // More callers than pods, so that the processes race for each pod as it becomes Ready.
  const callers = holders.flatMap((holder) => Array.from({ length: 10 }, () => holder));
  const handedOut: { uid: string; key: string }[] = [];
  await Promise.all(
    callers.map(async (holder) => {
      for (let round = 0; round < 5; round++) {
        const lease = await holder.acquire();
        handedOut.push(lease);
        await lease.discard();
      }
    }),
  );
  for (const holder of holders) expect(await holder.close()).toMatchObject({ code: 0, stderr: '' });

  expect(new Set(handedOut.map(({ uid }) => uid)).size).toBe(200);
  await until('the watch to catch up', () => handedOut.every(({ uid }) => witness.wasWarm.has(uid)));
  expect(witness.claimedTwice()).toEqual([]);
  expect(witness.claimedCold()).toEqual([]);
  await untilWarm(namespace, 20);
  expect(await listPods(namespace, 'status=busy')).toEqual([]);
});

test('a process with a lease, standby pods and a waiter exits by itself after close(), and leaves no claim', async () => {
  await using workers = await startPool({ replicas: 3, standIn: true });
  const { namespace, selector } = workers;
  // A timer that outlived close() would outlast this test too.
  const long = { acquireTimeoutMs: 3_600_000, leaseTtlMs: 3_600_000 };
  const [served, starved] = await Promise.all([
    startHolder({ namespace, selector, ...long, standby: 2 }),
    startHolder({ namespace, selector: 'app=absent', ...long }),
  ]);
  await served.acquire();
  await until('the standby pods', async () => (await busyPods(namespace)).length === 3);
  const waiter = starved.acquire().catch(({ code }) => code);
  // Commands are taken in order, so after this one the first is known to be waiting.
  await expect(starved.acquire({ timeoutMs: 50 })).rejects.toMatchObject({ code: 'POOL_EXHAUSTED' });

  expect(await served.close()).toMatchObject({ code: 0, signal: null, stderr: '' });
  expect(await starved.close()).toMatchObject({ code: 0, signal: null, stderr: '' });
  expect(await waiter).toBe('GONE');
  expect(await busyPods(namespace)).toEqual([]);
});
