import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { pass, track } from '../../pool/world.js';
import { describeCall, IDLE, MINUTE, settle, sleep, untilTold } from '../world.js';
import { createSavingService, SAVE_TIMEOUT, until } from './world.js';

const ONLY_LAST = { saveEveryMs: Infinity };

describe('the next session has the files', () => {
  test('after the idle time, with one that no call wrote, and the session lasts no longer for being saved', async () => {
    const { replicas, cluster, busy, runs, named } = createSavingService();
    const [first, second] = await replicas(ONLY_LAST);
    const pod = await first.write('old');
    await pass(IDLE);
    cluster.files(pod).set('/workspace/notes', Buffer.from('built later'));
    expect(runs).toEqual([]);
    await until(() => busy().length === 0, IDLE / 3 + MINUTE / 2, 500);

    expect(runs).toHaveLength(1);
    expect(named('end')).toEqual([{ key: 'ann', pod, reason: 'idle', saved: true }]);
    expect(named('save')).toEqual([{ key: 'ann', pod, durationMs: expect.any(Number), last: true }]);
    expect(await settle(second.read())).toBe('built later');
    expect([first.warnings, second.warnings]).toEqual([[], []]);
  });

  test('after end(), which resolves only once they are stored and the pod is going', async () => {
    const { replicas, store, busy, named } = createSavingService();
    const [first, second, third] = await replicas();
    store.putMs = 3000;
    const pod = await first.write('text');
    const running = track(first.sessions.use('ann', untilTold));
    expect(await settle(second.sessions.end('ann'))).toBe(true);
    expect([store.archives.has('ann'), busy()]).toEqual([true, []]);
    expect(running.error).toMatchObject({ reason: 'ended' });
    expect(named('end')).toEqual([{ key: 'ann', pod, reason: 'ended', saved: true }]);
    expect(await settle(third.read())).toBe('text');
  });

  test('after maxAgeMs, which stops running calls on time', async () => {
    const { replicas, busy, named } = createSavingService();
    const [first, second] = await replicas({ ...ONLY_LAST, maxAgeMs: 10_000 });
    await first.write('text');
    const running = track(second.sessions.use('ann', untilTold));
    expect(await until(() => running.done, 10_500)).toBeGreaterThan(9000);
    expect(running.error).toMatchObject({ reason: 'expired' });
    await until(() => busy().length === 0, 1000);
    expect(named('end')).toMatchObject([{ reason: 'expired', saved: true }]);
    expect(await settle(second.read())).toBe('text');
  });

  test('after the worker restarts, once its container runs again', async () => {
    const { replicas, cluster, busy, named, runs } = createSavingService({ startupMs: 4000 });
    const [first, second] = await replicas();
    const pod = await first.write('text');
    const running = track(second.sessions.use('ann', untilTold));
    cluster.restart(pod, { reason: 'OOMKilled' });
    await until(() => busy().length === 0, 6000);
    expect(running.error).toMatchObject({ reason: 'restarted' });
    expect([runs.length, named('end')]).toMatchObject([1, [{ reason: 'restarted', saved: true }]]);
    expect(await settle(second.read())).toBe('text');
  });

  test('after the worker restarts in the middle of the last save', async () => {
    const { replica, cluster, store, runs } = createSavingService();
    const { write, read, sessions } = await replica();
    const pod = await write('text');
    store.putMs = 2000;
    const ending = sessions.end('ann');
    await until(() => runs.length > 0, 1000);
    cluster.restart(pod);
    expect(await settle(ending)).toBe(true);
    expect(await settle(read())).toBe('text');
  });

  test('when the session expired while no replica ran, whether or not a call comes first', async () => {
    const { replica, busy, store } = createSavingService();
    const before = await replica(ONLY_LAST);
    const pod = await before.write('for ann');
    await before.write('for bob', 'bob');
    await settle(before.pool.close());
    await pass(60 * MINUTE);
    const after = await replica(ONLY_LAST);
    expect(await settle(after.read())).toBe('for ann');
    expect(busy()).not.toContain(pod);
    await until(() => store.archives.has('bob'), MINUTE, 500);
  });

  test('when a replica that has no `save` ends the session', async () => {
    const { replica, busy } = createSavingService();
    const [saving, plain] = [await replica(), await replica({ save: undefined })];
    await saving.write('text');
    expect([await settle(plain.sessions.end('ann')), busy()]).toEqual([true, []]);
    expect(await settle(plain.read())).toBe('text');
  });
});

test('a running call on a replica whose watch is a little behind is told before the last save begins', async () => {
  const { replica, runs } = createSavingService();
  const [ending, behind] = [await replica(), await replica()];
  await ending.write('text');
  behind.api.lagWatches(200);
  const savesWhenTold = behind.sessions.use('ann', (session) => untilTold(session).catch(() => runs.length));
  await pass(1000);
  await settle(ending.sessions.end('ann'));
  expect([await settle(savesWhenTold), runs.length]).toEqual([0, 1]);
});

test('no save is tried while the worker waits to be restarted', async () => {
  const { replica, cluster, runs } = createSavingService();
  let isWaiting = false;
  const state = { waiting: { reason: 'CrashLoopBackOff' } };
  const shown = (pod: any) =>
    isWaiting ? { ...pod, status: { ...pod.status, containerStatuses: [{ name: 'worker', state }] } } : pod;
  const podOps = cluster.connect();
  const [watch, patch] = [podOps.watch.bind(podOps), podOps.patch.bind(podOps)];
  podOps.patch = (...args) => patch(...args).then(shown);
  podOps.watch = async function* (...args) {
    for await (const event of watch(...args))
      yield 'pod' in event ? { ...event, pod: shown(event.pod) } : event;
  };
  const { write, read, warnings } = await replica({}, { podOps });
  const pod = await write('text');
  isWaiting = true;
  cluster.editPod(pod, { annotations: { news: 'exited' } });
  await pass(10_000);
  expect(runs).toEqual([]);
  isWaiting = false;
  cluster.restart(pod);
  expect([await settle(read()), warnings]).toEqual(['text', []]);
});

test('the last save runs outside the async context of the end() that asked for it', async () => {
  const [storage, seen] = [new AsyncLocalStorage<string>(), [] as unknown[]];
  const { visit, sessions } = await createSavingService().replica({
    save: () => seen.push(storage.getStore()),
  });
  await visit();
  // A fake timer runs in the context of whoever moves the clock.
  await storage.run('a request', () => settle(sessions.end('ann')));
  expect(seen).toEqual([undefined]);
});

describe('during the last save', () => {
  async function start() {
    const service = createSavingService();
    const replicas = await service.replicas();
    const pod = await replicas[0].write('text');
    service.store.putMs = 5000;
    const ending = track(replicas[0].sessions.end('ann'));
    await until(() => service.runs.length > 0, 1000);
    return { ...service, all: replicas, pod, ending };
  }

  test('calls on every replica wait, and get a new pod with the files', async () => {
    const { all, pod, runs } = await start();
    const calls = all.map(({ sessions }) => sessions.use('ann', describeCall));
    const reads = Promise.all(all.map(({ read }) => read()));
    expect(await settle(reads)).toEqual(['text', 'text', 'text']);
    expect((await Promise.all(calls)).map(({ name }) => name)).not.toContain(pod);
    expect(runs).toHaveLength(1);
  });

  test('a call or an end() that runs out of time says what it was waiting for', async () => {
    const { all, ending } = await start();
    const saving = { reason: 'saving', message: expect.stringMatching(/last save of session "ann" on pod/) };
    for (const { sessions, visit } of all) {
      await expect(visit('ann', { timeoutMs: 200 })).rejects.toMatchObject(saving);
      await expect(settle(sessions.end('ann', { timeoutMs: 200 }))).rejects.toMatchObject(saving);
    }
    await until(() => ending.value, 5000);
  });

  test('a second end() waits for it too, and says that there was no session', async () => {
    const { all, store } = await start();
    expect(await settle(all[1].sessions.end('ann'))).toBe(false);
    expect(store.archives.has('ann')).toBe(true);
  });

  test('a second end() leaves alone the session that a later call starts', async () => {
    const { all, ending } = await start();
    all[1].api.delayCalls({ method: 'list', delayMs: 100 });
    const second = track(all[1].sessions.end('ann'));
    await pass(2000);
    const later = all[2].sessions.use('ann', (session) => sleep(1000).then(() => session.signal.aborted));
    expect([await settle(later), ending.value, second.value]).toEqual([false, true, false]);
  });

  test('end({ save: false }) stops it, and resolves once it has settled', async () => {
    const { all, runs, store, busy, named } = await start();
    await settle(all[1].sessions.end('ann', { save: false }));
    expect(runs).toMatchObject([{ isOver: true, signal: { reason: { reason: 'ended' } } }]);
    expect([store.archives.size, busy(), all.flatMap(({ warnings }) => warnings)]).toEqual([0, [], []]);
    expect(named('end')).toMatchObject([{ reason: 'ended', saved: false }]);
  });

  test('list() leaves the session out', async () => {
    const { all } = await start();
    expect(await settle(all[1].sessions.list())).toEqual([]);
  });
});

describe('nothing is saved', () => {
  test('at end({ save: false }), from a replica with or without `save`', async () => {
    const { replica, runs, busy } = createSavingService();
    const [saving, plain] = [await replica(), await replica({ save: undefined })];
    await saving.write('text');
    expect(await settle(saving.sessions.for('ann').end({ save: false }))).toBe(true);
    await saving.write('text');
    await settle(saving.pool.close());
    expect(await settle(plain.sessions.end('ann', { save: false }))).toBe(true);
    expect([runs, busy(), saving.warnings]).toEqual([[], [], []]);
  });

  test.each(['throws', 'is ended', 'loses its worker', 'dies'])('from a pod whose setUp %s', async (how) => {
    const { replica, runs, busy, cluster, named } = createSavingService();
    const setUp = () => sleep(1000).then(() => Promise.reject(new Error('No archive today.')));
    const [first, second] = [await replica({ setUp, saveEveryMs: 100 }), await replica({ saveEveryMs: 100 })];
    track(first.sessions.use('ann', describeCall));
    await pass(500);
    if (how === 'is ended') track(second.sessions.end('ann'));
    if (how === 'loses its worker') cluster.restart(busy()[0]!);
    if (how === 'dies') first.crash();
    await until(() => busy().length === 0, 2 * MINUTE, 500);
    expect([runs, named('start'), named('end'), second.warnings]).toEqual([[], [], [], []]);
  });

  test('from a session that began without `save`, whose pod never got the archive', async () => {
    const { replica, runs } = createSavingService();
    const [plain, saving] = [await replica({ save: undefined, setUp: undefined }), await replica()];
    await plain.write('text');
    await saving.write('more');
    await pass(2 * MINUTE);
    expect([await settle(saving.sessions.end('ann')), runs]).toEqual([true, []]);
  });

  test('from an evicted pod, which is a warning', async () => {
    const { replica, runs, cluster, busy } = createSavingService();
    const { write, warnings } = await replica();
    cluster.evict(await write('text'));
    await pass(SAVE_TIMEOUT);
    expect([runs, busy()]).toEqual([[], []]);
    expect(warnings.map(String)).toEqual([
      expect.stringMatching(/session "ann" .* is gone with no last save/),
    ]);
  });
});
