// What the fake does for the operations on one file or folder.
import { posix } from 'node:path';
import { TRAILER_BYTES, trailerOf } from '../../../exec/shell/operations/write.js';
import type { Request } from '../../../exec/shell/requests.js';
import { contentOf, newFolder } from '../file-system.js';
import type { Operations, Worker } from './worker.js';

const TYPE_BITS = { file: 0o100000, directory: 0o40000, symlink: 0o120000 };
const LETTERS = { file: 'f', directory: 'd', symlink: 'l' };
const FOLDER_BYTES = 4_096;

/** Why the resolved path is no folder, if it is not. */
export function notAFolder({ disk }: Worker, path: string): string | undefined {
  const type = disk.get(path)?.type;
  return type === 'directory' ? undefined : type ? 'not-a-directory' : 'not-found';
}

/** Makes a folder and its parents, and resolves with an exit code. */
export async function makeFolder({ disk, refuse, fail }: Worker, path: string): Promise<number> {
  if (disk.get(disk.resolve(path))?.type === 'directory') return 0;
  const folder = disk.resolve(path, 'keep');
  if (disk.get(folder)) return refuse('not-a-directory');
  if (disk.isBlocked(folder)) return fail(path, 'Not a directory');
  disk.set(folder, newFolder());
  return 0;
}

async function write(
  [operation, id = '', path = '', mode, size]: Request,
  { disk, input, start, refuse }: Worker,
): Promise<number> {
  const file = disk.resolve(path);
  if (disk.get(file)?.type === 'directory' || disk.isBlocked(file)) return refuse('not-a-file');
  await start();
  const sent = await input.bytes(size ? Number(size) : Infinity);
  const hasTrailer = !size && operation === 'write';
  const content = hasTrailer ? sent.subarray(0, -TRAILER_BYTES) : sent;
  const isWhole = hasTrailer
    ? sent.subarray(content.length).equals(trailerOf(id, content.length))
    : operation === 'overwrite' || sent.length === Number(size);
  if (isWhole) disk.write(file, content, mode ? parseInt(mode, 8) : undefined);
  return isWhole ? 0 : 1;
}

export const FILES: Operations = {
  write,
  overwrite: write,
  mkdir: ([, , path = ''], worker) => makeFolder(worker, path),

  async read([, , path = ''], { disk, start, refuse, print }) {
    const file = disk.resolve(path);
    const node = disk.get(file);
    if (node?.type !== 'file') return refuse(node ? 'not-a-file' : 'not-found');
    await start();
    await print(contentOf(file, node));
    return 0;
  },

  async stat([, , path = ''], { disk, refuse, print }) {
    const node = disk.get(disk.resolve(path));
    if (!node || (path.endsWith('/') && node.type === 'file')) return refuse('not-found');
    const { type, mode, mtime } = node;
    const size = type === 'file' ? contentOf(path, node).length : FOLDER_BYTES;
    const time = `${Math.floor(mtime.getTime() / 1000)} ${mtime.toISOString().replace('T', ' ')}`;
    await print(`${(TYPE_BITS[type] | mode).toString(16)} ${size} ${time}\n`);
    return 0;
  },

  async list([, , path = ''], worker) {
    const folder = worker.disk.resolve(path);
    const refusal = notAFolder(worker, folder);
    if (refusal) return worker.refuse(refusal);
    const entries = worker.disk.below(folder).filter(([name]) => !name.includes('/'));
    await worker.print(entries.map(([name, { type }]) => `${LETTERS[type]}${name}/`).join(''));
    return 0;
  },

  async remove([, , path = '', recursive, force], { disk, refuse }) {
    const file = disk.resolve(path, 'keep');
    const type = disk.get(file)?.type;
    if (!type) return force ? 0 : refuse('not-found');
    if (type === 'directory' && !recursive) return refuse('not-a-file');
    disk.remove(file);
    return 0;
  },

  async move([, , oldPath = '', newPath = ''], { disk, refuse, fail }) {
    const [from, to] = [disk.resolve(oldPath, 'keep'), disk.resolve(newPath, 'keep')];
    const [node, old] = [disk.get(from), disk.get(to)];
    if (!node || disk.get(posix.dirname(to))?.type !== 'directory') return refuse('not-found');
    if (from === to) return 0;
    const isFolder = node.type === 'directory';
    if (old && isFolder !== (old.type === 'directory'))
      return refuse(isFolder ? 'not-a-directory' : 'not-a-file');
    if (to.startsWith(`${from}/`)) return fail(newPath, 'Invalid argument');
    if (disk.below(to).length > 0) return fail(newPath, 'Directory not empty');
    const content = disk.below(from);
    disk.remove(from);
    disk.set(to, node);
    for (const [name, each] of content) disk.set(posix.join(to, name), each);
    return 0;
  },
};
