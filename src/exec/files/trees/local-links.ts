// Decides whether a symbolic link from a pod stays inside the folder that it is copied to.
import { promises as fs } from 'node:fs';
import { isAbsolute, join, sep } from 'node:path';

const MAX_STEPS = 256;
const MAX_PASSES = 4;

function partsOf(target: string): string[] {
  return target.split(sep === '/' ? '/' : /[\\/]/).filter((part) => part !== '' && part !== '.');
}

/**
 * Whether the link's own text keeps it inside. After a name, `..` would go up from wherever that name leads, so it is
 * allowed only at the start, where it goes up through real folders.
 */
export function looksInside(path: string, target: string): boolean {
  const parts = partsOf(target);
  const ups = parts.lastIndexOf('..') + 1;
  return (
    !isAbsolute(target) && ups < path.split('/').length && parts.slice(0, ups).every((part) => part === '..')
  );
}

/** Where a link leads when the folders are laid over each other, the first on top. */
async function follow(
  layers: readonly string[],
  path: string,
): Promise<{ isInside: boolean; through: string[] }> {
  const reached = path.split('/');
  const ahead = reached.splice(-1);
  const through: string[] = [];
  for (let steps = 0; ahead.length > 0; steps++) {
    const part = ahead.shift()!;
    if (steps > MAX_STEPS || (part === '..' && reached.length === 0)) return { isInside: false, through };
    const link = part === '..' ? undefined : await linkAt(layers, [...reached, part]);
    if (link === undefined) {
      if (part === '..') reached.pop();
      else reached.push(part);
      continue;
    }
    if (link.layer === layers[0]) through.push([...reached, part].join('/'));
    if (isAbsolute(link.target)) return { isInside: false, through };
    ahead.unshift(...partsOf(link.target));
  }
  return { isInside: true, through };
}

/** The link at a path, in the first of the folders that has anything there. */
async function linkAt(
  layers: readonly string[],
  parts: readonly string[],
): Promise<{ layer: string; target: string } | undefined> {
  for (const layer of layers) {
    const file = join(layer, ...parts);
    const stats = await fs.lstat(file).catch(() => undefined);
    if (stats) return stats.isSymbolicLink() ? { layer, target: await fs.readlink(file) } : undefined;
  }
  return undefined;
}

/** The links in `root` that stay inside it, apart from those in `stage`. */
async function* linksInside(root: string, stage: string, prefix = ''): AsyncIterable<string> {
  for (const entry of await fs.readdir(join(root, prefix), { withFileTypes: true }).catch(() => [])) {
    const path = prefix + entry.name;
    if (entry.isDirectory() && join(root, path) !== stage) yield* linksInside(root, stage, `${path}/`);
    else if (entry.isSymbolicLink() && (await follow([root], path)).isInside) yield path;
  }
}

/**
 * Removes from `stage` each of its links that would lead outside `root` once the two are merged, or would make a link of
 * `root` do so, and resolves with them. Either takes a link that was there before.
 */
export async function removeWaysOut(
  stage: string,
  root: string,
  links: readonly string[],
  signal: AbortSignal,
): Promise<string[]> {
  if (links.length === 0 || (await fs.readdir(root)).length === 1) return [];
  const [kept, old] = [new Set(links), [] as string[]];
  for await (const path of linksInside(root, stage)) {
    signal.throwIfAborted();
    old.push(path);
  }
  // Removing a link changes where others lead, so they are looked at again. If that does not settle, none is kept.
  for (let pass = 1, hasChanged = true; hasChanged; pass++) {
    const unsafe = new Set(pass > MAX_PASSES ? kept : []);
    for (const path of [...kept, ...old]) {
      signal.throwIfAborted();
      const { isInside, through } = await follow([stage, root], path);
      if (!isInside) for (const each of kept.has(path) ? [path] : through) unsafe.add(each);
    }
    for (const path of unsafe) await fs.unlink(join(stage, path));
    hasChanged = unsafe.size > 0 && pass <= MAX_PASSES;
    for (const path of unsafe) kept.delete(path);
  }
  return links.filter((path) => !kept.has(path));
}
