// Archives and local trees for tests, made and read without the code under test.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extract, pack, type Header } from 'tar-stream';
import { onTestFinished } from 'vitest';

export type Member = Partial<Header> & { name: string; data?: string | Buffer };

export async function tarOf(members: readonly Member[]) {
  const packer = pack();
  for (const { data = '', ...header } of members) {
    packer.entry({ type: header.name.endsWith('/') ? 'directory' : 'file', ...header }, data);
  }
  packer.finalize();
  return buffer(packer as AsyncIterable<Buffer>);
}

export const archiveOf = async (members: readonly Member[]) => gzipSync(await tarOf(members));

/** The content of each entry of a gzipped archive, by its name. */
export async function membersOf(archive: AsyncIterable<Buffer>) {
  const [parser, members] = [extract(), new Map<string, Buffer>()];
  parser.end(gunzipSync(await buffer(archive)));
  for await (const entry of parser)
    members.set(entry.header.name, await buffer(entry as AsyncIterable<Buffer>));
  return members;
}

function openUp(path: string) {
  fs.chmodSync(path, 0o700);
  for (const each of fs.readdirSync(path, { withFileTypes: true }))
    if (each.isDirectory()) openUp(join(path, each.name));
}

/** A new folder on this machine with these files, which is removed when the test ends. */
export function localFolder(files: Record<string, string | Buffer> = {}) {
  const root = fs.mkdtempSync(join(tmpdir(), 'tree-'));
  onTestFinished(() => (openUp(root), fs.rmSync(root, { recursive: true })));
  for (const [path, data] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), data);
  }
  return root;
}

/** All that a copy has to keep, by path. */
export function snapshotOf(root: string, prefix = '', found: Record<string, string> = {}) {
  for (const name of fs.readdirSync(join(root, prefix))) {
    const file = join(root, prefix, name);
    const stats = fs.lstatSync(file);
    const mode = (stats.mode & 0o7777).toString(8);
    if (stats.isSymbolicLink()) found[prefix + name] = `link to ${fs.readlinkSync(file)}`;
    else if (stats.isFile())
      found[prefix + name] = `${mode} ${Math.floor(stats.mtimeMs / 1000)} ${fs.readFileSync(file, 'latin1')}`;
    else snapshotOf(root, `${prefix}${name}/`, Object.assign(found, { [prefix + name]: `folder ${mode}` }));
  }
  return found;
}
