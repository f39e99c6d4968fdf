import { describe, expect, it, vi } from 'vitest';
import { PoolClosedError } from '../../src/index.js';
import { createClient, createWorld, pass, resultOf, track } from './world.js';

const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

describe('close', () => {
  it('rejects waiters and later calls, lets work finish, and finishes its deletes', async () => {
    const { pool, api, busy } = await createClient({}, { replicas: 1, startupMs: Infinity });
    api.delayCalls({ method: 'delete', delayMs: 500 });
    const [work, waiter] = [track(pool.use(() => sleep(2000).then(() => 'done'))), track(pool.acquire())];
    await pass();
    const closed = [track(pool.close()), track(pool.close())];
    await pass();
    expect(waiter.error).toBeInstanceOf(PoolClosedError);
    const later = [
      pool.acquire(),
      pool.tryAcquire(),
      pool.ready(),
      pool.resume('k'),
      pool.reap({ olderThanMs: 0 }),
    ];
    await Promise.all(later.map((call) => expect(call).rejects.toBeInstanceOf(PoolClosedError)));
    expect(() => pool.watchPool()).toThrow(PoolClosedError);

    await pass(2499);
    expect([work.value, closed[0]!.done, closed[1]!.done]).toEqual(['done', false, false]);
    await pass(1);
    expect([closed.map(resultOf), busy(), api.openWatches]).toEqual([[undefined, undefined], [], 0]);
  });

  it('takes the pod from work that outlasts the timeout, but leaves a keyed one for resume', async () => {
    const { pool, busy } = await createClient();
    const [plain, keyed] = await Promise.all([pool.acquire(), pool.acquire({ key: 'k' })]);
    const used = track(pool.use(() => sleep(10_000), { key: 'in use' }));
    await pass();
    expect([used.done, busy().length]).toEqual([false, 3]);
    const closed = track(pool.close({ timeoutMs: 1000 }));
    await pass(1000);
    expect([resultOf(closed), busy()]).toEqual([undefined, [keyed.name]]);
    expect([plain.signal.reason.reason, keyed.signal.reason.reason]).toEqual(['closed', 'closed']);
  });

  it('hands back the pod of a claim that is in flight', async () => {
    const { pool, api, busy, count } = await createClient();
    api.delayCalls({ method: 'patch', delayMs: 500 });
    const call = track(pool.acquire());
    await pass(100);
    expect(count('patch')).toBe(1);
    const closed = track(pool.close());
    await pass(1400);
    expect([resultOf(closed), count('delete'), busy()]).toEqual([undefined, 0, []]);
    expect(call.error).toBeInstanceOf(PoolClosedError);
  });

  it('cleans up a claim that landed without a reply, before the watch has shown it', async () => {
    const { pool, api, busy } = await createClient();
    api.lagWatches(Infinity);
    api.loseReplies({ times: 1 });
    track(pool.acquire());
    await pass();
    expect(busy()).toHaveLength(1);
    const closed = track(pool.close());
    await pass(3000);
    expect([resultOf(closed), busy()]).toEqual([undefined, []]);
  });

  it('leaves no watch when it comes during the first list', async () => {
    const { pool, api, count } = createWorld().connect();
    api.delayCalls({ method: 'list', delayMs: 500 });
    const ready = track(pool.ready());
    await pass(100);
    await pool.close();
    await pass(60_000);
    expect([ready.error.code, count('watch')]).toEqual(['POOL_CLOSED', 0]);
  });

  it.each([false, true])('leaves no timer and sends nothing more (outage: %s)', async (isOutage) => {
    const { connect } = createWorld({ replicas: 30, startupMs: Infinity });
    const timersBefore = vi.getTimerCount();
    const dead = connect();
    await (await dead.pool.acquire()).detach();
    await dead.pool.close();
    const { pool, api, warnings } = connect({ standby: 2, validate: () => true });
    await Promise.all(Array.from({ length: 20 }, () => pool.acquire()));
    await pass(1000);
    if (isOutage) api.outage();
    await pass(25_000);

    const closed = track(pool.close({ timeoutMs: 0 }));
    await pass(5001);
    api.clearCalls();
    expect([closed.done, closed.error, vi.getTimerCount()]).toEqual([true, undefined, timersBefore]);
    expect(warnings.some(({ message }) => message.includes('writes unanswered'))).toBe(isOutage);
    await pass(600_000);
    expect(api.calls).toEqual([]);
  });
});
