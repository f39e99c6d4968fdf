// CROWD=1000 runs this at the size that the manual speaks of.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { PoolSessions, type Session } from '../../../src/index.js';
import { until } from '../harness/api.js';
import { busyPods, connect } from '../harness/clients.js';
import { startPool } from '../harness/pools.js';

const COUNT = Number(process.env.CROWD ?? 200);
/** A renewal warns after a twelfth of this, and a crowd can slow a small machine's API server by a second. */
const IDLE_MS = Math.max(30_000, 30 * COUNT);

test(`${COUNT} sessions that expire together are each saved once, while calls go on`, async () => {
  await using workers = await startPool({ replicas: COUNT + 1, standIn: true });
  const keys = Array.from({ length: COUNT }, (_, index) => `user-${index}`);
  const [saved, warnings] = [[] as string[], [] as string[]];
  let most = 0;
  async function startReplica() {
    const pool = connect(workers, { maxWaiters: COUNT });
    let running = 0;
    async function save({ key }: Session) {
      most = Math.max(most, ++running);
      await sleep(1000).finally(() => running--);
      saved.push(key);
    }
    await pool.on('warning', ({ message }) => warnings.push(message)).ready();
    return { pool, sessions: new PoolSessions(pool, { idleMs: IDLE_MS, saveEveryMs: Infinity, save }) };
  }

  // The sessions run out while no replica is there, so the next replicas find them all expired at the same moment.
  const starter = await startReplica();
  await Promise.all(keys.map((key) => starter.sessions.use(key, () => {}, { timeoutMs: 120_000 })));
  await starter.pool.close();
  await sleep((IDLE_MS * 4) / 3 + 2000);
  expect(saved).toEqual([]);
  const replicas = await Promise.all([startReplica(), startReplica(), startReplica()]);
  await until('the first save', () => most > 0);

  const [startedAt, waits] = [performance.now(), [] as number[]];
  for (let call = 0; call < 1000 && saved.length < COUNT; call++) {
    const calledAt = performance.now();
    await replicas[call % 3]!.sessions.use('visitor', () =>
      waits.push(Math.round(performance.now() - calledAt)),
    );
    await sleep(200);
  }
  const tookMs = Math.round(performance.now() - startedAt);
  console.log(
    `The saves took ${tookMs} ms. A new session took ${waits[0]} ms, and a call at most ${Math.max(...waits.slice(3))}.`,
  );
  await until('the pods to go', async () => (await busyPods(workers.namespace)).length === 1);
  expect([saved.sort(), [...warnings]]).toEqual([keys.sort(), []]);
  expect(most).toBeLessThanOrEqual(32);
}, 900_000);
