// A session's start belongs to its key, so no one call, and no one key, decides what the others get.
import { describe, expect, test, vi } from 'vitest';
import type { Session } from '../../src/index.js';
import { pass, several, track } from '../pool/world.js';
import { createService, describeCall, settle, sleep, untilTold } from './world.js';

/** A replica whose pool has one pod, which is taken. Each later pod takes 300 ms. */
async function withEmptyPool(...options: Parameters<ReturnType<typeof createService>['replica']>) {
  const service = createService({ replicas: 1, startupMs: 300, latencyMs: 2 });
  const replica = await service.replica(...options);
  await settle(replica.pool.acquire());
  return { ...service, ...replica };
}

describe('when the first call of a key leaves', () => {
  test.each(['aborts', 'times out'])('because it %s, the key keeps its place', async (how) => {
    const { sessions } = await withEmptyPool();
    const caller = new AbortController();
    const options = how === 'aborts' ? { signal: caller.signal } : { timeoutMs: 50 };
    const first = track(sessions.use('ann', describeCall, options));
    const second = track(sessions.use('ann', describeCall));
    const others = Array.from({ length: 10 }, (_, key) => track(sessions.use(`${key}`, describeCall)));
    await pass(50);
    caller.abort('gone');
    await pass(300);
    expect(first.error).toBeDefined();
    expect(second.value).toMatchObject({ isNew: true });
    expect(others.filter(({ done }) => done)).toEqual([]);
  });

  test('the overflow pod that is booting for the key is kept', async () => {
    const { replica, busy } = createService({ replicas: 0, startupMs: 7000 });
    const { sessions, count } = await replica({}, { overflow: { deployment: 'worker' } });
    const caller = new AbortController();
    track(sessions.use('ann', describeCall, { signal: caller.signal }));
    const second = track(sessions.use('ann', describeCall));
    await pass(3000);
    const [booting] = busy();
    caller.abort();
    await pass(4000);
    expect(second.value).toEqual({ name: booting, isNew: true });
    expect([count('create'), count('delete')]).toEqual([1, 0]);
  });

  test('an overflow pod is started for the next one, though the first had no time for a boot', async () => {
    const { replica, deployment } = createService({ replicas: 1, startupMs: 2000 });
    const { sessions, pool } = await replica({}, { overflow: { deployment: 'worker' } });
    await settle(pool.acquire());
    await pass(2000);
    deployment.scale(0);
    track(sessions.use('ann', describeCall, { timeoutMs: 100 }));
    const second = track(sessions.use('ann', describeCall));
    await pass(2100);
    expect(second.value?.name).toMatch(/overflow/);
  });

  test('a claim that is on its way serves the next one, with that call’s labels', async () => {
    const { replica, cluster } = createService({ latencyMs: 100 });
    const { sessions, pool } = await replica();
    const released = vi.fn();
    pool.on('release', released);
    const caller = new AbortController();
    track(sessions.use('ann', describeCall, { signal: caller.signal }));
    const second = sessions.use('ann', describeCall, { labels: { team: 'red' } });
    await pass(60);
    const [claimed] = cluster.pods('status=busy');
    caller.abort();
    expect(await settle(second)).toEqual({ name: claimed!.metadata.name, isNew: true });
    expect(cluster.pods('team=red')).toHaveLength(1);
    expect(released).not.toHaveBeenCalled();
  });

  test('its labels are not written on a pod that is claimed afterwards', async () => {
    const { sessions, cluster } = await withEmptyPool();
    track(sessions.use('ann', describeCall, { timeoutMs: 50, labels: { first: 'yes' } }));
    const { name } = await settle(sessions.use('ann', describeCall, { labels: { second: 'yes' } }));
    expect(cluster.pod(name)!.metadata.labels).toEqual(expect.not.objectContaining({ first: 'yes' }));
    expect(cluster.pod(name)!.metadata.labels).toMatchObject({ second: 'yes' });
  });

  test('a call with create: false does not keep the key in the queue', async () => {
    const { sessions, pool } = await withEmptyPool();
    track(sessions.use('ann', describeCall, { timeoutMs: 50 }));
    const second = track(sessions.use('ann', describeCall, { create: false }));
    await pass(1000);
    expect(second.error).toMatchObject({ code: 'SESSION_NOT_FOUND' });
    expect(pool.stats().acquired).toBe(1);
  });
});

describe('many calls for one key on an empty pool', () => {
  test('cost work in proportion to their number, and each fails at its own time', async () => {
    const { sessions, pool } = await createService({ replicas: 0 }).replica();
    const timers = vi.spyOn(globalThis, 'setTimeout');
    const calls = Array.from({ length: 300 }, (_, index) =>
      track(sessions.use('ann', describeCall, { timeoutMs: 2000 + index })),
    );
    await pass(2149);
    expect(calls.filter(({ done }) => done)).toHaveLength(150);
    await pass(150);
    const timersSet = timers.mock.calls.length;
    timers.mockRestore();
    expect(calls.map(({ error }) => error?.reason)).toEqual(Array(300).fill('no-pods'));
    expect(timersSet).toBeLessThan(2 * 300);
    expect(pool.stats()).toMatchObject({ timeouts: 300, waiting: 0 });
  });

  test('are bounded by maxWaiters, and leave room for other keys', async () => {
    const { replica, deployment } = createService({ replicas: 0 });
    const { sessions } = await replica({}, { maxWaiters: 10 });
    const flood = several(50, () => sessions.use('ann', describeCall));
    await pass();
    flood.push(...several(5, () => sessions.use('ann', describeCall)));
    const others = several(3, () => sessions.use('bob', describeCall));
    deployment.scale(2);
    await pass(2000);
    expect(flood.map(({ value, error }) => (value ? 'served' : error?.code))).toEqual([
      ...Array(10).fill('served'),
      ...Array(45).fill('QUEUE_FULL'),
    ]);
    expect(others.map(({ value }) => Boolean(value))).toEqual([true, true, true]);
  });

  test('do not count against maxWaiters while a pod is being claimed and set up for them', async () => {
    const { replica } = createService({ latencyMs: 10 });
    const { sessions } = await replica({ setUp: () => sleep(500) }, { maxWaiters: 1 });
    const calls = several(6, () => sessions.use('ann', describeCall));
    await pass(1000);
    expect(calls.filter(({ value }) => value)).toHaveLength(6);
  });
});

describe('a key whose setUp always throws', () => {
  const failure = new Error('the archive is corrupt');
  async function start(replicas: number) {
    const service = createService({ replicas: 10, startupMs: 5000, latencyMs: 2 });
    const setUp = vi.fn(({ key }: Session) => (key === 'bad' ? Promise.reject(failure) : undefined));
    const clients = [];
    while (clients.length < replicas) clients.push(await service.replica({ setUp }));
    return { ...service, clients, setUp, sessions: clients[0]!.sessions };
  }

  test.each([1, 3])('costs at most 6 pods in 2 s, with 50 calls on %i replica(s)', async (replicas) => {
    const { clients, setUp, sessions } = await start(replicas);
    for (let call = 0; call < 50; call++) track(clients[call % replicas]!.sessions.use('bad', describeCall));
    await pass(2000);
    expect(setUp.mock.calls.length).toBeGreaterThan(1);
    expect(setUp.mock.calls.length).toBeLessThanOrEqual(6);
    expect(await settle(sessions.use('good', describeCall), 100)).toMatchObject({ isNew: true });
  });

  test('costs no more if each call comes after the last has failed', async () => {
    const { sessions, setUp } = await start(1);
    let isOver = false;
    void (async () => {
      while (!isOver) await sessions.use('bad', describeCall).catch(() => {});
    })();
    await pass(2000);
    isOver = true;
    expect(setUp.mock.calls.length).toBeGreaterThan(1);
    expect(setUp.mock.calls.length).toBeLessThanOrEqual(6);
  });

  test('gives its error to every call, as the cause if the call ran out of time first', async () => {
    const { sessions } = await start(1);
    const calls = several(50, () => sessions.use('bad', describeCall, { timeoutMs: 3000 }));
    await pass(3100);
    expect(calls.map(({ error }) => error?.cause ?? error)).toEqual(Array(50).fill(failure));
    expect(calls.at(-1)!.error).toMatchObject({
      code: 'POOL_EXHAUSTED',
      message: expect.stringContaining(failure.message),
    });
  });

  test('starts at once again after one start has succeeded', async () => {
    const { sessions, setUp } = await start(1);
    for (let call = 0; call < 5; call++) await settle(sessions.use('bad', describeCall).catch(() => {}));
    setUp.mockImplementation(() => undefined);
    await settle(sessions.use('bad', describeCall));
    await settle(sessions.end('bad'));
    expect(await settle(sessions.use('bad', describeCall), 50)).toMatchObject({ isNew: true });
  });
});

test('a maxAgeMs that is too short for any work costs at most 6 pods in 2 s', async () => {
  const { replica } = createService({ replicas: 20, latencyMs: 20 });
  const { sessions, pool } = await replica({ maxAgeMs: 15 });
  several(50, () => sessions.use('ann', untilTold));
  await pass(2000);
  expect(pool.stats().acquired).toBeGreaterThan(1);
  expect(pool.stats().acquired).toBeLessThanOrEqual(6);
});
