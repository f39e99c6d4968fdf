// Arguments, handles and garbled replies of the functions for streams, processes and folders, and the fake's own options.
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import * as pods from '../../src/exec/index.js';
import { PoolConfigError, PoolSessions } from '../../src/index.js';
import { localFolder } from './archives.js';
import { answers, cat, runProgram, sleeps, waitsForFile } from './contract/programs.js';
import { eventually, failsWith, listenTo } from './contract/subject.js';
import { hold, holdLiar } from './fixture.js';

type Call = (pod: pods.PodTarget) => unknown;
const tty = { columns: 80, rows: 24 };

test.for<[string, Call]>([
  ['`path`', (pod) => pods.rm(pod, '', { recursive: true, force: true })],
  ...['/', '//', '.', '..', 'a/..', 'a/./'].map((path): [string, Call] => [
    '`path`',
    (pod) => pods.rm(pod, path, { recursive: true }),
  ]),
  ['`recursive`', (pod) => pods.rm(pod, 'a', { recursive: 'no' as never })],
  ['recursive', (pod) => pods.mkdir(pod, 'a', { recursive: true } as never)],
  ['`to`', (pod) => pods.rename(pod, 'a', '')],
  ['`path`', (pod) => pods.stat(pod, 'a\0')],
  ...['', '.', '..', '-a', 'a/b', 'a b', 'é', 'a\n', 'a'.repeat(65)].map((name): [string, Call] => [
    '`name`',
    (pod) => pods.startProcess(pod, name, ['x']),
  ]),
  ['`name`', (pod) => pods.processOutput(pod, '*')],
  ['`offset`', (pod) => pods.processOutput(pod, 'a', { offset: -1 })],
  ['`graceMs`', (pod) => pods.stopProcess(pod, 'a', { graceMs: NaN })],
  ['`port`', (pod) => pods.waitForPort(pod, 65_536)],
  ['`argv`', (pod) => pods.spawn(pod, 'ls' as never)],
  ['`tty.rows`', (pod) => pods.spawn(pod, ['sh'], { tty: { columns: 80, rows: 0 } })],
  ['`tty`', (pod) => pods.spawn(pod, ['sh'], { tty: true as never })],
  ['`exclude`', (pod) => pods.pack(pod, 'a', { exclude: 'x' as never })],
  ['`exclude[0]`', (pod) => pods.pack(pod, 'a', { exclude: ['/a/x'] })],
  ['`archive`', (pod) => pods.unpack(pod, 'a', 'file.tgz' as never)],
  ['`localFolder`', (pod) => pods.copyFrom(pod, 'a', '')],
  ['`maxBytes`', (pod) => pods.copyFrom(pod, 'a', 'b', { maxBytes: -1 })],
  ['`truncate`', (pod) => pods.exec(pod, ['x'], { truncate: 1 as never })],
  ['`container`', (pod) => pods.readdir(pod, 'a', { container: 5 as never })],
])('a bad %s is refused before a handle gets a pod (%#)', async ([option, call]) => {
  const { ops, pool, lease, sent } = await hold();
  for (const pod of [lease, new PoolSessions(pool).for('ann')]) {
    const error = await (async () => call(pod))().catch((caught) => caught);
    expect(error).toBeInstanceOf(PoolConfigError);
    expect((error as Error).message).toContain(option);
  }
  expect([sent(), ops.pods('status=busy').length]).toEqual([0, 1]);
});

test('kill and resize refuse what they cannot do, and a terminal needs the port to have one', async () => {
  const { ops, lease } = await hold(undefined, { spawn: runProgram });
  const child = pods.spawn(lease, sleeps());
  expect(() => child.kill('TERM; id' as never)).toThrow('`signal`');
  expect(() => child.resize(80, 24)).toThrow('Pass `tty`');
  Object.assign(ops, { terminal: undefined });
  await failsWith(pods.spawn(lease, ['sh'], { tty }).exited, 'unsupported');
  await lease.release();
  await failsWith(child.exited, 'lease-ended');
});

describe('with a handle', () => {
  test('each call gets the session, and a stream does so only once it is read', async () => {
    const { ops, pool } = await hold(undefined, { spawn: runProgram });
    const box = new PoolSessions(pool).for('ann');
    const unread = [pods.createReadStream(box, '/a'), pods.pack(box, '/'), pods.processOutput(box, 'job')];
    await failsWith(pods.copyTo(box, `${localFolder()}/absent`, '/'), 'not-found');
    expect(ops.pods('status=busy')).toHaveLength(1);
    await pods.writeFile(box, '/a', 'text');
    expect(await text(unread[0]!)).toBe('text');
    expect(await pods.exec(box, cat(), { stdin: 'in' })).toMatchObject({ stdout: 'in' });
    expect(ops.pods('status=busy')).toHaveLength(2);
  });

  test('timeoutMs starts once the pod is there', async () => {
    const { pool } = await hold();
    vi.useFakeTimers();
    const setUp = () => new Promise<void>((resolve) => setTimeout(resolve, 5_000));
    const listing = pods.readdir(new PoolSessions(pool, { setUp }).for('ann'), '/', { timeoutMs: 1_000 });
    await vi.advanceTimersByTimeAsync(6_000);
    expect(await listing).toEqual([]);
  });

  test('a spawned command holds its call open, and ends with the session', async () => {
    const { pool } = await hold(undefined, { spawn: runProgram });
    const box = new PoolSessions(pool).for('ann');
    const child = pods.spawn(box, answers());
    child.stdin.write('early\n');
    await listenTo(child.stdout.on('error', () => {})).sees('got early');
    await box.end();
    await expect(child.exited).rejects.toMatchObject({ code: 'LEASE_LOST', reason: 'ended' });
  });

  test('the error of a session that cannot be had passes through', async () => {
    const { pool } = await hold();
    const box = new PoolSessions(pool).for('ann', { create: false });
    for (const call of [pods.stat(box, '/'), pods.spawn(box, ['x']).exited, buffer(pods.pack(box, '/'))]) {
      await expect(call).rejects.toMatchObject({ code: 'SESSION_NOT_FOUND' });
    }
  });
});

describe('a reply', () => {
  const CALLS: Record<string, (pod: pods.PodTarget) => Promise<unknown>> = {
    stat: (pod) => pods.stat(pod, 'a'),
    readdir: (pod) => pods.readdir(pod, 'a'),
    listProcesses: (pod) => pods.listProcesses(pod),
    waitForProcess: (pod) => pods.waitForProcess(pod, 'a'),
    stopProcess: (pod) => pods.stopProcess(pod, 'a'),
    processOutput: (pod) => buffer(pods.processOutput(pod, 'a')),
  };

  test.for(Object.keys(CALLS))('to %s that is garbled or endless is an error', async (name) => {
    const { lease, lie } = await holdLiar();
    for (const reply of ['x', '\n', 'f../', 'f/', 'fa', '256\n', '1\n-1\n', '../a 0 1\n', '81a4 NaN 1 x\n']) {
      lie([reply]);
      await failsWith(CALLS[name]!(lease), 'failed');
    }
    lie(['1 0 running\n', ...Array(20).fill(Buffer.alloc(2 ** 20, 'f/'))], { hangs: true });
    await expect(CALLS[name]!(lease)).rejects.toMatchObject({
      reason: expect.stringMatching(/failed|too-large/),
    });
  });

  test('from a log that goes backwards is not passed on', async () => {
    const { lease, lie } = await holdLiar();
    lie(['1 0 running\nagain']);
    const stream = pods.processOutput(lease, 'a', { follow: true });
    const output = listenTo(stream);
    expect([(await once(stream, 'error'))[0].reason, output.text]).toEqual(['failed', 'again']);
  });
});

describe('the fake', () => {
  test('starts each container with its own copy of the seeds, which a test can read and change', async () => {
    const { ops, pool, lease } = await hold(undefined, { files: { '/app/main.py': 'one', '/data/': '' } });
    const other = await pool.acquire();
    ops.files(lease.name).get('/app/main.py')!.write('two');
    ops.files(lease.name).set('/app/lib/new.py', Buffer.from('new'));
    await pods.writeFile(lease, '/data/out', 'out');
    expect(await pods.readdir(lease, '/app')).toEqual([
      { name: 'lib', type: 'directory' },
      { name: 'main.py', type: 'file' },
    ]);
    expect(String(ops.files(lease.name).get('/data/out'))).toBe('out');
    expect([String(await pods.readFile(other, '/app/main.py')), await pods.readdir(other, '/data')]).toEqual([
      'one',
      [],
    ]);
    ops.files(lease.name).delete('/app/main.py');
    await failsWith(pods.stat(lease, '/app/main.py'), 'not-found');
    expect(() => ops.files(lease.name, 'absent')).toThrow('no running container "absent"');
    await expect(hold(undefined, { files: { relative: '' } })).rejects.toThrow('an absolute path');
  });

  test('lets a handler make an empty folder, and remove one with its last file', async () => {
    const { lease } = await hold(({ files }) => {
      files.clear();
      files.set('/made/', Buffer.alloc(0));
    });
    await pods.writeFile(lease, '/out/deep/a', '');
    await pods.mkdir(lease, '/kept');
    await pods.exec(lease, ['x']);
    expect(await pods.readdir(lease, '/')).toEqual(
      ['kept', 'made'].map((name) => ({ name, type: 'directory' })),
    );
  });

  test('runs spawn and processes through an exec handler if it has no other', async () => {
    const { lease } = await hold(({ argv, stdin }) => ({ stdout: `${argv[0]} ${stdin}`, exitCode: 2 }));
    const child = pods.spawn(lease, ['a']);
    child.stdin.end('in');
    await pods.startProcess(lease, 'job', ['b']);
    expect([await text(child.stdout), await pods.waitForProcess(lease, 'job')]).toEqual(['a in', 2]);
    expect(await text(pods.processOutput(lease, 'job'))).toBe('b ');
  });

  test('gives a handler’s error to its caller, or else to the log of its process', async () => {
    const error = new Error('The handler broke.');
    const { lease } = await hold(undefined, { spawn: () => Promise.reject(error) });
    await expect(pods.spawn(lease, ['a']).exited).rejects.toBe(error);
    await pods.startProcess(lease, 'job', ['b']);
    expect(await pods.waitForProcess(lease, 'job')).toBe(1);
    expect(await text(pods.processOutput(lease, 'job'))).toContain('The handler broke.');
  });

  test('kills processes with their pod', async () => {
    const signals: AbortSignal[] = [];
    const { ops, lease } = await hold(undefined, {
      spawn: ({ signal }) => new Promise(() => signals.push(signal)),
    });
    await pods.startProcess(lease, 'job', ['b']);
    const waiting = pods.waitForProcess(lease, 'job');
    ops.fail(lease.name);
    await failsWith(waiting, 'lease-ended');
    expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
  });
});

test('following waits out an API server that fails, and gives up on one that denies it', async () => {
  const { ops, lease, sent } = await hold(undefined, { spawn: runProgram });
  await pods.startProcess(lease, 'job', waitsForFile('/go'));
  const restore = ops.failCalls({ method: 'exec', status: 503 });
  const [before, log] = [sent(), text(pods.processOutput(lease, 'job', { follow: true }))];
  await eventually(() => expect(sent()).toBeGreaterThan(before + 1));
  ops.files(lease.name).set('/go', Buffer.alloc(0));
  restore();
  expect(await log).toBe('one\ntwo\n');
  ops.failCalls({ method: 'exec', status: 403 });
  await failsWith(pods.waitForProcess(lease, 'job'), 'refused');
});
