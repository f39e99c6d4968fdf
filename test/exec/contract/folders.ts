import { Readable } from 'node:stream';
import { expect } from 'vitest';
import { mkdir, readdir, readFile, rename, rm, stat, unpack, writeFile } from '../../../src/exec/index.js';
import { archiveOf } from '../archives.js';
import { failsWith, ODD_NAMES, type Subject } from './subject.js';

export function folders({ test, open }: Subject) {
  const LINKS = [
    { name: 'real/file', data: 'abc' },
    { name: 'to-folder', type: 'symlink', linkname: 'real' },
    { name: 'to-file', type: 'symlink', linkname: 'real/file' },
    { name: 'to-nothing', type: 'symlink', linkname: 'absent' },
  ] as const;

  test('stat gives the type, size, mode and time, and follows links', async () => {
    const { pod, dir } = await open();
    await unpack(pod, dir, await archiveOf([...LINKS, { name: 'old', mode: 0o751, mtime: new Date(1e12) }]));
    expect(await stat(pod, `${dir}/old`)).toEqual({
      type: 'file',
      size: 0,
      mode: 0o751,
      mtime: new Date(1e12),
    });
    expect(await stat(pod, `${dir}/to-file`)).toMatchObject({ type: 'file', size: 3, mode: 0o644 });
    expect(await stat(pod, `${dir}/to-folder`)).toMatchObject({ type: 'directory', mode: 0o755 });
    for (const name of ['absent', 'to-nothing', 'absent/deeper'])
      await failsWith(stat(pod, `${dir}/${name}`), 'not-found');
  });

  test('readdir gives each name and its own type, in order', async () => {
    const { pod, dir } = await open();
    expect(await readdir(pod, dir)).toEqual([]);
    await unpack(pod, dir, await archiveOf(LINKS));
    expect(await readdir(pod, `${dir}/`)).toEqual([
      { name: 'real', type: 'directory' },
      ...['to-file', 'to-folder', 'to-nothing'].map((name) => ({ name, type: 'symlink' })),
    ]);
    expect(await readdir(pod, `${dir}/to-folder`)).toEqual([{ name: 'file', type: 'file' }]);
    await failsWith(readdir(pod, `${dir}/absent`), 'not-found');
    await failsWith(readdir(pod, `${dir}/real/file`), 'not-a-directory');
  });

  test('odd names are made, listed, moved and removed', async () => {
    const { pod, dir } = await open();
    for (const name of ODD_NAMES) {
      await mkdir(pod, `${dir}/${name}`);
      await writeFile(pod, `${dir}/${name}/file`, name);
      await rename(pod, `${dir}/${name}/file`, `${dir}/${name}/${name}`);
      expect(await stat(pod, `${dir}/${name}/${name}`)).toMatchObject({ size: Buffer.byteLength(name) });
      expect(await readdir(pod, `${dir}/${name}`)).toEqual([{ name, type: 'file' }]);
    }
    const left = [...ODD_NAMES].sort();
    while (left.length > 0) {
      expect((await readdir(pod, dir)).map(({ name }) => name)).toEqual(left);
      await rm(pod, `${dir}/${left.shift()}`, { recursive: true });
    }
    expect(await readdir(pod, dir)).toEqual([]);
  });

  test('mkdir makes parents, accepts a folder, and refuses a file', async () => {
    const { pod, dir } = await open();
    for (let round = 0; round < 2; round++) await mkdir(pod, `${dir}/a/b/c`);
    expect(await readdir(pod, `${dir}/a/b`)).toEqual([{ name: 'c', type: 'directory' }]);
    await writeFile(pod, `${dir}/file`, '');
    for (const name of ['file', 'file/below'])
      await failsWith(mkdir(pod, `${dir}/${name}`), 'not-a-directory');
  });

  test('rm needs recursive for a folder and force for nothing, and removes a link and not its target', async () => {
    const { pod, dir } = await open();
    await unpack(pod, dir, await archiveOf(LINKS));
    await failsWith(rm(pod, `${dir}/real`), 'not-a-file');
    await failsWith(rm(pod, `${dir}/absent`, { recursive: true }), 'not-found');
    await rm(pod, `${dir}/absent/deeper`, { force: true });
    for (const name of ['to-folder/', 'to-file', 'to-nothing'])
      await rm(pod, `${dir}/${name}`, { recursive: true });
    expect(await readFile(pod, `${dir}/real/file`, { encoding: 'utf8' })).toBe('abc');
    await rm(pod, `${dir}/real/file`);
    expect(await readdir(pod, dir)).toEqual([{ name: 'real', type: 'directory' }]);
  });

  test('rename replaces only its like, and never moves into a folder', async () => {
    const { pod, dir } = await open();
    await unpack(
      pod,
      dir,
      await archiveOf([...LINKS, { name: 'empty/' }, { name: 'full/x' }, { name: 'new', data: 'new' }]),
    );
    const move = (from: string, to: string) => rename(pod, `${dir}/${from}`, `${dir}/${to}`);
    await failsWith(move('absent', 'x'), 'not-found');
    await failsWith(move('new', 'absent/x'), 'not-found');
    await failsWith(move('new', 'empty'), 'not-a-file');
    await failsWith(move('real', 'new'), 'not-a-directory');
    await failsWith(move('real', 'full'), 'not-empty');
    await failsWith(move('real', 'real/inside'), 'failed');
    await move('new', 'new');
    await move('to-folder', './to-folder');
    await move('new', 'to-folder');
    await move('real', 'empty');
    await move('to-folder', 'full/x');
    expect((await readdir(pod, dir)).map(({ name }) => name)).toEqual([
      'empty',
      'full',
      'to-file',
      'to-nothing',
    ]);
    expect(await readdir(pod, `${dir}/empty`)).toEqual([{ name: 'file', type: 'file' }]);
    expect(await readFile(pod, `${dir}/full/x`, { encoding: 'utf8' })).toBe('new');
  });

  test('a write in place takes bytes and streams, and keeps or sets the mode', async () => {
    const { pod, dir } = await open();
    const path = `${dir}/a/file`;
    await writeFile(pod, path, 'a longer text', { inPlace: true, mode: 0o640 });
    await writeFile(pod, path, Readable.from(['tw', 'o']), { inPlace: true });
    expect(await readFile(pod, path, { encoding: 'utf8' })).toBe('two');
    const failing = new Readable({
      read: () => void setTimeout(() => failing.destroy(new Error('No source.')), 200),
    });
    await expect(writeFile(pod, path, failing, { inPlace: true })).rejects.toThrow('No source.');
    expect(await stat(pod, path)).toMatchObject({ size: 3 });
    await writeFile(pod, path, '', { inPlace: true });
    expect(await stat(pod, path)).toMatchObject({ size: 0, mode: 0o640 });
    await failsWith(writeFile(pod, `${dir}/a`, 'x', { inPlace: true }), 'not-a-file');
  });
}
