import { expect, test, vi } from 'vitest';
import { PodOpsError } from '../../src/model/errors.js';
import { claim, follow, query, start } from './fixture.js';

const noReply = expect.objectContaining({ constructor: PodOpsError, status: undefined });

test('a call takes latencyMs, and lands half way', async () => {
  const { fake, pod } = start({}, 100);
  const replied = vi.fn();
  void claim(fake, pod).then(replied);
  await vi.advanceTimersByTimeAsync(49);
  expect(fake.pods('status=busy')).toHaveLength(0);
  await vi.advanceTimersByTimeAsync(50);
  expect(fake.pods('status=busy')).toHaveLength(1);
  expect(replied).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(replied).toHaveBeenCalled();
});

test('failCalls refuses one method of one connection so many times, and changes nothing', async () => {
  const { fake, pod } = start();
  fake.failCalls({ method: 'patch', status: 429, retryAfterMs: 2000, times: 2 });
  await fake.list(query);
  await claim(fake.connect(), fake.pods()[1]!);
  await expect(claim(fake, pod)).rejects.toMatchObject({ status: 429, retryAfterMs: 2000 });
  await expect(claim(fake, pod)).rejects.toThrow('Could not patch pods in namespace test: HTTP 429.');
  await claim(fake, pod);
  expect(fake.calls.map(({ status }) => status)).toEqual([200, 429, 429, 200]);
});

test('a fault without a count lasts until it is lifted', async () => {
  const { fake } = start();
  const lift = fake.failCalls();
  await expect(fake.list(query)).rejects.toMatchObject({ status: 500 });
  expect((await follow(fake)).outcome).toMatchObject({ status: 500 });
  lift();
  expect((await fake.list(query)).pods).toHaveLength(3);
});

test('a write whose reply is lost has landed, and reads are spared', async () => {
  const { fake, pod } = start();
  fake.loseReplies();
  await expect(claim(fake, pod)).rejects.toEqual(noReply);
  expect((await fake.get(pod.metadata))?.metadata.labels?.status).toBe('busy');
});

test('a write that lands late meets its guard only then', async () => {
  const { fake } = start();
  const [won, lost] = fake.pods();
  fake.loseReplies({ landsAfterMs: 1000 });
  for (const pod of [won!, lost!]) await expect(claim(fake, pod)).rejects.toEqual(noReply);
  fake.editPod(lost!.metadata.name, { annotations: { moved: 'yes' } });
  expect(fake.pods('status=busy')).toEqual([]);
  vi.advanceTimersByTime(1000);
  expect(fake.pods('status=busy').map(({ metadata }) => metadata.name)).toEqual([won!.metadata.name]);
});

test('a delayed write lands although its caller has aborted', async () => {
  const { fake, pod } = start();
  fake.delayCalls({ delayMs: 1000 });
  const controller = new AbortController();
  const call = claim(fake, pod, controller.signal);
  controller.abort('enough');
  await expect(call).rejects.toBe('enough');
  expect(fake.pods('status=busy')).toHaveLength(0);
  vi.advanceTimersByTime(1000);
  expect(fake.pods('status=busy')).toHaveLength(1);
});

test('a watch that is aborted while it is delayed never opens', async () => {
  const { fake, pod } = start();
  fake.delayCalls({ delayMs: 1000 });
  const controller = new AbortController();
  const watch = fake.watch(query, pod.metadata.resourceVersion, controller.signal);
  const first = watch[Symbol.asyncIterator]().next();
  controller.abort('enough');
  await expect(first).rejects.toBe('enough');
  vi.advanceTimersByTime(1000);
  expect([fake.openWatches, vi.getTimerCount()]).toEqual([0, 0]);
});

test('a lagging watch delivers each event late, and catches up when the lag is lifted', async () => {
  const { fake, name } = start();
  const watch = await follow(fake);
  const lift = fake.lagWatches(1000);
  fake.setReady(name, false);
  await vi.advanceTimersByTimeAsync(999);
  fake.setReady(name, true);
  expect(watch.events).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(1);
  expect(watch.events).toHaveLength(2);
  lift();
  await vi.advanceTimersByTimeAsync(0);
  expect(watch.events).toHaveLength(3);
});

test('a silenced watch stays open without even bookmarks, while a new one works', async () => {
  const { fake, name } = start();
  const silent = await follow(fake);
  const lift = fake.silenceWatches();
  const fresh = await follow(fake);
  fake.setReady(name, false);
  await vi.advanceTimersByTimeAsync(60_000);
  expect([silent.types(), silent.outcome]).toEqual([['BOOKMARK'], 'open']);
  expect(fresh.types()).toEqual(['BOOKMARK', 'MODIFIED', 'BOOKMARK']);
  lift();
  await vi.advanceTimersByTimeAsync(0);
  expect(silent.events).toEqual(fresh.events);
});

test.each([
  ['breakWatches', noReply],
  ['endWatches', 'ended'],
] as const)('%s closes the open watches and leaves no timer', async (fault, outcome) => {
  const { fake } = start();
  const watch = await follow(fake);
  expect(fake.openWatches).toBe(1);
  fake[fault]();
  await vi.advanceTimersByTimeAsync(0);
  expect([watch.outcome, fake.openWatches, vi.getTimerCount()]).toEqual([outcome, 0, 0]);
});

test('after expireHistory only a fresh list gives a version to watch from', async () => {
  const { fake } = start();
  const from = (await fake.list(query)).resourceVersion;
  fake.expireHistory();
  expect((await follow(fake, { from })).outcome).toMatchObject({ status: 410 });
  expect((await follow(fake)).outcome).toBe('open');
});

test('an outage cuts off one connection, whose writes never land', async () => {
  const { fake, pod } = start();
  const [watch, others] = [await follow(fake), await follow(fake.connect())];
  const lift = fake.outage();
  await expect(claim(fake, pod)).rejects.toEqual(noReply);
  lift();
  await vi.advanceTimersByTimeAsync(600_000);
  expect([watch.outcome, others.outcome]).toEqual([noReply, 'open']);
  expect((await claim(fake, pod)).metadata.labels?.status).toBe('busy');
});

test('close fails the calls and watches of every connection and leaves no timer', async () => {
  const { fake, pod } = start({ startupMs: 1000 });
  const other = fake.connect();
  const watch = await follow(other);
  await claim(fake, pod);
  other.delayCalls({ delayMs: 5000 });
  const call = other.list(query);
  fake.close();
  await expect(call).rejects.toThrow(/closed/);
  await expect(fake.list(query)).rejects.toThrow(/closed/);
  expect([watch.outcome, vi.getTimerCount()]).toEqual([noReply, 0]);
});

test('closing a connection leaves the cluster running', async () => {
  const { fake, pod } = start({ startupMs: 1000 });
  await claim(fake, pod);
  fake.connect().close();
  expect(vi.getTimerCount()).toBe(1);
  expect((await fake.list(query)).pods).toHaveLength(4);
});
