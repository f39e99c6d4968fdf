import { describe, expect, test } from 'vitest';
import type { Session } from '../../../src/index.js';
import { describeCall, settle, sleep } from '../world.js';
import { createSavingService, SAVE_TIMEOUT, until } from './world.js';

describe('many sessions at once', () => {
  const keys = (count: number) => Array.from({ length: count }, (_, index) => `user-${index}`);

  async function start(count: number, saveMs: (key: string) => number) {
    const service = createSavingService({ replicas: count + 1 });
    const saved = new Set<string>();
    const saves = { running: 0, most: 0 };
    async function save({ key, signal }: Session) {
      saves.most = Math.max(saves.most, ++saves.running);
      await (saveMs(key) === Infinity
        ? new Promise((stop) => signal.addEventListener('abort', stop))
        : sleep(saveMs(key)));
      if (!signal.aborted) saved.add(key);
      saves.running--;
    }
    const replica = await service.replica(
      { save, idleMs: 3000, saveEveryMs: Infinity },
      { maxWaiters: count },
    );
    await settle(Promise.all(keys(count).map((key) => replica.sessions.use(key, describeCall))));
    return { ...service, ...replica, saved, saves };
  }

  test('1,000 that expire together are all saved, 32 at a time, and a user who comes back goes first', async () => {
    const { saved, saves, visit, warnings, busy } = await start(1000, () => 2000);
    await until(() => saved.size > 0, 10_000, 500);
    expect(saves.most).toBe(32);
    const returning = keys(1000).findLast((key) => !saved.has(key))!;
    expect(await visit('newcomer', { timeoutMs: 100 })).toMatchObject({ isNew: true });
    expect(await visit(returning, { timeoutMs: 2500 })).toMatchObject({ isNew: true });
    expect(saved.size).toBeLessThan(100);
    await until(() => busy().length === 0, 80_000, 1000);
    expect([saved.size, saves.most, warnings]).toEqual([1001, 33, []]);
  });

  test('pods whose saves hang do not keep the others from being saved', async () => {
    const isHostile = (key: string) => Number(key.slice(5)) % 3 > 0;
    const { saved } = await start(150, (key) => (isHostile(key) ? Infinity : 100));
    await until(() => saved.size === 50, SAVE_TIMEOUT / 2, 1000);
  });
});
