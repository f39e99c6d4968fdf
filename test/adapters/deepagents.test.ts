// The adapter's own rules, on the fake. test/cluster/adapters runs it under the framework, on a real pod.
import { BaseSandbox, isSandboxBackend } from 'deepagents';
import { expect, test, vi } from 'vitest';
import { deepAgentsSandbox } from '../../src/adapters/deepagents/index.js';
import { PoolSessions } from '../../src/index.js';
import { hold } from '../exec/fixture.js';

test('it is a BaseSandbox, which runs for as long as its lease does', async () => {
  const { lease, pool } = await hold();
  const box = deepAgentsSandbox(lease);
  expect([box instanceof BaseSandbox, isSandboxBackend(box), box.id, box.isRunning]).toEqual([
    true,
    true,
    lease.name,
    true,
  ]);
  await lease.discard();
  expect(box.isRunning).toBe(false);
  await expect(box.execute('true')).rejects.toMatchObject({ reason: 'lease-ended' });
  expect(deepAgentsSandbox(new PoolSessions(pool).for('ann'))).toMatchObject({ id: 'ann', isRunning: true });
  expect(() => deepAgentsSandbox(pool as never)).toThrow('a lease or a session');
  expect(() => deepAgentsSandbox(lease, { env: { 'A=B': '' } })).toThrow('env');
});

test('a command’s output holds both of its streams', async () => {
  const { lease } = await hold(({ env }) => ({ stdout: `${env.A}\n`, stderr: 'err\n', exitCode: 2 }));
  const result = await deepAgentsSandbox(lease, { env: { A: 'out' } }).execute('x');
  expect(result).toEqual({ output: 'out\nerr\n', exitCode: 2, truncated: false });
});

test('long output is cut at the end of a line', async () => {
  const { lease } = await hold(() => ({ stdout: 'ab\n'.repeat(400_000) }));
  const { output, truncated } = await deepAgentsSandbox(lease).execute('x');
  expect([output.length, output.endsWith('ab\n'), truncated]).toEqual([2 ** 20 - 1, true, true]);
});

test('one bad file costs no other', async () => {
  const { lease } = await hold(undefined, { files: { '/work/sub/a': '' } });
  const box = deepAgentsSandbox(lease, { cwd: '/work' });
  const content = Uint8Array.of(0, 255);
  const paths = ['sub', 'a\0b', 'new/file'];
  const uploads = await box.uploadFiles(paths.map((path) => [path, content]));
  expect(uploads.map(({ error }) => error)).toEqual(['is_directory', 'invalid_path', null]);
  expect(await box.downloadFiles(['absent', ...paths])).toEqual([
    { path: 'absent', content: null, error: 'file_not_found' },
    { path: 'sub', content: null, error: 'is_directory' },
    { path: 'a\0b', content: null, error: 'invalid_path' },
    { path: 'new/file', content, error: null },
  ]);
});

test('a failure of the pool is an error, and not a file that is missing', async () => {
  const { pool } = await hold();
  const box = deepAgentsSandbox(new PoolSessions(pool).for('ann', { create: false }));
  await expect(box.downloadFiles(['/a'])).rejects.toMatchObject({ code: 'SESSION_NOT_FOUND' });
});

const FILE_TOOLS = {
  ls: (box: BaseSandbox, path: string) => box.ls(path),
  read: (box: BaseSandbox, path: string) => box.read(path),
  grep: (box: BaseSandbox, path: string) => box.grep('a', path),
  glob: (box: BaseSandbox, path: string) => box.glob('*', path),
  delete: (box: BaseSandbox, path: string) => box.delete(path),
};

test.each(Object.entries(FILE_TOOLS))(
  '%s says that it timed out, and not that nothing is there',
  async (_, tool) => {
    const { lease } = await hold(() => new Promise(() => {}));
    vi.useFakeTimers();
    const result = tool(deepAgentsSandbox(lease), '/a.txt');
    await vi.advanceTimersByTimeAsync(301_000);
    expect(await result).toEqual({ error: expect.stringContaining('timed out') });
  },
);

test.each(Object.entries(FILE_TOOLS))('%s finds the framework’s own folders under `cwd`', async (_, tool) => {
  const lines: string[] = [];
  const { lease } = await hold(({ argv }) => (lines.push(argv[2]!), {}));
  await tool(deepAgentsSandbox(lease, { cwd: '/work' }), '/conversation_history/a.md');
  expect(lines.at(-1)).toContain("'/work/.deepagents/conversation_history/a.md'");
});

test.each([
  ['server & echo started', true],
  ['make && test 2>&1', false],
])('a time-out of `%s` tells how to leave a process running: %s', async (command, isTold) => {
  const { lease } = await hold(() => new Promise(() => {}));
  vi.useFakeTimers();
  const result = deepAgentsSandbox(lease).execute(command);
  await vi.advanceTimersByTimeAsync(301_000);
  expect((await result).output.includes('redirect its output')).toBe(isTold);
});

test('grep says when it has not seen all the matches', async () => {
  const { lease } = await hold(() => ({ stdout: '/a.txt:1:a match\n'.repeat(100_000) }));
  expect((await deepAgentsSandbox(lease).grep('a')).truncated).toBe(true);
});
