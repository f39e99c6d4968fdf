// The entries of a folder on this machine. Links are not followed, and devices, pipes and sockets are left out.
import { createReadStream, promises as fs } from 'node:fs';
import { join } from 'node:path';
import type { Entry } from './tar.js';

/** This many entries are read at once, with their content if that is small. */
const AHEAD = { entries: 32, maxBytes: 65_536 };

async function* contentOf(file: string, size: number): AsyncIterable<Uint8Array> {
  const stream = createReadStream(file, { end: size - 1 });
  yield* stream;
  if (stream.bytesRead < size) throw new Error(`${file} shrank while it was read`);
}

async function entryOf(root: string, path: string): Promise<Entry | undefined> {
  const file = join(root, path);
  const stats = await fs.lstat(file);
  // Node rounds `stats.mtime`, which can carry it into the next second.
  const base = { path, mode: stats.mode & 0o7777, mtime: new Date(stats.mtimeMs), size: 0, body: [] };
  if (stats.isDirectory()) return { ...base, type: 'directory' };
  if (stats.isSymbolicLink()) return { ...base, type: 'symlink', target: await fs.readlink(file) };
  if (!stats.isFile()) return undefined;
  if (stats.size > AHEAD.maxBytes)
    return { ...base, type: 'file', size: stats.size, body: contentOf(file, stats.size) };
  const data = await fs.readFile(file);
  return { ...base, type: 'file', size: data.length, body: [data] };
}

export async function* readLocal(root: string): AsyncIterable<Entry> {
  const prefixes = [''];
  for (let prefix; (prefix = prefixes.pop()) !== undefined;) {
    const paths = (await fs.readdir(join(root, prefix))).map((name) => prefix + name);
    for (let at = 0; at < paths.length; at += AHEAD.entries) {
      const entries = await Promise.all(
        paths.slice(at, at + AHEAD.entries).map((path) => entryOf(root, path)),
      );
      for (const entry of entries) {
        if (entry?.type === 'directory') prefixes.push(`${entry.path}/`);
        if (entry) yield entry;
      }
    }
  }
}
