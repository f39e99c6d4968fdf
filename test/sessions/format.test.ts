// stored-sessions.json is what this release stores. Later releases have to read it, so never edit a sample in it.
import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { CLAIM, pass, track } from '../pool/world.js';
import { createService, describeCall, IDLE, settle, sleep } from './world.js';

const samples = JSON.parse(readFileSync(new URL('stored-sessions.json', import.meta.url), 'utf8'));
const NOW = Date.UTC(2030, 0, 1);

function createServiceAtNow() {
  const service = createService();
  vi.setSystemTime(NOW);
  return service;
}

/** A pod that another release has claimed for a session. */
function storeSample({ ttlMs, tenure }: { ttlMs: number; tenure: object }) {
  const service = createServiceAtNow();
  const name = service.idle()[0]!;
  const at = new Date(NOW).toISOString();
  const claim = {
    ...{ format: 1, uid: service.cluster.pod(name)!.metadata.uid, token: 'TOKEN', key: 'TOKEN' },
    ...{ claimedAt: at, renewedAt: at, ttlMs, restarts: 0, tenure: { token: 'TOKEN', ...tenure } },
    restore: { labels: { status: 'ready' }, annotations: {}, ownerReferences: null },
  };
  service.cluster.editPod(name, {
    labels: { status: 'busy' },
    annotations: { [CLAIM]: JSON.stringify(claim) },
  });
  return { ...service, name };
}

function withSession(sample: any, changes: object) {
  return { ...sample, tenure: { ...sample.tenure, session: { ...sample.tenure.session, ...changes } } };
}

test('a session writes the frozen samples, under a claim key that is not its own', async () => {
  const { replica, busy, claimOf } = createServiceAtNow();
  const options = { maxAgeMs: 4 * 3_600_000, setUp: () => sleep(100) };
  const { sessions, api } = await replica(options, { holder: 'web-1' });
  const stored = () => {
    const { key, token, ttlMs, tenure } = claimOf(busy()[0]!);
    expect([key, tenure.token]).toEqual([token, token]);
    return { ttlMs, tenure: { ...tenure, token: undefined, session: { ...tenure.session, id: 'ID' } } };
  };
  track(sessions.use('ann', describeCall));
  await pass(50);
  expect(stored()).toEqual(samples.starting);
  await pass(100);
  expect(stored()).toEqual(samples.ready);
  api.failCalls({ method: 'delete' });
  track(sessions.end('ann'));
  await pass();
  expect(stored()).toEqual(samples.ended);
});

test('a session that is saved writes its frozen samples', async () => {
  const { replica, busy, claimOf } = createServiceAtNow();
  const options = { maxAgeMs: 4 * 3_600_000, save: () => sleep(2000) };
  const { sessions, api, visit } = await replica(options, { holder: 'web-1' });
  const stored = () => {
    const { ttlMs, tenure } = claimOf(busy()[0]!);
    const text = JSON.stringify({ ttlMs, tenure: { ...tenure, token: undefined } })
      .replace(/"id":"[\w-]{36}/, '"id":"ID')
      .replace(/"id":"[\w-]{36}/, '"id":"TURN');
    return JSON.parse(text.replaceAll(/2030-[^"]+/g, 'TIME'));
  };
  await visit();
  expect(stored()).toEqual(samples.readyToSave);
  await pass(61_000);
  expect(stored()).toEqual(samples.readyInSave);
  await pass(2000);
  api.failCalls({ method: 'delete' });
  track(sessions.end('ann'));
  await pass(1000);
  expect(stored()).toEqual(samples.saving);
  await pass(2000);
  expect(stored()).toEqual(samples.saved);
});

test.each([
  ['readyToSave', 1],
  ['readyInSave', 1],
  ['saving', 1],
  ['saved', 0],
])('a stored session that is %s gets %i more saves before its pod is deleted', async (sample, count) => {
  const { replica, busy } = storeSample(samples[sample]);
  const save = vi.fn();
  await settle((await replica({ save })).sessions.end('ann'), 15_000);
  expect([save.mock.calls.length, busy()]).toEqual([count, []]);
});

test('a stored session that is ready is used, and renewed with its unknown fields kept', async () => {
  const { replica, name, claimOf } = storeSample(withSession(samples.ready, { colour: 'red' }));
  const { visit } = await replica({ idleMs: 1000 });
  await pass(1000);
  expect(await visit()).toEqual({ name, isNew: false });
  await pass();
  expect(Date.parse(claimOf(name).renewedAt)).toBeGreaterThan(NOW);
  expect(claimOf(name)).toMatchObject({
    ttlMs: 1_220_000,
    tenure: { session: { idleMs: IDLE, colour: 'red' } },
  });
});

test('a stored session that has ended is deleted and replaced', async () => {
  const { replica, busy, name } = storeSample(samples.ended);
  expect(await (await replica()).visit()).toMatchObject({ isNew: true });
  expect(busy()).not.toContain(name);
});

test.each([
  ['is starting', samples.starting],
  ['has an unknown state', withSession(samples.ready, { state: 'paused' })],
  ['has a garbled save', withSession(samples.readyToSave, { save: { timeoutMs: 'long' } })],
  ['has a garbled idle time', withSession(samples.ready, { idleMs: 'long' })],
])('a stored session that %s keeps its key and gets no work, and can be ended', async (_, sample) => {
  const { replica, busy, name } = storeSample(sample);
  const { visit, sessions } = await replica();
  await expect(visit('ann', { timeoutMs: 500 })).rejects.toMatchObject({ reason: 'starting' });
  expect(busy()).toEqual([name]);
  expect(await settle(sessions.end('ann'))).toBe(true);
  expect(busy()).toEqual([]);
});
