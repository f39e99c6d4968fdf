// What the fake does for the operations that send and receive a folder. A hard link becomes a copy.
import { posix } from 'node:path';
import { readTar, writeTar, type Entry } from '../../../exec/files/trees/tar.js';
import { TEMPORARY_NAMES, UPLOAD } from '../../../exec/shell/operations/archives.js';
import { fromFormat } from '../../../exec/shell/operations/run.js';
import { contentOf, type Node } from '../file-system.js';
import { makeFolder, notAFolder } from './files.js';
import type { Operations } from './worker.js';

/** A pattern as `find` takes it, in which `*` matches a slash too. */
function toRegExp(pattern: string): RegExp {
  const literal = (text: string): string => text.replace(/[$()*+./?[\\\]^{|}]/g, '\\$&');
  const source = pattern.replace(
    /\\(.)|\[([!^]?)(.[^\]]*)\]|./gs,
    (part, escaped?: string, not?: string, set?: string) => {
      if (set !== undefined) return `[${not && '^'}${literal(set)}]`;
      return part === '*' ? '.*' : part === '?' ? '.' : literal(escaped ?? part);
    },
  );
  try {
    return new RegExp(`^${source}$`, 's');
  } catch {
    // A range that runs backwards matches nothing.
    return /(?!)/;
  }
}

/** Resolves with what the archive holds, or with nothing if it is not whole. */
async function extract(chunks: AsyncIterable<Buffer>): Promise<Map<string, Node>> {
  const nodes = new Map<string, Node>();
  try {
    for await (const { path, type, mode, mtime, target, body } of readTar(chunks, (why) => new Error(why))) {
      const parts: Uint8Array[] = [];
      for await (const part of body) parts.push(part);
      const data = type === 'file' ? Buffer.concat(parts) : undefined;
      nodes.set(path, type === 'link' ? nodes.get(target!)! : { type, mode, mtime, target, data });
    }
  } catch {
    nodes.clear();
  }
  return nodes;
}

export const ARCHIVES: Operations = {
  async pack([, , path = '', ...given], worker) {
    const tests = ['-o', '-name', TEMPORARY_NAMES, ...given];
    const folder = worker.disk.resolve(path);
    const refusal = notAFolder(worker, folder);
    if (refusal) return worker.refuse(refusal);
    await worker.start();
    const patterns = tests.flatMap((word, at) =>
      at % 3 === 2 ? { of: tests[at - 1], regExp: toRegExp(word) } : [],
    );
    const isExcluded = (name: string): boolean =>
      name !== '.' &&
      (patterns.some(({ of, regExp }) => regExp.test(of === '-name' ? posix.basename(name) : `./${name}`)) ||
        isExcluded(posix.dirname(name)));
    const entries = worker.disk.below(folder).flatMap(([name, node]): Entry[] => {
      const data = contentOf(posix.join(folder, name), node);
      return isExcluded(name)
        ? []
        : [{ ...node, path: name, size: data.length, body: data.length > 0 ? [data] : [] }];
    });
    for await (const chunk of writeTar(entries)) await worker.print(chunk);
    return 0;
  },

  async unpack([, , path = ''], worker) {
    const { disk, input, start, fail } = worker;
    if (await makeFolder(worker, path)) return 1;
    await start();
    const nodes = await extract(input.chunks());
    if (!nodes.has(UPLOAD.end)) return fail('the archive', 'cut short');
    const folder = disk.resolve(path);
    const tree = [...nodes].filter(([name]) => name.startsWith(`${UPLOAD.tree}/`));
    const placed = tree.map(
      ([name, node]) => [posix.join(folder, name.slice(UPLOAD.tree.length)), node] as const,
    );
    disk.refresh();
    for (const [file, { type }] of placed) {
      const old = disk.get(file)?.type;
      if (old === 'directory' && type !== 'directory') return fail(file, 'Is a directory');
      if (old && old !== 'directory' && type === 'directory') return fail(file, 'Not a directory');
    }
    for (const [file, node] of placed) if (disk.get(file)?.type !== 'directory') disk.set(file, node);
    for (const [, mode = '', format = ''] of String(nodes.get(UPLOAD.modes)!.data).matchAll(
      /^(\d+) (.*)$/gm,
    )) {
      const closed = posix.resolve(folder, fromFormat(format).toString());
      disk.set(closed, { ...disk.get(closed)!, mode: parseInt(mode, 8) });
    }
    return 0;
  },
};
