import { expectBoolean, expectOptions, invalid } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import { CALL_OPTIONS, expectPath, type PodCallOptions } from '../arguments.js';
import { callOn } from '../call.js';
import { Collector } from '../collector.js';
import { ask, garbled, perform } from '../perform.js';
import { LIST, MAKE_FOLDER, MOVE, REMOVE, STAT } from '../shell/operations/folders.js';
import { anchored } from '../shell/requests.js';

/** `other` is a device, a pipe or a socket. */
export type FileType = 'file' | 'directory' | 'symlink' | 'other';

/** What {@link stat} finds out. */
export interface FileStats {
  /** Links are followed, so this is never `symlink`. */
  type: FileType;
  /** In bytes. */
  size: number;
  /** The permission bits, as in `0o644`. */
  mode: number;
  mtime: Date;
}

/** One entry of a folder. */
export interface FolderEntry {
  name: string;
  /** Links are not followed. */
  type: FileType;
}

/** Options of {@link rm}. */
export interface RmOptions extends PodCallOptions {
  /** Removes a folder with all that is in it. Default: `false`. */
  recursive?: boolean;
  /** Takes a path that does not exist for removed. Default: `false`. */
  force?: boolean;
}

const MAX_LISTING_BYTES = 16 * 2 ** 20;
const STAT_REPLY = /^([0-9a-f]{1,4}) (\d{1,19}) (-?\d{1,12}) [^ ]+ [\d:]+(?:\.(\d{3}))?[^\n]*\n$/;
/** By the four highest bits of a mode. */
const TYPE_OF_MODE: Record<number, FileType> = { 0x8: 'file', 0x4: 'directory' };
const TYPE_OF_LETTER: Record<string, FileType> = { f: 'file', d: 'directory', l: 'symlink', o: 'other' };

/** With a slash at its end, the path of a link would stand for the folder that it leads to. */
function expectEntry(name: string, value: string): string {
  let path = expectPath(name, value);
  while (path.endsWith('/')) path = path.slice(0, -1);
  if (!/(^|\/)\.{0,2}$/.test(path)) return anchored(path);
  throw invalid(name, 'a path that ends in a name, and not in "/", "." or ".." alone', value);
}

/** Finds out what is at a path, following links. */
export async function stat(pod: PodTarget, path: string, options: PodCallOptions = {}): Promise<FileStats> {
  const args = [anchored(expectPath('path', path))];
  expectOptions('options', options, CALL_OPTIONS);
  return callOn(pod, options, `look at ${JSON.stringify(path)}`, async (target) => {
    const match = STAT_REPLY.exec((await ask(target, { operation: STAT, args })).toString());
    if (!match) throw garbled(target);
    const [, hex = '', size, seconds, milliseconds = 0] = match;
    const mode = parseInt(hex, 16);
    const mtime = new Date(Number(seconds) * 1000 + Number(milliseconds));
    return { type: TYPE_OF_MODE[mode >> 12] ?? 'other', size: Number(size), mode: mode & 0o7777, mtime };
  });
}

/**
 * Lists a folder, sorted by name and without `.` and `..`. Names are taken for UTF-8. Other bytes come back as U+FFFD,
 * and of two names that then look the same, only one is listed.
 */
export async function readdir(
  pod: PodTarget,
  path: string,
  options: PodCallOptions = {},
): Promise<FolderEntry[]> {
  const args = [anchored(expectPath('path', path))];
  expectOptions('options', options, CALL_OPTIONS);
  return callOn(pod, options, `list ${JSON.stringify(path)}`, async (target) => {
    const why = `its names take over ${MAX_LISTING_BYTES} bytes`;
    const listing = new Collector(MAX_LISTING_BYTES, () => target.failure('too-large', why));
    const text = (await ask(target, { operation: LIST, args }, listing)).toString();
    const entries = new Map<string, FolderEntry>();
    for (let at = 0, end; at < text.length; at = end + 1) {
      end = text.indexOf('/', at);
      const [type, name] = [TYPE_OF_LETTER[text.charAt(at)], text.slice(at + 1, end)];
      if (end < 0 || !type || /^\.{0,2}$|\0/.test(name)) throw garbled(target);
      entries.set(name, { name, type });
    }
    return [...entries.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  });
}

/** Makes a folder and its parents. One that exists already is no error. */
export async function mkdir(pod: PodTarget, path: string, options: PodCallOptions = {}): Promise<void> {
  const args = [anchored(expectPath('path', path))];
  expectOptions('options', options, CALL_OPTIONS);
  const wording = { 'not-a-directory': 'a file of that name is in the way' };
  await callOn(pod, options, `make the folder ${JSON.stringify(path)}`, (target) =>
    perform(target, { operation: MAKE_FOLDER, args, wording }),
  );
}

/**
 * Removes a file, a link or, with `recursive`, a folder. It never follows a link at the end of the path. It refuses an
 * empty path, `/`, and a path that ends in `.` or `..`.
 */
export async function rm(pod: PodTarget, path: string, options: RmOptions = {}): Promise<void> {
  const { recursive = false, force = false } = expectOptions('options', options, [
    ...CALL_OPTIONS,
    'recursive',
    'force',
  ]);
  const flags = [expectBoolean('recursive', recursive) ? 'r' : '', expectBoolean('force', force) ? 'f' : ''];
  const args = [expectEntry('path', path), ...flags];
  const wording = { 'not-a-file': 'it is a folder. Pass `recursive: true` to remove one' };
  await callOn(pod, options, `remove ${JSON.stringify(path)}`, (target) =>
    perform(target, { operation: REMOVE, args, wording }),
  );
}

/**
 * Moves a file or a folder. A file takes the place of a file, and a folder that of an empty folder. Between volumes it
 * copies first. It refuses the paths that {@link rm} refuses, and never follows a link at the end of a path.
 */
export async function rename(
  pod: PodTarget,
  from: string,
  to: string,
  options: PodCallOptions = {},
): Promise<void> {
  const args = [expectEntry('from', from), expectEntry('to', to)];
  expectOptions('options', options, CALL_OPTIONS);
  const wording = {
    'not-found': 'there is no such file, or no folder to put it in',
    'not-a-file': 'a file cannot take the place of a folder',
    'not-a-directory': 'a folder cannot take the place of a file',
  };
  await callOn(pod, options, `rename ${JSON.stringify(from)} to ${JSON.stringify(to)}`, (target) =>
    perform(target, { operation: MOVE, args, subject: args, wording }),
  );
}
