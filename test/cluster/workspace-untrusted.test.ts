// A real pod whose `tar` has been replaced by one that sends archives of the test's making.
import { expect, it } from 'vitest';
import { copyFrom, writeFile } from '../../src/exec/index.js';
import { localFolder, snapshotOf, tarOf, type Member } from '../exec/archives.js';
import { failsWith } from '../exec/contract/subject.js';
import { sandbox, useSandboxes } from './exec-sandboxes.js';
import { debianImage } from './harness/debian-image.js';

// Busybox's shell would run its own `tar`, whatever is on the path.
const hold = useSandboxes(async () => ({ containers: [{ ...sandbox, image: await debianImage() }] }));

it('a replaced tar gets nothing out of the folder or past the limits', async () => {
  const { lease } = await hold();
  const root = localFolder({ 'out/secret': 'secret' });
  const before = snapshotOf(root);
  await writeFile(lease, '/w/any', '');
  async function copy(members: Member[], script = 'cat /archive') {
    await writeFile(lease, '/archive', await tarOf(members));
    await writeFile(lease, '/bin/tar', `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    return copyFrom(lease, '/w', `${root}/in`, { maxBytes: 100, maxEntries: 10, timeoutMs: 60_000 });
  }
  const up = { name: 'up', type: 'symlink', linkname: '../out' } as const;
  await failsWith(copy([{ name: '../out/secret' }]), 'bad-archive');
  await failsWith(copy([{ name: `${root}/out/secret` }]), 'bad-archive');
  await failsWith(copy([up, { name: 'up/secret' }]), 'bad-archive');
  await failsWith(copy([{ name: 'hard', type: 'link', linkname: '../out/secret' }]), 'bad-archive');
  await failsWith(copy([{ name: 'a', data: 'x'.repeat(101) }]), 'too-large');
  await failsWith(copy([{ name: 'a' }], 'while cat /archive; do :; done'), 'too-large');
  await failsWith(copy([], 'cat /dev/zero'), 'bad-archive');
  expect(snapshotOf(root)).toEqual(before);
  expect(await copy([up])).toEqual({ skipped: ['up'] });
  expect(snapshotOf(`${root}/in`)).toEqual({});
});
