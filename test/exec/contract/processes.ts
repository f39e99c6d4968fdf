import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { expect } from 'vitest';
import {
  listProcesses,
  processOutput,
  startProcess,
  stopProcess,
  waitForPort,
  waitForProcess,
  writeFile,
  type PodTarget,
} from '../../../src/exec/index.js';
import {
  cat,
  cleansUp,
  exits,
  floods,
  listens,
  sleeps,
  stubborn,
  surroundings,
  waitsForFile,
} from './programs.js';
import { eventually, failsWith, listenTo, type Subject } from './subject.js';

const MiB = 2 ** 20;
const logOf = (pod: PodTarget, name: string, offset?: number) => text(processOutput(pod, name, { offset }));
const isUp = (pod: PodTarget, name: string) =>
  eventually(async () => expect(await logOf(pod, name)).toBe('up\n'));

export function processes({ test, open, lacks = [] }: Subject) {
  test('a process is listed, followed and waited for, and its log stays', async () => {
    const { pod, dir } = await open();
    expect(await listProcesses(pod)).toEqual([]);
    const before = new Date();
    await startProcess(pod, 'dev.1', waitsForFile(`${dir}/go`));
    const [listed] = await listProcesses(pod);
    expect(listed).toEqual({
      name: 'dev.1',
      running: true,
      exitCode: undefined,
      startedAt: expect.any(Date),
    });
    expect(listed!.startedAt >= before && listed!.startedAt <= new Date()).toBe(true);
    const [stream, exitCode] = [processOutput(pod, 'dev.1', { follow: true }), waitForProcess(pod, 'dev.1')];
    const [followed, ended] = [listenTo(stream), once(stream, 'end')];
    await followed.sees('one\n');
    expect(await logOf(pod, 'dev.1')).toBe('one\n');
    await writeFile(pod, `${dir}/go`, '');
    await ended;
    expect([followed.text, await exitCode]).toEqual(['one\ntwo\n', 6]);
    expect(await listProcesses(pod)).toEqual([{ ...listed, running: false, exitCode: 6 }]);
    expect(await Promise.all([0, 5, 8, 99].map((at) => logOf(pod, 'dev.1', at)))).toEqual([
      'one\ntwo\n',
      'wo\n',
      '',
      '',
    ]);
    expect([await waitForProcess(pod, 'dev.1'), await stopProcess(pod, 'dev.1')]).toEqual([6, 6]);
  });

  test('a process has env and cwd, no input, and one log for both outputs', async () => {
    const { pod, dir } = await open();
    await startProcess(pod, 'c', surroundings('*'), { cwd: dir, env: { WORD: 'a\nb' } });
    await startProcess(pod, 'b', exits('255'));
    await startProcess(pod, 'a', cat());
    const logs = await Promise.all(
      ['a', 'b', 'c'].map((name) => text(processOutput(pod, name, { follow: true }))),
    );
    expect(logs).toEqual(['', 'out\nerr\n', `${dir} a\nb *\n`]);
    expect((await listProcesses(pod)).map(({ name, exitCode }) => [name, exitCode])).toEqual([
      ['a', 0],
      ['b', 255],
      ['c', 0],
    ]);
  });

  test('a name is refused while it is running, and starts afresh afterwards', async () => {
    const { pod } = await open();
    const starts = await Promise.allSettled([1, 2, 3, 4].map(() => startProcess(pod, 'web', sleeps())));
    const reasons = starts.map((each) => (each.status === 'rejected' ? each.reason.reason : 'started'));
    expect(reasons.sort()).toEqual(['already-running', 'already-running', 'already-running', 'started']);
    await isUp(pod, 'web');
    expect(await stopProcess(pod, 'web')).toBe(143);
    for (const exitCode of [1, 2, 3]) {
      await startProcess(pod, 'web', exits(String(exitCode)));
      expect([await waitForProcess(pod, 'web'), await logOf(pod, 'web')]).toEqual([exitCode, 'out\nerr\n']);
    }
    expect(await listProcesses(pod)).toHaveLength(1);
  });

  test('stopping is SIGTERM, with the last words kept, and then SIGKILL', async () => {
    const { pod } = await open();
    await startProcess(pod, 'polite', cleansUp());
    await startProcess(pod, 'stubborn', stubborn());
    for (const name of ['polite', 'stubborn']) await isUp(pod, name);
    expect([await stopProcess(pod, 'polite'), await logOf(pod, 'polite')]).toEqual([5, 'up\nbye\n']);
    expect(await stopProcess(pod, 'stubborn', { graceMs: 100 })).toBe(137);
  });

  test('timeoutMs stops a process, and that of a wait does not', async () => {
    const { pod } = await open();
    await startProcess(pod, 'endless', sleeps());
    await startProcess(pod, 'limited', sleeps(), { timeoutMs: 300 });
    await failsWith(waitForProcess(pod, 'endless', { timeoutMs: 200 }), 'timeout');
    await failsWith(text(processOutput(pod, 'endless', { follow: true, timeoutMs: 200 })), 'timeout');
    expect(await waitForProcess(pod, 'limited')).toBe(143);
    expect((await listProcesses(pod)).map(({ running }) => running)).toEqual([true, false]);
  });

  test('a name that no process has is an error', async () => {
    const { pod } = await open();
    const calls = [
      waitForProcess(pod, 'x'),
      stopProcess(pod, 'x'),
      logOf(pod, 'x'),
      text(processOutput(pod, 'x', { follow: true })),
    ];
    await Promise.all(calls.map((call) => failsWith(call, 'not-found')));
  });

  test('a log keeps its last 4 to 10 MiB, and says where it starts', async () => {
    const { pod } = await open();
    await startProcess(pod, 'loud', floods(String(30 * MiB)));
    await waitForProcess(pod, 'loud');
    const stream = processOutput(pod, 'loud');
    const { length } = await buffer(stream);
    expect(length).toBeGreaterThanOrEqual(4 * MiB);
    expect(length).toBeLessThanOrEqual(10 * MiB);
    expect(stream.startOffset).toBe(30 * MiB - length);
    await failsWith(logOf(pod, 'loud', 0), 'overrun');
    expect(await logOf(pod, 'loud', 30 * MiB - 2)).toBe('\0\0');
  });

  test('waitForPort waits for as long as nothing listens', async () => {
    const { pod } = await open();
    await failsWith(waitForPort(pod, 18_474, { timeoutMs: 300 }), 'timeout');
  });

  if (lacks.includes('busybox')) return;

  test('waitForPort finds a server that listens on localhost', async () => {
    const { pod } = await open();
    const listening = waitForPort(pod, 18_475);
    await startProcess(pod, 'web', listens('18475'));
    await listening;
    await stopProcess(pod, 'web');
    await failsWith(waitForPort(pod, 18_475, { timeoutMs: 300 }), 'timeout');
  });
}
