import { randomBytes } from 'node:crypto';
import { chmodSync, mkdirSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import {
  copyFrom,
  copyTo,
  pack,
  readdir,
  readFile,
  stat,
  unpack,
  writeFile,
} from '../../../src/exec/index.js';
import { archiveOf, localFolder, membersOf, snapshotOf, tarOf } from '../archives.js';
import { failsWith, ODD_NAMES, type Subject } from './subject.js';

function oddTree() {
  const long = `${'d'.repeat(120)}/${'e'.repeat(200)}/${'f'.repeat(255)}`;
  const root = localFolder({
    ...Object.fromEntries(ODD_NAMES.map((name) => [`${name}/${name}`, name])),
    ...{
      [long]: 'long',
      large: randomBytes(300_000),
      nothing: '',
      'bin/run': '#!/bin/sh',
      'closed/é\n/file': 'x',
    },
  });
  mkdirSync(`${root}/empty`, 0o750);
  const links = { 'bin/up': '../large', dangling: 'é/absent', far: long, 'to-folder': 'bin' };
  for (const [path, target] of Object.entries(links)) symlinkSync(target, `${root}/${path}`);
  const modes = { 'bin/run': 0o775, nothing: 0o400, 'closed/é\n': 0o500, closed: 0o555 };
  for (const [path, mode] of Object.entries(modes)) chmodSync(`${root}/${path}`, mode);
  // The time is so close to the next second that rounding would reach it.
  utimesSync(`${root}/large`, 1e9, 1e9 + 0.9998);
  return root;
}

export function trees({ test, open }: Subject) {
  test('a tree comes back identical, also after a trip through an archive', async () => {
    const { pod, dir } = await open();
    const [source, copy, second] = [oddTree(), localFolder(), localFolder()];
    await copyTo(pod, source, `${dir}/-new é/one`);
    expect(await copyFrom(pod, `${dir}/-new é/one`, copy)).toEqual({ skipped: [] });
    expect(snapshotOf(copy)).toEqual(snapshotOf(source));
    await unpack(pod, `${dir}/two`, pack(pod, `${dir}/-new é/one`));
    await copyFrom(pod, `${dir}/two`, `${second}/made/here`);
    expect(snapshotOf(`${second}/made/here`)).toEqual(snapshotOf(source));
  });

  test('an empty folder is an archive too', async () => {
    const { pod, dir } = await open();
    expect(await membersOf(pack(pod, dir))).toEqual(new Map());
    await unpack(pod, `${dir}/a`, await buffer(pack(pod, dir)));
    await copyTo(pod, localFolder(), `${dir}/b`);
    expect(await copyFrom(pod, `${dir}/a`, localFolder())).toEqual({ skipped: [] });
    expect(await readdir(pod, dir)).toEqual(['a', 'b'].map((name) => ({ name, type: 'directory' })));
  });

  test('a tree is merged into what is there, both ways', async () => {
    const { pod, dir } = await open();
    await copyTo(pod, localFolder({ 'a/b/kept': 'old', 'a/b/both': 'old', '.c/both': 'old' }), dir);
    await copyTo(pod, localFolder({ 'a/b/both': 'new', 'a/d/added': 'new', '.c/both': 'new' }), dir);
    const local = localFolder({ 'a/local': 'old', 'a/b/both': 'old' });
    await copyFrom(pod, dir, local);
    const paths = ['a/b/kept', 'a/local', 'a/b/both', '.c/both', 'a/d/added'];
    expect(paths.map((path) => readFileSync(`${local}/${path}`, 'utf8'))).toEqual([
      'old',
      'old',
      'new',
      'new',
      'new',
    ]);
  });

  test('a file in the way of a folder, or the reverse, changes nothing on either side', async () => {
    const { pod, dir } = await open();
    await copyTo(pod, localFolder({ a: 'old', 'in/file': '', 'in/folder/x': '' }), dir);
    const cases = [
      ['in/file/x', 'not-a-directory', 'not-a-file'],
      ['in/folder', 'not-a-file', 'not-a-directory'],
    ] as const;
    for (const [path, goingIn, comingOut] of cases) {
      const local = localFolder({ a: 'new', [path]: '' });
      const before = snapshotOf(local);
      await failsWith(copyTo(pod, local, dir), goingIn);
      await failsWith(copyFrom(pod, dir, local), comingOut);
      expect(snapshotOf(local)).toEqual(before);
    }
    expect(await readFile(pod, `${dir}/a`, { encoding: 'utf8' })).toBe('old');
    expect((await readdir(pod, dir)).map(({ name }) => name)).toEqual(['a', 'in']);
  });

  test('a link that is in the way is replaced by a file, and is not followed for a folder', async () => {
    const { pod, dir } = await open();
    const link = { name: 'link', type: 'symlink', linkname: 'real' } as const;
    await unpack(pod, dir, await archiveOf([{ name: 'real/' }, link]));
    await failsWith(copyTo(pod, localFolder({ 'link/x': '' }), dir), 'not-a-directory');
    await unpack(pod, dir, await archiveOf([link]));
    await copyTo(pod, localFolder({ link: 'abc' }), dir);
    expect(await stat(pod, `${dir}/link`)).toMatchObject({ type: 'file', size: 3 });
    expect(await readdir(pod, `${dir}/real`)).toEqual([]);
  });

  test('a folder that is missing, or is a file, is an error', async () => {
    const { pod, dir } = await open();
    const local = localFolder({ file: '' });
    await writeFile(pod, `${dir}/file`, '');
    for (const [name, reason] of [
      ['absent', 'not-found'],
      ['file', 'not-a-directory'],
    ] as const) {
      await failsWith(buffer(pack(pod, `${dir}/${name}`)), reason);
      await failsWith(copyFrom(pod, `${dir}/${name}`, `${local}/new/folder`), reason);
      await failsWith(copyTo(pod, `${local}/${name}`, `${dir}/new`), reason);
    }
    await failsWith(copyTo(pod, local, `${dir}/file`), 'not-a-directory');
    await failsWith(copyFrom(pod, dir, `${local}/file`), 'not-a-directory');
    expect(Object.keys(snapshotOf(local))).toEqual(['file']);
    expect(await readdir(pod, dir)).toEqual([{ name: 'file', type: 'file' }]);
  });

  test('pack leaves out names at any depth, and paths from the folder', async () => {
    const { pod, dir } = await open();
    const paths = [
      'node_modules/x',
      'a/node_modules/x',
      'build/x',
      'a/build',
      'a/x.log',
      'x.log',
      '-v',
      'b1',
      'b2',
    ];
    await unpack(pod, dir, await archiveOf(paths.map((name) => ({ name }))));
    const members = await membersOf(
      pack(pod, dir, { exclude: ['node_modules/', './build', 'a/*.log', '-v', '?[!1]'] }),
    );
    expect([...members.keys()].sort()).toEqual(['a/', 'a/build', 'b1', 'x.log']);
  });

  test('unpack takes hard links and the names that `tar -C folder .` gives', async () => {
    const { pod, dir } = await open();
    const members = [
      { name: './', mode: 0o500 },
      { name: './a', data: 'first' },
      { name: './a', data: 'same', mode: 0o700 },
      { name: './b', type: 'link', linkname: './a', mode: 0o700 },
      { name: './pipe', type: 'fifo' },
    ] as const;
    await unpack(pod, dir, await archiveOf(members));
    expect(await stat(pod, `${dir}/b`)).toMatchObject({ size: 4, mode: 0o700 });
    const local = localFolder();
    await copyFrom(pod, dir, local);
    expect(snapshotOf(local)).toEqual({
      a: expect.stringMatching(/same$/),
      b: expect.stringMatching(/same$/),
    });
  });

  test('unpack takes an entry that is listed twice, and a hard link to a symbolic link', async () => {
    const { pod, dir } = await open();
    const link = { name: 'link', type: 'symlink', linkname: 'a' } as const;
    const hard = (name: string, linkname: string) => ({ name, linkname, type: 'link' }) as const;
    await unpack(
      pod,
      dir,
      await archiveOf([{ name: 'a', data: 'abc' }, hard('a', 'a'), link, link, hard('twin', 'link')]),
    );
    expect((await readdir(pod, dir)).map(({ type }) => type)).toEqual(['file', 'symlink', 'symlink']);
    expect(await readFile(pod, `${dir}/twin`, { encoding: 'utf8' })).toBe('abc');
  });

  test('pack leaves out temporary files, and takes a pattern that matches nothing', async () => {
    const { pod, dir } = await open();
    for (const name of ['a', '.kube-idle-pool-x/b']) await writeFile(pod, `${dir}/${name}`, '');
    expect([...(await membersOf(pack(pod, dir, { exclude: ['[z-b]'] }))).keys()]).toEqual(['a']);
  });

  test('an archive that is cut, damaged or leads outside changes nothing', async () => {
    const { pod, dir } = await open();
    await writeFile(pod, `${dir}/in/a`, 'old');
    const first = [
      { name: 'a', data: 'new' },
      { name: 'large', data: randomBytes(400_000) },
    ];
    const [tar, whole] = [await tarOf(first), await archiveOf(first)];
    const archives = [
      Buffer.alloc(0),
      tar,
      whole.subarray(0, 300_000),
      whole.subarray(0, -1),
      Buffer.from(whole).fill(7, 350_000, 350_010),
      gzipSync(tar.subarray(0, 300_000)),
      gzipSync(tar.subarray(0, -1_024)),
      gzipSync(randomBytes(2_048)),
      await archiveOf([...first, { name: '../out' }]),
      await archiveOf([...first, { name: `${dir}/out` }]),
      await archiveOf([...first, { name: 'up', type: 'symlink', linkname: '..' }, { name: 'up/out' }]),
      await archiveOf([...first, { name: 'hard', type: 'link', linkname: '/etc/passwd' }]),
    ];
    for (const archive of archives) await failsWith(unpack(pod, `${dir}/in`, archive), 'bad-archive');
    expect(await readdir(pod, dir)).toEqual([{ name: 'in', type: 'directory' }]);
    expect(await readdir(pod, `${dir}/in`)).toEqual([{ name: 'a', type: 'file' }]);
    expect(await readFile(pod, `${dir}/in/a`, { encoding: 'utf8' })).toBe('old');
  });

  test('pack and copyFrom keep to their limits, and copyFrom leaves out links that lead outside', async () => {
    const { pod, dir } = await open();
    const link = (name: string, linkname: string) => ({ name, linkname, type: 'symlink' }) as const;
    await unpack(
      pod,
      dir,
      await archiveOf([{ name: 'a/b', data: '12345' }, link('a/up', '../..'), link('root', '/etc')]),
    );
    const local = localFolder();
    await failsWith(copyFrom(pod, dir, local, { maxBytes: 4 }), 'too-large');
    await failsWith(copyFrom(pod, dir, local, { maxEntries: 3 }), 'too-large');
    await failsWith(buffer(pack(pod, dir, { maxBytes: 4 })), 'too-large');
    expect(await buffer(pack(pod, dir, { maxBytes: 5 }))).not.toHaveLength(0);
    expect(snapshotOf(local)).toEqual({});
    expect(await copyFrom(pod, dir, local, { maxBytes: 5, maxEntries: 4 })).toEqual({
      skipped: ['a/up', 'root'],
    });
    expect(Object.keys(snapshotOf(local))).toEqual(['a', 'a/b']);
  });
}
