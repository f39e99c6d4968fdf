// Sends entries into a folder in a pod, which changes only once all of them have come.
import { posix } from 'node:path';
import { perform } from '../../perform.js';
import { UNPACK, UPLOAD } from '../../shell/operations/archives.js';
import { toFormat } from '../../shell/operations/run.js';
import { anchored } from '../../shell/requests.js';
import type { Target } from '../../target.js';
import { writeTar, type Entry } from './tar.js';

/** A folder needs these bits to be filled and moved. */
export const OPEN_TO_OWNER = 0o700;

/** The folders whose modes have to wait until the end, each before its parent. */
export function closedFolders(
  folders: readonly Pick<Entry, 'path' | 'mode'>[],
): Pick<Entry, 'path' | 'mode'>[] {
  return folders.filter(({ mode }) => ~mode & OPEN_TO_OWNER).sort((a, b) => b.path.length - a.path.length);
}

function fileOf(path: string, text: string): Entry {
  const data = Buffer.from(text);
  return { path, type: 'file', mode: 0o600, mtime: new Date(0), size: data.length, body: [data] };
}

function folderOf(path: string, mode: number): Entry {
  return { path, type: 'directory', mode, mtime: new Date(), size: 0, body: [] };
}

/** `tar` runs with no umask, so a folder that it had to make by itself would be open to all. */
async function* withParents(entries: AsyncIterable<Entry>): AsyncIterable<Entry> {
  const known = new Set(['.']);
  for await (const entry of entries) {
    const missing: string[] = [];
    for (let path = posix.dirname(entry.path); !known.has(path); path = posix.dirname(path))
      missing.unshift(path);
    for (const path of entry.type === 'directory' ? [...missing, entry.path] : missing) known.add(path);
    yield* missing.map((path) => folderOf(path, 0o755));
    yield entry;
  }
}

async function* staged(entries: AsyncIterable<Entry>): AsyncIterable<Entry> {
  const folders: Pick<Entry, 'path' | 'mode'>[] = [];
  yield folderOf(UPLOAD.tree, OPEN_TO_OWNER);
  for await (const entry of entries) {
    const { path, type, mode, target } = entry;
    if (type === 'directory') folders.push({ path, mode });
    yield {
      ...entry,
      path: `${UPLOAD.tree}/${path}`,
      mode: type === 'directory' ? mode | OPEN_TO_OWNER : mode,
      target: type === 'link' ? `${UPLOAD.tree}/${target}` : target,
    };
  }
  const lines = closedFolders(folders).map(
    ({ path, mode }) => `${mode.toString(8)} ${toFormat(Buffer.from(`./${path}/`))}\n`,
  );
  yield fileOf(UPLOAD.modes, lines.join(''));
  yield fileOf(UPLOAD.end, '');
}

export function upload(
  target: Target,
  folder: string,
  entries: AsyncIterable<Entry>,
  failed?: AbortSignal,
): Promise<void> {
  return perform(target, {
    operation: UNPACK,
    args: [anchored(folder)],
    input: { chunks: writeTar(staged(withParents(entries))), failed },
  });
}
