// Clients that cannot save share the pool with those that can, and have to leave a pod alone until it has been saved.
import { beforeAll, describe, expect, test } from 'vitest';
import { importRelease, podOpsForRelease, VERSIONS, type Version } from '../../compat/release.js';
import { namespace, pass, selector, track } from '../../pool/world.js';
import { describeCall, MINUTE, settle } from '../world.js';
import { createSavingService, SAVE_TIMEOUT, until } from './world.js';

const releases = {} as Record<
  Version,
  Awaited<ReturnType<typeof importRelease<typeof import('../../../src/index.js')>>>
>;
beforeAll(async () => {
  for (const version of VERSIONS) releases[version] = await importRelease(version);
}, 60_000);

async function start(version: Version, options = {}) {
  const service = createSavingService();
  const release = releases[version];
  const podOps = podOpsForRelease(release, service.cluster.connect());
  const old = new release.PoolClient({ namespace, selector, podOps });
  old.on('warning', () => {});
  await settle(old.ready());
  const limits = { idleMs: 3 * MINUTE, saveEveryMs: Infinity, ...options };
  const saving = await service.replica(limits);
  const pod = await saving.write('text');
  const oldSessions = version === '0.1.0' ? undefined : new release.PoolSessions(old);
  /** Lets a replica that can save come back late, and reads the file through it. */
  async function comeBack() {
    expect([await settle(old.reap({ olderThanMs: 0 })), service.busy()]).toEqual([[], [pod]]);
    const { read } = await service.replica(limits);
    await until(() => service.store.archives.has('ann'), MINUTE, 500);
    return settle(read());
  }
  return { ...service, saving, pod, oldSessions: oldSessions!, comeBack };
}

describe.each(VERSIONS)('a client of %s', (version) => {
  test('keeps an idle session’s pod for its last save', async () => {
    const { saving, comeBack } = await start(version);
    await settle(saving.pool.close());
    await pass(4 * MINUTE + SAVE_TIMEOUT - MINUTE);
    expect(await comeBack()).toBe('text');
  });

  test('keeps a pod whose last save has begun, and deletes it when the time for that is up', async () => {
    const { saving, store, busy, pod } = await start(version);
    store.isDown = true;
    track(saving.sessions.end('ann'));
    await pass(1000);
    saving.crash();
    await pass(SAVE_TIMEOUT - 5000);
    expect(busy()).toEqual([pod]);
    await until(() => busy().length === 0, 10_000);
  });
});

describe('a replica of 0.2.0', () => {
  test('renews a session without taking away the time for its last save', async () => {
    const { saving, oldSessions, pod, comeBack } = await start('0.2.0');
    await settle(saving.pool.close());
    await pass(2 * MINUTE);
    expect(await settle(oldSessions.use('ann', describeCall))).toEqual({ name: pod, isNew: false });
    await pass(4 * MINUTE + SAVE_TIMEOUT - MINUTE);
    expect(await comeBack()).toBe('text');
  });

  test.each(['maxAgeMs', 'a restart'])('leaves the pod alone after %s', async (what) => {
    const { saving, cluster, pod, comeBack } = await start('0.2.0', {
      maxAgeMs: what === 'maxAgeMs' ? MINUTE : Infinity,
    });
    await settle(saving.pool.close());
    if (what === 'a restart') cluster.restart(pod);
    await pass(3 * MINUTE);
    expect(await comeBack()).toBe('text');
  });

  test('has its calls wait for the last save', async () => {
    const { saving, oldSessions, store, pod, runs } = await start('0.2.0');
    await settle(oldSessions.use('ann', describeCall));
    store.putMs = 5000;
    track(saving.sessions.end('ann'));
    await until(() => runs[0], 1000);
    const next = await settle(
      oldSessions.use('ann', ({ name }) => [name === pod, store.archives.has('ann')]),
    );
    expect(next).toEqual([false, true]);
  });

  test('cannot save at its own end(), and the others warn of that', async () => {
    const { saving, oldSessions } = await start('0.2.0');
    await settle(oldSessions.end('ann'));
    await pass(100);
    expect(saving.warnings.map(String)).toEqual([expect.stringContaining('is gone with no last save')]);
  });
});
