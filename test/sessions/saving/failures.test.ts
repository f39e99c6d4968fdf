import { describe, expect, test } from 'vitest';
import { ExecError, PoolSessions, type Session } from '../../../src/index.js';
import { pass, track } from '../../pool/world.js';
import { MINUTE, settle } from '../world.js';
import { createSavingService, SAVE_TIMEOUT, STORE_IS_DOWN, until } from './world.js';

describe('a store that is down', () => {
  async function start() {
    const service = createSavingService();
    const all = await service.replicas();
    const pod = await all[0].write('text');
    service.store.isDown = true;
    const ending = track(all[0].sessions.end('ann', { timeoutMs: 10_000 }));
    await pass(SAVE_TIMEOUT - 10_000);
    return { ...service, all, pod, ending };
  }

  test('is one warning on each replica that tries, and the pod is kept until it is back', async () => {
    const { all, busy, pod, store, ending, runs } = await start();
    expect(busy()).toEqual([pod]);
    expect(ending.error).toMatchObject({ reason: 'saving', cause: STORE_IS_DOWN });
    for (const { warnings } of all) expect(warnings).toMatchObject([{ cause: STORE_IS_DOWN }]);
    expect(all[0].warnings[0]!.message).toMatch(/last save of session "ann" .* failed.*The store is down/);
    expect(runs.length).toBeLessThan((3 * SAVE_TIMEOUT) / 2500);
    store.isDown = false;
    expect(await settle(all[1].read())).toBe('text');
  });

  test('costs the pod after saveTimeoutMs, with a warning, and the key starts again', async () => {
    const { all, busy, named } = await start();
    expect(await until(() => busy().length === 0, 11_000)).toBeGreaterThan(9000);
    await pass(100);
    const lost = {
      message: expect.stringMatching(/is gone with no last save.*saveTimeoutMs/),
      cause: STORE_IS_DOWN,
    };
    expect(all[0].warnings[1]).toMatchObject(lost);
    expect(named('end')).toMatchObject([{ reason: 'ended', saved: false }]);
    expect(await all[1].visit()).toMatchObject({ isNew: true });
  });

  test('harms no call, and the periodic save is tried again', async () => {
    const { replica, store, busy } = createSavingService();
    const { write, warnings } = await replica();
    store.isDown = true;
    const pod = await write('first');
    await pass(10 * MINUTE);
    expect([await write('second'), busy(), warnings.length]).toEqual([pod, [pod], 1]);
    store.isDown = false;
    await until(() => store.archives.has('ann'), MINUTE + 1000, 500);
  });
});

test('a periodic save that hangs is stopped at saveTimeoutMs, and the next one goes ahead', async () => {
  const { replica, store, runs } = createSavingService();
  const { write, warnings } = await replica();
  store.putMs = Infinity;
  await write('text');
  await until(() => runs[0], 2 * MINUTE);
  store.putMs = 0;
  expect(await until(() => runs[0]!.signal.aborted, SAVE_TIMEOUT, 500)).toBe(SAVE_TIMEOUT);
  await until(() => store.archives.has('ann'), 12_000);
  expect(warnings.map(String)).toEqual(
    [
      expect.stringMatching(/took over 300000 ms \(`saveTimeoutMs`\)/),
      expect.stringMatching(/save of session "ann" .* is still running 10000 ms after/),
    ].reverse(),
  );
});

describe('another replica finishes the last save', () => {
  async function start(putMs: number) {
    const service = createSavingService({ latencyMs: 10 });
    const first = await service.replica();
    await first.write('text');
    service.store.putMs = putMs;
    track(first.sessions.end('ann'));
    await until(() => service.runs[0], 1000);
    const second = await service.replica();
    service.store.putMs = 0;
    return { ...service, first, second };
  }

  test('of one that is cut off, which is told to stop before that', async () => {
    const { first, second, runs } = await start(Infinity);
    await pass(MINUTE);
    expect(runs).toHaveLength(1);
    first.crash();
    await until(() => runs[0]!.signal.aborted, 10_000);
    expect([runs.length, runs[0]!.signal.reason.reason]).toEqual([1, 'taken-over']);
    expect(await settle(second.read())).toBe('text');
  });

  test('of one that closes, and does not have to wait for its turn to lapse', async () => {
    const { first, second, runs } = await start(2000);
    await settle(first.pool.close({ timeoutMs: 0 }));
    expect(runs[0]!.signal.reason).toMatchObject({ reason: 'closed' });
    await until(() => runs[1], 1000);
    expect(await settle(second.read())).toBe('text');
  });

  test('only if close() cannot wait for it', async () => {
    const { first, runs, busy, store } = await start(5000);
    await settle(first.pool.close());
    expect([runs.length, store.archives.size, busy()]).toEqual([1, 1, []]);
  });
});

test('a replica that has not seen a pod go does not claim that its last save is missing', async () => {
  const { replica, store, runs } = createSavingService();
  const blind = await replica();
  store.isDown = true;
  await blind.write('text');
  await until(() => runs[0]?.isOver, 2 * MINUTE);
  const restore = blind.api.outage();
  store.isDown = false;
  await settle((await replica()).sessions.end('ann'), 20_000);
  blind.api.expireHistory();
  restore();
  await pass(MINUTE);
  expect(blind.warnings.map(String).filter((text) => text.includes('is gone'))).toEqual([
    expect.stringContaining('may have had no last save'),
  ]);
});

test('a save that can start no process is tried again, and does not cost the pod', async () => {
  const { replica } = createSavingService();
  const { write, read, api, sessions, warnings } = await replica({}, { reuseShells: false });
  await write('text');
  const exec = api.exec.bind(api);
  const message =
    'unable to start container process: chdir to cwd ("/app") set in config.json failed: no such file';
  api.exec = () => Promise.reject(new ExecError(message, { reason: 'failed' }));
  track(sessions.end('ann'));
  await pass(10_000);
  api.exec = exec;
  expect(warnings).toMatchObject([{ cause: { reason: 'unusable' } }]);
  expect(await settle(read())).toBe('text');
});

test('a save that swallows its abort does not count as one that succeeded', async () => {
  const { replica, busy, named } = createSavingService();
  const save = ({ signal }: Session) => new Promise((resolve) => signal.addEventListener('abort', resolve));
  const { write, sessions, pool } = await replica({ save });
  const pod = await write('text');
  track(sessions.end('ann'));
  await pass(1000);
  await settle(pool.close({ timeoutMs: 0 }));
  expect([busy(), named('save')]).toEqual([[pod], []]);
});

test('the last save outlasts an outage of the API server that is longer than saveTimeoutMs', async () => {
  const { replica, store, runs } = createSavingService();
  const { write, read, sessions, api } = await replica();
  await write('text');
  store.putMs = 20_000;
  track(sessions.end('ann'));
  await until(() => runs[0], 1000);
  const restore = api.outage();
  await pass(2 * SAVE_TIMEOUT);
  store.putMs = 0;
  restore();
  expect(await settle(read('ann', { timeoutMs: MINUTE }), MINUTE)).toBe('text');
});

test.each([
  [{ save: 'yes' }, '`save` to be a function'],
  [{ saveEveryMs: 0 }, '`saveEveryMs`'],
  [{ saveTimeoutMs: Infinity }, '`saveTimeoutMs`'],
])('%o is refused', async (options: any, message) => {
  const { pool, sessions } = await createSavingService().replica();
  expect(() => new PoolSessions(pool, options)).toThrow(message);
  await expect(sessions.end('ann', { save: 'no' as any })).rejects.toThrow('`save`');
});
