// Writes untrusted entries into a folder on this machine. They go to a new folder inside it, which holds no link until
// all data is written, and are moved into place only if nothing is in their way. So no write ever follows a link.
import { constants, promises as fs } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { TEMPORARY_PREFIX } from '../../shell/operations/write.js';
import { looksInside, removeWaysOut } from './local-links.js';
import type { Entry } from './tar.js';
import { closedFolders, OPEN_TO_OWNER } from './upload.js';

/** A pod's file must not run as this machine's user. */
const PLAIN_MODE = 0o777;
/** Windows takes these for separators, drives and devices, and drops a dot or a space at the end of a name. */
const NOT_ON_WINDOWS = /[\\:]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|com\d|lpt\d)(\.|\/|$)/i;

function errorOf(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

async function writeFile(file: string, { mode, mtime, body }: Entry): Promise<void> {
  const handle = await fs.open(file, 'wx', 0o600);
  try {
    for await (const chunk of body) await handle.writeFile(chunk);
    await handle.chmod(mode & PLAIN_MODE);
    await handle.utimes(mtime, mtime);
  } finally {
    await handle.close();
  }
}

interface Staged {
  readonly folders: Pick<Entry, 'path' | 'mode'>[];
  /** The target of each symbolic link. None has been made yet. */
  readonly links: Map<string, string>;
}

async function stageData(stage: string, entries: AsyncIterable<Entry>): Promise<Staged> {
  const staged: Staged = { folders: [], links: new Map() };
  let made = stage;
  for await (const entry of entries) {
    const { path, type, mode, target = '' } = entry;
    if (sep !== '/' && NOT_ON_WINDOWS.test(path))
      throw new Error(`${JSON.stringify(path)} is no name for a file here`);
    const file = join(stage, path);
    const folder = type === 'directory' ? file : dirname(file);
    if (folder !== made) await fs.mkdir((made = folder), { recursive: true });
    if (type === 'file') await writeFile(file, entry);
    else if (type === 'link') await fs.link(join(stage, target), file);
    else if (type === 'symlink') staged.links.set(path, target);
    else {
      await fs.chmod(file, (mode & PLAIN_MODE) | OPEN_TO_OWNER);
      staged.folders.push({ path, mode: mode & PLAIN_MODE });
    }
  }
  return staged;
}

/** Resolves with the links that were left out. */
async function stageLinks(
  stage: string,
  root: string,
  links: Staged['links'],
  signal: AbortSignal,
): Promise<string[]> {
  const [made, skipped]: [string[], string[]] = [[], []];
  for (const [path, target] of links) (looksInside(path, target) ? made : skipped).push(path);
  for (const path of made) {
    signal.throwIfAborted();
    await fs.symlink(links.get(path)!, join(stage, path));
  }
  return [...skipped, ...(await removeWaysOut(stage, root, made, signal))].sort();
}

/** Adds what has to be moved to `moves`. A folder that is new is moved as a whole. */
async function plan(stage: string, root: string, folder: string, moves: string[]): Promise<void> {
  const before = moves.length;
  const both: string[] = [];
  for (const entry of await fs.readdir(join(stage, folder), { withFileTypes: true })) {
    const path = join(folder, entry.name);
    const old = await fs.lstat(join(root, path)).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOENT') throw error;
    });
    if (old && old.isDirectory() !== entry.isDirectory()) {
      const [code, what] = old.isDirectory() ? ['EISDIR', 'a folder'] : ['ENOTDIR', 'not a folder'];
      throw errorOf(code, `${join(root, path)} is in the way, since it is ${what}`);
    }
    (old?.isDirectory() ? both : moves).push(path);
  }
  if (moves.length > before) await fs.access(join(root, folder), constants.W_OK);
  for (const path of both) await plan(stage, root, path, moves);
}

/** Removes the folders from `root` up to `first`, as far as they are empty. */
async function unmake(root: string, first: string): Promise<void> {
  for (let folder = root; folder.length >= first.length; folder = dirname(folder)) await fs.rmdir(folder);
}

/** `root` is absolute. It resolves with the links that were left out because they lead outside. */
export async function writeLocal(
  root: string,
  entries: AsyncIterable<Entry>,
  signal: AbortSignal,
): Promise<string[]> {
  const first = await fs.mkdir(root, { recursive: true });
  const stage = await fs.mkdtemp(join(root, TEMPORARY_PREFIX));
  let isDone = false;
  try {
    const { folders, links } = await stageData(stage, entries);
    const skipped = await stageLinks(stage, root, links, signal);
    const moves: string[] = [];
    await plan(stage, root, '', moves);
    signal.throwIfAborted();
    for (const path of moves) await fs.rename(join(stage, path), join(root, path));
    for (const { path, mode } of closedFolders(folders)) await fs.chmod(join(root, path), mode);
    isDone = true;
    return skipped;
  } finally {
    await fs.rm(stage, { recursive: true, force: true });
    if (!isDone && first) await unmake(root, first).catch(() => {});
  }
}
