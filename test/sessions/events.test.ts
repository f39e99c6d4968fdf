// The events and the list of sessions that have no `save`.
import { expect, test } from 'vitest';
import { PoolSessions } from '../../src/index.js';
import { pass, track } from '../pool/world.js';
import { createService, describeCall, IDLE, MINUTE, settle, sleep } from './world.js';

async function start(options = {}, poolOptions = {}) {
  const service = createService();
  const all = [await service.replica(options, poolOptions), await service.replica(options)] as const;
  const events: object[] = [];
  all.forEach(({ sessions }, replica) => {
    for (const name of ['start', 'end'] as const)
      sessions.on(name, (event) => events.push({ replica, name, ...event }));
  });
  return { ...service, all, events };
}

test('`start` and `end` come from the replica that did it', async () => {
  const { all, events } = await start();
  const { name: pod } = await all[0].visit();
  await all[1].visit();
  await settle(all[1].sessions.end('ann'));
  expect(events).toEqual([
    { replica: 0, name: 'start', key: 'ann', pod },
    { replica: 1, name: 'end', key: 'ann', pod, reason: 'ended', saved: false },
  ]);
});

test.each(['idle', 'expired', 'restarted', 'failed'])(
  'there is one `end` with the reason %s',
  async (reason) => {
    const { all, events, cluster } = await start({ maxAgeMs: reason === 'expired' ? MINUTE : Infinity });
    const { name } = await all[0].visit();
    if (reason === 'restarted') cluster.restart(name);
    if (reason === 'failed') cluster.fail(name);
    await pass(2 * IDLE);
    expect(events).toMatchObject([{ name: 'start' }, { name: 'end', key: 'ann', pod: name, reason }]);
  },
);

test('a call that finds its session overdue ends it as idle', async () => {
  const { all, replica } = await start();
  await all[0].visit();
  await settle(Promise.all(all.map(({ pool }) => pool.close())));
  await pass(2 * IDLE);
  const { sessions, visit } = await replica();
  const reasons: string[] = [];
  sessions.on('end', ({ reason }) => reasons.push(reason));
  await visit();
  expect(reasons).toEqual(['idle']);
});

test('a listener that throws is a warning, and harms neither the call nor the next listener', async () => {
  const { sessions, visit, warnings } = await createService().replica();
  const keys: string[] = [];
  sessions.on('start', () => JSON.parse('{')).on('start', ({ key }) => keys.push(key));
  expect(await visit()).toMatchObject({ isNew: true });
  expect([keys, warnings.map(String)]).toEqual([
    ['ann'],
    [expect.stringContaining("listener for 'start' threw")],
  ]);
});

test('list() gives the ready sessions of all replicas, the oldest first, and no lease', async () => {
  const { all, replica } = await start({ maxAgeMs: 60 * MINUTE }, { standby: 1 });
  await pass(MINUTE / 2);
  const startedAt = Date.now();
  const ann = await all[0].visit();
  await pass(5000);
  const bob = await (await replica({ maxAgeMs: MINUTE, save() {} })).visit('bob');
  await settle(all[1].pool.acquire({ key: 'cy' }));
  track((await replica({ setUp: () => sleep(MINUTE) })).sessions.use('dee', describeCall));
  await pass(2000);

  const listed = await settle(all[1].sessions.list());
  expect(listed).toMatchObject([
    { key: 'ann', pod: ann.name },
    { key: 'bob', pod: bob.name },
  ]);
  const seconds = listed.flatMap((each) =>
    [each.startedAt, each.expiresAt].map((at) => (+at - startedAt) / 1000),
  );
  [0, 1200, 5, 65].forEach((wanted, index) =>
    expect(Math.abs(seconds[index]! - wanted)).toBeLessThanOrEqual(1),
  );
});

test('list() needs no watch, and is refused after close()', async () => {
  const { all, connect } = await start();
  await all[0].visit();
  const { pool, api } = connect();
  const sessions = new PoolSessions(pool);
  expect(await settle(sessions.list())).toHaveLength(1);
  expect(api.calls.map(({ method }) => method)).toEqual(['list']);
  await sessions.close();
  await expect(sessions.list()).rejects.toMatchObject({ code: 'POOL_CLOSED' });
});
