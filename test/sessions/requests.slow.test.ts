// What sessions ask of the API server when there are many of them, or many replicas.
import { describe, expect, test } from 'vitest';
import type { PoolSessions } from '../../src/index.js';
import { wrap } from '../pool/faults/wrap.js';
import { pass, track, TTL } from '../pool/world.js';
import { createService, describeCall, MINUTE, settle } from './world.js';

test('a call whose session cannot be renewed is told the policy’s own words', async () => {
  const { replica, cluster } = createService();
  const { visit } = await replica({ idleMs: 3000 });
  await visit();
  cluster.admit(({ method }) => (method === 'patch' ? { refuse: 'sandboxes are frozen' } : undefined));
  await pass(4500);
  await expect(visit('ann', { timeoutMs: 1000 })).rejects.toMatchObject({
    reason: 'refused',
    message: expect.stringContaining('sandboxes are frozen'),
    cause: { status: 403 },
  });
});

describe('asking after keys that have no session, beside 400 that have one', () => {
  async function start() {
    const service = createService({ replicas: 400, startupMs: 0 });
    const owner = await service.replica();
    await settle(
      Promise.all(Array.from({ length: 400 }, (_, key) => owner.sessions.use(`${key}`, () => {}))),
    );
    const api = service.cluster.connect({ latencyMs: 10 });
    const listed = { pods: 0 };
    const list: typeof api.list = async (...args) => {
      const result = await api.list(...args);
      listed.pods += result.pods.length;
      return result;
    };
    const asker = await service.replica({}, { podOps: wrap(api, { list }) });
    listed.pods = 0;
    return { owner, api, listed, sessions: asker.sessions };
  }
  const peek = (sessions: PoolSessions, key: string) =>
    sessions.use(key, describeCall, { create: false }).catch(({ code }) => code);

  test.each([
    ['use', peek, 'SESSION_NOT_FOUND'],
    ['end', (sessions: PoolSessions, key: string) => sessions.end(key), false],
  ])('with %s lists about 1,000 pods a second', async (_, ask, answer) => {
    const { sessions, listed } = await start();
    const calls = [];
    for (let call = 0; call < 100; call++) {
      calls.push(track<unknown>(ask(sessions, `nobody ${call}`)));
      await pass(30);
    }
    await pass(500);
    expect(calls.map(({ value }) => value)).toEqual(Array(100).fill(answer));
    expect(listed.pods).toBeLessThanOrEqual(1000 + 3500 + 400);
  });

  test('still finds a session that the watch has not delivered', async () => {
    const { sessions, api, owner } = await start();
    for (let call = 0; call < 5; call++) await settle(peek(sessions, 'ann'));
    api.silenceWatches();
    const { name } = await owner.visit('ann');
    expect(await settle(peek(sessions, 'ann'))).toEqual({ name, isNew: false });
  });
});

describe('beside 30 replicas, a handful of requests get rid of', () => {
  async function start(options = {}) {
    const service = createService({ latencyMs: 10 });
    const replicas = [];
    while (replicas.length < 30) replicas.push(await service.replica({ idleMs: 3 * MINUTE, ...options }));
    const [first] = replicas;
    const { name } = await first!.visit();
    await pass(1000);
    const all = replicas.map(({ api }) => api);
    all.forEach((api) => api.clearCalls());
    const requests = () => all.flatMap(({ calls }) => calls).filter(({ method }) => method !== 'watch');
    return { ...service, first: first!, name, requests };
  }

  test.each([3 * MINUTE, 9000])('a session that has been idle for %i ms', async (idleMs) => {
    const { busy, requests } = await start({ idleMs });
    await pass((idleMs * 4) / 3 + TTL);
    expect(busy()).toEqual([]);
    expect(requests().length).toBeLessThanOrEqual(8);
  });

  test.each(['runs', 'has closed'])('a session at maxAgeMs, whose first replica %s', async (state) => {
    const { busy, requests, first } = await start({ maxAgeMs: 10_000 });
    if (state === 'has closed') await settle(first.pool.close());
    await pass(12_000);
    expect(busy()).toEqual([]);
    expect(requests().length).toBeLessThanOrEqual(8);
  });

  test('a session whose worker has restarted', async () => {
    const { busy, requests, cluster, name } = await start();
    cluster.restart(name);
    await pass(2000);
    expect(busy()).toEqual([]);
    expect(requests().length).toBeLessThanOrEqual(8);
  });

  test.each(['was detached', 'has lost its holder'])('a leased pod that %s', async (how) => {
    const { busy, requests, connect, name } = await start();
    const holder = connect();
    const lease = await settle(holder.pool.acquire());
    if (how === 'was detached') await settle(lease.detach());
    holder.crash();
    await pass(1.1 * TTL);
    expect(busy()).toEqual([name]);
    expect(requests().length).toBeLessThanOrEqual(8);
  });
});
