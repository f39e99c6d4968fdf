// Handles from `sessions.for()`, and calls that do not count as use.
import { describe, expect, test } from 'vitest';
import { pass, track, TTL } from '../pool/world.js';
import { createService, describeCall, IDLE, MINUTE, settle, untilTold } from './world.js';

describe('a handle', () => {
  test('sends nothing until it is used, and stays good when its session ends', async () => {
    const { sessions, api } = await createService().replica();
    api.clearCalls();
    const { key, use, end } = sessions.for('ann');
    await pass(1000);
    expect([key, api.calls]).toEqual(['ann', []]);

    const first = await settle(use(describeCall));
    expect(await settle(use(describeCall))).toEqual({ name: first.name, isNew: false });
    expect(await settle(end())).toBe(true);
    expect(await settle(use(describeCall))).toEqual({
      name: expect.not.stringMatching(first.name),
      isNew: true,
    });
  });

  test('is refused at once for a bad key or a bad option', async () => {
    const { sessions } = await createService().replica();
    expect(() => sessions.for('')).toThrow('`key`');
    expect(() => sessions.for('ann', { keepAlive: 'no' as never })).toThrow('`keepAlive`');
    expect(() => sessions.for('ann', { timeout: 5 } as never)).toThrow('timeout');
  });

  test('has options that a call may replace, but not with undefined', async () => {
    const { sessions } = await createService().replica();
    const box = sessions.for('ann', { create: false });
    await expect(settle(box.use(describeCall, { create: undefined }))).rejects.toMatchObject({
      code: 'SESSION_NOT_FOUND',
    });
    expect(await settle(box.use(describeCall, { create: true }))).toMatchObject({ isNew: true });
  });

  test.each([0, 1])('obeys both its own signal and a call’s (%i)', async (which) => {
    const { sessions } = await createService().replica();
    const both = [new AbortController(), new AbortController()];
    const call = track(
      sessions.for('ann', { signal: both[0]!.signal }).use(untilTold, { signal: both[1]!.signal }),
    );
    await pass(100);
    both[which]!.abort(new Error('left'));
    await pass();
    expect(call.error).toMatchObject({ message: 'left' });
  });
});

describe('with keepAlive: false', () => {
  const passive = { keepAlive: false };

  test('a call that never returns does not keep the session, and is told when it ends', async () => {
    const { sessions, visit, count } = await createService().replica();
    await visit();
    const patches = count('patch');
    const call = track(sessions.use('ann', untilTold, passive));
    await pass(IDLE - MINUTE);
    expect([call.done, count('patch')]).toEqual([false, patches]);
    await pass(MINUTE + IDLE / 3 + TTL);
    expect(call.error).toMatchObject({ code: 'LEASE_LOST', reason: 'deleted' });
  });

  test('calls that keep coming, on any replica, are served until the session ends at its usual time', async () => {
    const service = createService();
    const [owner, other] = [await service.replica(), await service.replica()];
    const { name } = await owner.visit();
    const startedAt = performance.now();
    const answers = [];
    do {
      await pass(10_000);
      const replica = answers.length % 2 ? owner : other;
      answers.push(
        await replica.visit('ann', { ...passive, create: false }).then(
          (call) => call.name,
          ({ code }) => code,
        ),
      );
    } while (answers.at(-1) === name && answers.length < 300);
    expect(answers.at(-1)).toBe('SESSION_NOT_FOUND');
    expect(performance.now() - startedAt).toSatisfy((ms: number) => ms > IDLE && ms <= (IDLE * 4) / 3 + TTL);
  });

  test('a call is not let into a pod that may have been deleted unseen', async () => {
    const { replica, cluster } = createService();
    const { visit, api } = await replica({ idleMs: 3000 });
    const { name } = await visit();
    api.silenceWatches();
    await pass(4500);
    cluster.deletePod(name);
    await expect(visit('ann', { ...passive, create: false })).rejects.toMatchObject({
      code: 'SESSION_NOT_FOUND',
    });
  });

  test('an ordinary call beside it still keeps the session', async () => {
    const { sessions, visit } = await createService().replica();
    await visit();
    const calls = [track(sessions.use('ann', untilTold, passive)), track(sessions.use('ann', untilTold))];
    await pass(3 * IDLE);
    expect(calls.map(({ done }) => done)).toEqual([false, false]);
  });
});
