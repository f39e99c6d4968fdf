// The adapter's own rules, on the fake. test/cluster/adapters runs it under the framework, on a real pod.
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { aiSdkSandbox } from '../../src/adapters/ai-sdk/index.js';
import { PoolSessions } from '../../src/index.js';
import { endless, hold } from '../exec/fixture.js';

const files = { '/work/lines.txt': 'a\r\nb\r\nc\n', '/work/empty': '', '/work/sub/latin': Buffer.of(0xe9) };

describe('run', () => {
  test('gives the line to sh, with the folder and the variables of the sandbox and of the call', async () => {
    const { lease } = await hold(
      ({ argv, cwd, env }) => ({ stdout: JSON.stringify({ argv, cwd, env }), exitCode: 3 }),
      { files },
    );
    const { run } = aiSdkSandbox(lease, { cwd: '/work', env: { A: '1', B: '1' } });
    const { stdout, ...rest } = await run({ command: 'echo "$A"', workingDirectory: 'sub', env: { B: '2' } });
    expect(rest).toEqual({ exitCode: 3, stderr: '' });
    expect(JSON.parse(stdout)).toEqual({
      argv: ['sh', '-c', 'echo "$A"'],
      cwd: '/work/sub',
      env: { A: '1', B: '2' },
    });
  });

  test('keeps `maxOutputLength` code units, cuts no character in two, and gives the whole lengths', async () => {
    const { lease } = await hold(() => ({ stdout: 'é€😀😀', stderr: 'no' }));
    expect(await aiSdkSandbox(lease).run({ command: 'x', maxOutputLength: 5 })).toEqual({
      ...{ exitCode: 0, stdout: 'é€😀', stdoutLength: 6, stderr: 'no', stderrLength: 2 },
    });
  });

  test('truncates long output by itself, and says so', async () => {
    const { lease } = await hold(() => ({ stdout: 'a'.repeat(2 ** 20 + 1) }));
    const { stdout, stdoutLength, stderr } = await aiSdkSandbox(lease).run({ command: 'x' });
    expect([stdout.length, stdoutLength, stderr]).toEqual([
      2 ** 20,
      2 ** 20 + 1,
      expect.stringContaining('truncated'),
    ]);
  });

  test.each(['timeoutMs', 'a signal that times out'])(
    'gives the output so far and the code 124 after %s',
    async (how) => {
      let signal: AbortSignal | undefined;
      const { lease } = await hold(undefined, {
        spawn: (process) => new Promise(() => ((signal = process.signal), process.stdout.write('so far'))),
      });
      vi.useFakeTimers();
      const caller = new AbortController();
      const result = aiSdkSandbox(lease).run({ command: 'x', abortSignal: caller.signal });
      await vi.advanceTimersByTimeAsync(299_000);
      expect(signal?.aborted).toBe(false);
      if (how !== 'timeoutMs') caller.abort(new DOMException('Late.', 'TimeoutError'));
      await vi.advanceTimersByTimeAsync(2000);
      expect(await result).toEqual({
        exitCode: 124,
        stdout: 'so far',
        stderr: expect.stringContaining('timed out'),
      });
      expect(signal?.aborted).toBe(true);
    },
  );

  test('keeps its word of a time-out when the output is cut', async () => {
    const { lease } = await hold(undefined, {
      spawn: (process) => new Promise(() => process.stderr.write('e'.repeat(500))),
    });
    vi.useFakeTimers();
    const result = aiSdkSandbox(lease).run({ command: 'x', maxOutputLength: 400 });
    await vi.advanceTimersByTimeAsync(301_000);
    const { stderr } = await result;
    expect([stderr, stderr.length]).toEqual([
      expect.stringMatching(/^e+\n\[The command timed out.*\]\n$/),
      400,
    ]);
  });

  test('rejects if its signal times out before there is a pod', async () => {
    const { pool } = await hold();
    const caller = new AbortController();
    const box = aiSdkSandbox(new PoolSessions(pool).for('ann'));
    const result = box.run({ command: 'x', abortSignal: caller.signal });
    caller.abort(new DOMException('Late.', 'TimeoutError'));
    await expect(result).rejects.toThrow('Late.');
  });

  test.each(['an abort', 'the loss of the pod'])('rejects after %s', async (how) => {
    const { handler, running } = endless();
    const { lease, ops } = await hold(handler);
    const caller = new AbortController();
    const result = aiSdkSandbox(lease).run({ command: 'x', abortSignal: caller.signal });
    await running;
    if (how === 'an abort') caller.abort(new Error('Stop.'));
    else ops.evict(lease.name);
    await expect(result).rejects.toThrow(how === 'an abort' ? 'Stop.' : 'evicted');
  });

  test.each([{ command: 'a\0b' }, { command: 'a'.repeat(200_000) }])(
    'tells the model of its own mistake (%#)',
    async (request) => {
      const { lease } = await hold(() => ({}));
      expect(await aiSdkSandbox(lease).run(request)).toMatchObject({
        exitCode: 126,
        stderr: expect.stringContaining('was not run'),
      });
    },
  );
});

describe('spawn', () => {
  test('has an input only if asked, and streams both ways', async () => {
    const { lease } = await hold(({ stdin }) => ({ stdout: `got ${stdin}` }));
    const { spawn } = aiSdkSandbox(lease);
    const closed = await spawn({ command: 'cat' });
    expect(['stdin' in closed, await text(closed.stdout), await closed.wait()]).toEqual([
      false,
      'got ',
      { exitCode: 0 },
    ]);
    const open = await spawn({ command: 'cat', stdin: true });
    await new Blob(['hello']).stream().pipeTo(open.stdin);
    expect(await text(open.stdout)).toBe('got hello');
  });

  test('runs on to its end when its output is cancelled', async () => {
    const { lease } = await hold(() => ({ stdout: Buffer.alloc(4_000_000), exitCode: 7 }));
    const child = await aiSdkSandbox(lease).spawn({ command: 'x' });
    await child.stdout.cancel();
    expect(await child.wait()).toEqual({ exitCode: 7 });
  });

  test('can be killed twice, and its wait rejects with the reason of an abort', async () => {
    const { lease } = await hold(() => new Promise(() => {}));
    const { spawn } = aiSdkSandbox(lease);
    const killed = await spawn({ command: 'x' });
    await killed.kill().then(killed.kill);
    expect(await killed.wait()).toEqual({ exitCode: 143 });
    const caller = new AbortController();
    const aborted = await spawn({ command: 'x', abortSignal: caller.signal });
    caller.abort('why');
    await expect(aborted.wait()).rejects.toBe('why');
  });
});

describe('files', () => {
  const open = async () => aiSdkSandbox((await hold(undefined, { files })).lease, { cwd: '/work/' });

  test('what is missing is null, or false', async () => {
    const { readFile, readBinaryFile, readTextFile, stat, listDirectory, deleteFile } = await open();
    const calls = [readFile, readBinaryFile, readTextFile, stat, listDirectory, deleteFile];
    expect(await Promise.all(calls.map((call) => call({ path: 'no/such' })))).toEqual([
      null,
      null,
      null,
      null,
      null,
      false,
    ]);
  });

  test('a folder is not taken for a file, nor a file for a folder', async () => {
    const box = await open();
    await expect(box.readFile({ path: 'sub' })).rejects.toMatchObject({ reason: 'not-a-file' });
    await expect(box.deleteFile({ path: 'sub' })).rejects.toMatchObject({ reason: 'not-a-file' });
    await expect(box.writeTextFile({ path: 'sub', content: '' })).rejects.toMatchObject({
      reason: 'not-a-file',
    });
    await expect(box.listDirectory({ path: 'empty' })).rejects.toMatchObject({ reason: 'not-a-directory' });
  });

  test('each way of writing is read back by each way of reading, under a relative and an absolute path', async () => {
    const box = await open();
    await box.writeFile({ path: 'new/a', content: new Blob(['é']).stream() });
    await box.writeBinaryFile({ path: '/work/new/b', content: Uint8Array.of(0xc3, 0xa9) });
    await box.writeTextFile({ path: 'new/c', content: 'Ã©', encoding: 'latin1' });
    for (const path of ['/work/new/a', 'new/b', './new/c']) {
      expect(await box.readTextFile({ path })).toBe('é');
      expect(await box.readBinaryFile({ path })).toEqual(Uint8Array.of(0xc3, 0xa9));
      expect(await text((await box.readFile({ path }))!)).toBe('é');
      expect(await box.stat({ path })).toEqual({ type: 'file', size: 2 });
    }
    expect(await box.deleteFile({ path: 'new/b' })).toBe(true);
    expect(await box.listDirectory({ path: 'new' })).toEqual(
      ['a', 'c'].map((name) => ({ name, type: 'file' })),
    );
    expect(await buffer((await box.readFile({ path: 'empty' }))!)).toHaveLength(0);
  });

  test.each([
    [{}, 'a\r\nb\r\nc\n'],
    [{ startLine: 2, endLine: 2 }, 'b'],
    [{ endLine: 2 }, 'a\r\nb'],
    [{ startLine: 3, endLine: 99 }, 'c\n'],
    [{ startLine: 99 }, ''],
  ])('the lines %j are %j', async (range, lines) => {
    expect(await (await open()).readTextFile({ path: 'lines.txt', ...range })).toBe(lines);
  });
});

test('on a handle it claims nothing until it is used, and every call reaches the same pod', async () => {
  const { pool, ops } = await hold();
  const box = aiSdkSandbox(new PoolSessions(pool).for('ann'), { cwd: '/work' });
  expect([ops.pods('status=busy').length, box.description]).toEqual([1, expect.stringContaining('/work')]);
  await box.writeTextFile({ path: 'a', content: 'hi' });
  expect([await box.readTextFile({ path: 'a' }), ops.pods('status=busy').length]).toEqual(['hi', 2]);
});

test.each([{ dir: '/' }, { cwd: '' }, { env: { A: 1 } }, { timeoutMs: 0 }, { description: 1 }])(
  'the options %j are refused at once',
  async (options) => {
    const { lease } = await hold();
    expect(() => aiSdkSandbox(lease, options as never)).toThrow(Object.keys(options)[0]);
  },
);
