// How many streams a client opens, when it closes them, and what travels in their URLs.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';
import { exec, readFile, writeFile } from '../../src/exec/index.js';
import { pass, track } from '../pool/world.js';
import { MINUTE, settle } from '../sessions/world.js';
import { start } from './counted-streams.js';

test("a session's calls share one stream, which does not keep the process alive", async () => {
  const { sessions, streams } = await start();
  await settle(sessions.use('ann', (session) => writeFile(session, 'a', 'a')));
  await settle(sessions.use('ann', (session) => readFile(session, 'a')));
  await settle(sessions.use('ann', (session) => exec(session, ['x'], { stdin: 'small' })));
  expect(streams.all).toMatchObject([{ unref: true }]);
});

test('with reuseShells off, each call has a stream whose URL shows it', async () => {
  const { acquire, streams } = await start({ reuseShells: false });
  const lease = await acquire();
  await settle(writeFile(lease, '/a', 'a'));
  await settle(readFile(lease, '/a'));
  await settle(exec(lease, ['ls', '-l'], { cwd: '/app' }));
  expect(streams.all.map(({ argv }) => argv.slice(4))).toEqual([
    ['write', '/a'],
    ['read', '/a'],
    ['run', '/app', 'ls', '-l'],
  ]);
  expect(streams.open.size).toBe(0);
});

test.each([true, false])('no variable travels in a URL, with reuseShells: %s', async (reuseShells) => {
  const { acquire, streams } = await start({ reuseShells });
  await settle(exec(await acquire(), ['x'], { env: { TOKEN: 'secret', PATH: '/secret' } }));
  expect(streams.all.map(({ argv }) => argv.join().includes('secret'))).toEqual([false]);
});

test('a stream of input takes a stream of its own, and leaves the idle shell alone', async () => {
  const { acquire, streams } = await start();
  const lease = await acquire();
  await settle(exec(lease, ['x']));
  await settle(writeFile(lease, 'a', new Blob(['a']).stream()));
  await settle(exec(lease, ['x']));
  expect([streams.all.length, [...streams.open]]).toEqual([2, [streams.all[0]]]);
});

test.each([true, false])('300 writes queue and succeed, with reuseShells: %s', async (reuseShells) => {
  const { acquire, streams } = await start({ reuseShells });
  const lease = await acquire();
  await settle(Promise.all(Array.from({ length: 300 }, (_, at) => writeFile(lease, `${at}`, `${at}`))));
  expect(String(await settle(readFile(lease, '299')))).toBe('299');
  expect(streams.mostOpening).toBe(4);
  expect(streams.open.size).toBeLessThanOrEqual(8);
  if (reuseShells) expect(streams.all.length).toBeLessThan(30);
});

test('any number of commands run at once, and one more stream stops those that end together', async () => {
  const { acquire, streams, running } = await start();
  const [lease, stop] = [await acquire(), new AbortController()];
  const calls = Array.from({ length: 100 }, () => track(exec(lease, ['hang'], { signal: stop.signal })));
  await pass(1000);
  expect(running.size).toBe(100);
  stop.abort('enough');
  await pass(100);
  expect([...new Set(calls.map(({ error }) => error))]).toEqual(['enough']);
  expect([[...running].every(({ aborted }) => aborted), streams.all.length]).toEqual([true, 101]);
});

test('a call waits for a shell within its own timeout, and is then never sent', async () => {
  const { acquire, ops, streams } = await start();
  const lease = await acquire();
  ops.delayCalls({ method: 'exec', delayMs: 1000 });
  const first = Array.from({ length: 4 }, () => exec(lease, ['x']));
  const queued = track(exec(lease, ['x'], { timeoutMs: 500 }));
  await pass(500);
  expect(queued.error).toMatchObject({
    reason: 'timeout',
    message: expect.not.stringContaining('may still'),
  });
  await settle(Promise.all(first));
  expect(streams.all).toHaveLength(4);
});

test('a pod keeps at most 8 idle shells, for 30 s', async () => {
  const { acquire, streams } = await start();
  const lease = await acquire();
  const listened = new Promise((resolve) => setTimeout(resolve, 500));
  await settle(
    Promise.all(Array.from({ length: 20 }, () => exec(lease, ['x'], { onStdout: () => listened }))),
  );
  expect([streams.all.length, streams.open.size]).toEqual([20, 8]);
  await pass(29_000);
  await settle(exec(lease, ['x']));
  await pass(2_000);
  expect(streams.open.size).toBe(1);
  await pass(30_000);
  expect(streams.open.size).toBe(0);
});

test.each(['release', 'discard', 'evict', 'end', 'close'] as const)(
  'idle shells close at once on %s',
  async (how) => {
    const { acquire, cluster, sessions, streams } = await start();
    const lease = how === 'end' || how === 'close' ? undefined : await acquire();
    await settle(lease ? exec(lease, ['x']) : sessions.use('ann', (session) => exec(session, ['x'])));
    expect(streams.open.size).toBe(1);
    if (how === 'end') track(sessions.end('ann'));
    else if (how === 'close') track(sessions.close());
    else if (how === 'evict') cluster.evict(lease!.name);
    else track(lease![how]());
    await pass(50);
    expect(streams.open.size).toBe(0);
  },
);

test('an idle shell that was cut, or whose node is lost, costs a new stream and never a second run', async () => {
  const { acquire, ops, cluster, streams } = await start();
  const lease = await acquire();
  await settle(exec(lease, ['x']));
  ops.outage()();
  expect((await settle(exec(lease, ['x']))).stdout).toBe('ok');
  cluster.loseNode(lease.name);
  await expect(settle(exec(lease, ['x']))).rejects.toMatchObject({ reason: 'refused' });
  expect(streams.all).toHaveLength(3);
});

test('a client that has run a command opens a shell in each standby pod, for a lease or a session', async () => {
  const { acquire, pool, sessions, streams } = await start({ standby: 2 }, 6);
  await pass(1000);
  expect(streams.all).toHaveLength(0);
  await settle(pool.use((lease) => exec(lease, ['x'])));
  await pass(5 * MINUTE);
  expect(streams.open.size).toBe(2);

  const ahead = [...streams.open];
  const outputs = ahead.map((request) => vi.spyOn(request, 'onOutput'));
  await settle(exec(await acquire(), ['x']));
  await settle(sessions.use('ann', (session) => exec(session, ['x'])));
  expect(outputs.map(({ mock }) => mock.calls.some(([, data]) => String(data) === 'ok'))).toEqual([
    true,
    true,
  ]);
  await pass(MINUTE);
  expect([streams.open.size, ahead.some((request) => streams.open.has(request))]).toEqual([2, false]);
});

test("with exitOnIdle, a standby pod's shell is closed like any other", async () => {
  const { pool, streams } = await start({ standby: 1, exitOnIdle: true });
  await settle(pool.use((lease) => exec(lease, ['x'])));
  await pass(5_000);
  expect(streams.open.size).toBe(1);
  await pass(30_000);
  expect(streams.open.size).toBe(0);
});

test("a listener runs in its own caller's async context, and not in that of the call that opened the shell", async () => {
  const { acquire } = await start();
  const [lease, user, heard] = [await acquire(), new AsyncLocalStorage<string>(), [] as unknown[]];
  for (const name of ['ann', 'bob']) {
    await settle(user.run(name, () => exec(lease, ['x'], { onStdout: () => heard.push(user.getStore()) })));
  }
  expect(heard).toEqual(['ann', 'bob']);
});
