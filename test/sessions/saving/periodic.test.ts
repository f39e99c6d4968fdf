import { expect, test } from 'vitest';
import { pass, track } from '../../pool/world.js';
import { describeCall, IDLE, MINUTE, settle, sleep } from '../world.js';
import { createSavingService, until } from './world.js';

const gapsIn = (runs: { at: number }[]) => runs.slice(1).map(({ at }, index) => at - runs[index]!.at);

test.each(['short calls on all replicas', 'one long call'])(
  'with %s, there is a save each minute',
  async (use) => {
    const { replicas, runs, named } = createSavingService({ latencyMs: 10 });
    const all = await replicas();
    await all[0].write('text');
    if (use === 'one long call') track(all[1].sessions.use('ann', () => sleep(11 * MINUTE)));
    for (let second = 0; second < 630; second += 2) {
      if (use !== 'one long call') track(all[second % 3]!.sessions.use('ann', describeCall));
      await pass(2000);
    }
    expect(runs).toHaveLength(10);
    for (const gapMs of gapsIn(runs)) expect(gapMs).toBeGreaterThanOrEqual(MINUTE);
    expect(named('save').map(({ last }) => last)).toEqual(Array(10).fill(false));
  },
);

test('a session is saved once after its last call, and the saves do not keep it alive', async () => {
  const { replicas, runs, busy } = createSavingService();
  const [first, second] = await replicas();
  await first.write('text');
  await pass(2 * MINUTE);
  await second.visit('ann', { keepAlive: false });
  await pass(IDLE);
  expect(runs).toHaveLength(1);
  await until(() => busy().length === 0, IDLE / 3 - MINUTE, 500);
  expect(runs).toHaveLength(2);
});

test.each([
  ['after it', 10_000],
  ['while it runs', 1000],
])('a call that comes %s is saved by the next save, even if its replica dies', async (_, delayMs) => {
  const { replica, runs, store, cluster } = createSavingService({ latencyMs: 10 });
  const [dying, staying] = [await replica({ saveEveryMs: Infinity }), await replica()];
  store.putMs = 3000;
  const pod = await dying.write('first');
  await until(() => runs.length === 1, 2 * MINUTE);
  await pass(delayMs);
  await dying.write('second');
  await pass(100);
  dying.crash();
  await until(() => runs[1]?.isOver, MINUTE + 5000, 500);
  cluster.evict(pod);
  await pass(100);
  expect(await settle(staying.read())).toBe('second');
});

test('deploys that come more often than saves do not put them off', async () => {
  const { replica, runs } = createSavingService();
  let current = await replica();
  await current.write('text');
  for (let deploys = 0; deploys < 3; deploys++) {
    await pass(25_000);
    await settle(current.pool.close());
    current = await replica();
  }
  expect(runs).toHaveLength(1);
});

test('1,000 calls on a session that has just been saved make one request, and no call waits for a save', async () => {
  const { replica, runs, store } = createSavingService();
  const { write, api, sessions } = await replica();
  await write('text');
  await until(() => runs[0]?.isOver, 2 * MINUTE);
  await pass(5000);
  api.clearCalls();
  for (let call = 0; call < 1000; call++) await sessions.use('ann', describeCall);
  expect(api.calls.map(({ method }) => method)).toEqual(['patch']);

  store.putMs = 5000;
  await until(() => runs[1], 2 * MINUTE);
  expect(await sessions.use('ann', () => runs[1]!.isOver)).toBe(false);
});

test('replicas whose calls come together after a save do not each insist on recording that', async () => {
  const { replicas, runs } = createSavingService({ latencyMs: 10 });
  const all = await replicas();
  for (const { write } of all) await write('text');
  await until(() => runs[0]?.isOver, 2 * MINUTE);
  await pass(5000);
  for (const { api } of all) api.clearCalls();
  await Promise.all(all.map(({ sessions }) => sessions.use('ann', describeCall)));
  await pass(1000);
  expect(all.map(({ count }) => count('patch'))).toEqual([1, 1, 1]);
});

test('end() stops a periodic save, and the last one begins only when that has settled', async () => {
  const { replica, runs, store } = createSavingService();
  const [saving, ending] = [await replica(), await replica({ saveEveryMs: Infinity })];
  await saving.write('first');
  store.putMs = 4000;
  await until(() => runs[0], 2 * MINUTE);
  await ending.write('second');
  const ended = ending.sessions.end('ann');
  await until(() => runs[1], 5000);
  expect(runs[0]).toMatchObject({ isOver: true, signal: { reason: { reason: 'ended' } } });
  await settle(ended);
  expect(await settle(saving.read())).toBe('second');
});

test('saves do not hide from a client that starts later how long the session has been idle', async () => {
  const { replica, runs, connect, busy } = createSavingService();
  const { write, pool } = await replica({ idleMs: 3 * MINUTE, saveEveryMs: 3 * MINUTE, saveTimeoutMs: 1000 });
  await write('text');
  await until(() => runs[0]?.isOver, 4 * MINUTE, 500);
  await settle(pool.close());
  await pass(1.5 * MINUTE);
  await settle(connect().pool.reap({ olderThanMs: 0 }));
  expect(busy()).toEqual([]);
});
