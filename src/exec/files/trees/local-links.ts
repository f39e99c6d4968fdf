// Decides whether a symbolic link from a pod stays inside the folder that it is copied to.
import { promises as fs } from 'node:fs';
import { isAbsolute, join, sep } from 'node:path';

const MAX_STEPS = 256;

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

/** The target of the link at a path, in the first of the folders that has anything there. */
async function targetAt(layers: readonly string[], parts: readonly string[]): Promise<string | undefined> {
  for (const layer of layers) {
    const file = join(layer, ...parts);
    const stats = await fs.lstat(file).catch(() => undefined);
    if (stats) return stats.isSymbolicLink() ? fs.readlink(file) : undefined;
  }
  return undefined;
}

/** Follows a link as if the folders were merged. One that was there before may lead outside, and must not be gone through. */
export async function staysInside(layers: readonly string[], path: string): Promise<boolean> {
  const reached = path.split('/');
  const ahead = reached.splice(-1);
  for (let steps = 0; ahead.length > 0; steps++) {
    const part = ahead.shift()!;
    if (steps > MAX_STEPS || (part === '..' && reached.length === 0)) return false;
    const target = part === '..' ? undefined : await targetAt(layers, [...reached, part]);
    if (target !== undefined && isAbsolute(target)) return false;
    if (target !== undefined) ahead.unshift(...partsOf(target));
    else if (part === '..') reached.pop();
    else reached.push(part);
  }
  return true;
}
