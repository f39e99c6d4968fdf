// The code in a pod can replace `tar`. Whatever it sends, nothing outside the local folder is written or linked to.
import fc from 'fast-check';
import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { copyFrom, ExecError, pack } from '../../src/exec/index.js';
import { localFolder, snapshotOf, tarOf, type Member } from './archives.js';
import { failsWith } from './contract/subject.js';
import { holdLiar } from './fixture.js';

const link = (name: string, linkname: string, type: 'symlink' | 'link' = 'symlink') => ({
  name,
  linkname,
  type,
});

/** Where a path leads, as far as it exists. */
function follow(path: string, steps = 0): string {
  if (path === '/' || steps > 50) return path;
  const parent = follow(dirname(path), steps);
  const file = join(parent, path.slice(path.lastIndexOf('/') + 1));
  try {
    const target = fs.readlinkSync(file);
    return follow(target.startsWith('/') ? target : `${parent}/${target}`, steps + 1);
  } catch {
    return file;
  }
}

/** A folder beside a secret. With `isUsed`, it has a file and links of its owner's that lead outside. */
function surroundings(isUsed: boolean) {
  const root = fs.realpathSync(localFolder({ 'out/secret': 'secret', ...(isUsed && { 'in/b/own': 'own' }) }));
  const own = isUsed ? [`${root}/in/o`, `${root}/in/b/o`] : [];
  own.forEach((path, at) => fs.symlinkSync(at ? `${root}/out` : '../out', path));
  const outside = () => Object.entries(snapshotOf(root)).filter(([path]) => !/^in(\/|$)/.test(path));
  const before = outside();
  return {
    root,
    folder: `${root}/in`,
    expectContained(maxBytes: number) {
      expect(outside()).toEqual(before);
      expect(fs.statSync(`${root}/out/secret`).nlink).toBe(1);
      let bytes = 0;
      for (const name of Object.keys(snapshotOf(root)).filter((path) => path.startsWith('in/'))) {
        const [path, stats] = [resolve(root, name), fs.lstatSync(resolve(root, name))];
        expect([name.includes('.kube-idle-pool'), stats.mode & 0o7000]).toEqual([false, 0]);
        if (stats.isFile() && !name.endsWith('own')) bytes += stats.size;
        const isOwn = own.includes(path) && stats.isSymbolicLink() && /out$/.test(fs.readlinkSync(path));
        if (!isOwn) expect(`${follow(path)}/`.startsWith(`${root}/in/`), name).toBe(true);
      }
      expect(bytes).toBeLessThanOrEqual(maxBytes);
    },
  };
}

test('no mix of names, links and damage gets out of the folder or past the limits', async () => {
  const { lease, lie } = await holdLiar();
  const pathOf = (...parts: string[]) =>
    fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 3 }).map((each) => each.join('/'));
  const target = pathOf('a', 'b', 'c', 'o', '.', '..', '..', 'out', 'secret', 'ROOT');
  const name = fc.oneof({ weight: 12, arbitrary: pathOf('a', 'b', 'c', 'd', 'e', 'o') }, target);
  const mode = fc.constantFrom(0o644, 0o755, 0o6777);
  const member = fc.oneof(
    { weight: 3, arbitrary: fc.record({ name, mode, data: fc.string({ maxLength: 30 }) }) },
    fc.record({ name: name.map((each) => `${each}/`), mode: fc.constantFrom(0o755, 0o3777) }),
    { weight: 5, arbitrary: fc.tuple(name, target).map(([from, to]) => link(from, to)) },
    fc.tuple(name, fc.oneof(name, target)).map(([from, to]) => link(from, to, 'link')),
  );
  const damage = fc.option(
    fc.record({
      block: fc.nat(5),
      at: fc.nat(260),
      byte: fc.constantFrom(0, 0x80, 0xff, ...Buffer.from('./01257xgLK')),
    }),
    { freq: 2 },
  );
  const outcomes = new Set<string>();
  const property = fc.asyncProperty(
    fc.array(member, { maxLength: 5 }),
    damage,
    fc.boolean(),
    async (members, damage, isUsed) => {
      const { root, folder, expectContained } = surroundings(isUsed);
      const rooted = (path?: string) => path?.replace(/^ROOT/, root);
      const tar = await tarOf(
        members.map((each: Member) => ({
          ...each,
          name: rooted(each.name)!,
          linkname: rooted(each.linkname),
        })),
      );
      const block = damage && tar.subarray(512 * damage.block, 512 * (damage.block + 1));
      if (block?.length) {
        block.fill(damage!.byte, damage!.at, damage!.at + 1).fill(' ', 148, 156);
        block.write(
          `${block
            .reduce((sum, byte) => sum + byte, 0)
            .toString(8)
            .padStart(6, '0')} `,
          148,
        );
      }
      lie([tar]);
      const outcome = await copyFrom(lease, '/w', folder, { maxBytes: 20 }).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(ExecError);
      outcomes.add(outcome.reason ?? (outcome.skipped.length > 0 ? 'skipped' : 'copied'));
      expectContained(20);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 600 });
  expect([...outcomes]).toEqual(
    expect.arrayContaining(['copied', 'skipped', 'bad-archive', 'too-large', 'not-a-directory']),
  );
});

test.for([
  ['goes up from where another leads', [link('a/here', '..'), link('x', 'a/here/../out')], ['x']],
  [
    'goes through one of the owner’s',
    [link('x', 'o/secret'), link('b/y', 'o'), link('z', 'b/own')],
    ['b/y', 'x'],
  ],
  ['reaches one of the owner’s through another', [link('here', '.'), link('x', 'here/here/o')], ['x']],
] as const)('a link that %s is left out', async ([, members, skipped]) => {
  const { lease, lie } = await holdLiar();
  const { folder, expectContained } = surroundings(true);
  lie([await tarOf(members)]);
  expect(await copyFrom(lease, '/w', folder)).toEqual({ skipped });
  expectContained(0);
});

test('a link that would turn one from before to the outside is left out', async () => {
  const { lease, lie } = await holdLiar();
  const { folder, expectContained } = surroundings(true);
  lie([await tarOf([link('x', 'd/o/secret')])]);
  expect(await copyFrom(lease, '/w', folder)).toEqual({ skipped: [] });
  fs.symlinkSync('e/../out', `${folder}/b/mine`);
  lie([await tarOf([link('d', '.'), link('b/e', '..'), link('harmless', 'b')])]);
  expect(await copyFrom(lease, '/w', folder)).toEqual({ skipped: ['b/e', 'd'] });
  expectContained(0);
});

test('the targets of links count against the limit on paths', async () => {
  const { lease, lie } = await holdLiar();
  lie([await tarOf(Array.from({ length: 17_000 }, (_, n) => link(String(n), `/${'a'.repeat(4_000)}`)))]);
  await failsWith(copyFrom(lease, '/w', localFolder()), 'too-large');
});

test('hard links and implied folders count against the limits', async () => {
  const { lease, lie } = await holdLiar();
  lie([await tarOf([{ name: 'a', data: '123' }, link('b', 'a', 'link')])]);
  await failsWith(copyFrom(lease, '/w', localFolder(), { maxBytes: 5 }), 'too-large');
  lie([await tarOf([{ name: 'a/b/c' }])]);
  await failsWith(copyFrom(lease, '/w', localFolder(), { maxEntries: 2 }), 'too-large');
});

const headersOf = async (member: Member) => (await tarOf([member])).subarray(0, -1_024);

test.for([
  ['zeros', async () => Buffer.alloc(65_536), 'bad-archive'],
  ['noise', async () => Buffer.alloc(65_536, 'x'), 'bad-archive'],
  [
    'attributes with no entry',
    async () => (await headersOf({ name: 'é' })).subarray(0, 1_024),
    'bad-archive',
  ],
  ['one file', () => headersOf({ name: 'a' }), 'too-large'],
  ['pipes', () => headersOf({ name: 'a', type: 'fifo' }), 'bad-archive'],
  ['the folder itself', () => headersOf({ name: './' }), 'bad-archive'],
] as const)('%s without end is an error within 2 MiB', async ([, chunkOf, reason]) => {
  const { lease, lie } = await holdLiar();
  const [chunk, folder] = [await chunkOf(), localFolder()];
  lie(Array(2 ** 21 / chunk.length).fill(chunk), { hangs: true });
  await failsWith(copyFrom(lease, '/w', folder, { maxEntries: 100 }), reason);
  expect(snapshotOf(folder)).toEqual({});
});

test('pack fails if the pod stops early, whatever its exit code', async () => {
  const { lease, lie } = await holdLiar();
  const tar = await tarOf([{ name: 'a', data: 'x'.repeat(2_000) }, { name: 'b' }]);
  for (const length of [100, 512, 1_000, 2_560, 3_072, 3_584]) {
    lie([tar.subarray(0, length)]);
    await failsWith(buffer(pack(lease, '/w')), 'bad-archive');
  }
  lie([tar], { exitCode: 1 });
  await failsWith(buffer(pack(lease, '/w')), 'failed');
  lie([tar], { exitCode: 1, stderr: 'tar: ./c: No such file or directory\ntar: ./d: Input/output error\n' });
  await expect(buffer(pack(lease, '/w'))).rejects.toThrow('./d: Input/output error');
});
