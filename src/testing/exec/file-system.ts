// The files, folders and links of one container in the fake. It has no owners, and every mode allows everything.
import { posix } from 'node:path';
import type { InMemoryImage } from './handler.js';
import { expectBytes } from './image.js';

export interface Node {
  readonly type: 'file' | 'directory' | 'symlink';
  readonly mode: number;
  readonly mtime: Date;
  readonly data?: Buffer | undefined;
  readonly target?: string | undefined;
  /** A folder that was made only as a parent. It goes when a handler deletes the last file in it. */
  readonly isImplied?: boolean;
}

const MAX_LINKS = 40;

export function newFolder(): Node {
  return { type: 'directory', mode: 0o755, mtime: new Date() };
}

export function contentOf(path: string, { data }: Node): Buffer {
  return expectBytes(`the file ${path}`, data);
}

export class FileSystem {
  /** The view that tests and handlers have. They may change it at any time, and `refresh` takes that in. */
  readonly files = new Map<string, Buffer>();
  readonly #nodes = new Map<string, Node>([['/', newFolder()]]);

  constructor(seeds: InMemoryImage['files'] = {}) {
    for (const [path, data] of Object.entries(seeds)) this.files.set(path, Buffer.from(data));
    this.refresh();
  }

  refresh(): void {
    const gone = [...this.#nodes].filter(([path, { type }]) => type === 'file' && !this.files.has(path));
    for (const [path] of gone) this.#nodes.delete(path);
    for (const [path, data] of this.files) {
      if (!path.startsWith('/') || this.#nodes.get(path)?.data === data) continue;
      if (!path.endsWith('/')) this.write(path, data);
      else if (this.files.delete(path)) this.set(posix.resolve(path), newFolder());
    }
    for (const folder of new Set(gone.map(([path]) => posix.dirname(path)))) this.#prune(folder);
  }

  /** The path with no link in it, except at its end if that is not followed. It is empty for a loop of links. */
  resolve(path: string, last: 'follow' | 'keep' = 'follow'): string {
    const ahead = path.split('/');
    let reached = '/';
    for (let links = 0; ahead.length > 0;) {
      const next = posix.join(reached, ahead.shift()!);
      const { target } = this.#nodes.get(next) ?? {};
      if (target === undefined || (ahead.length === 0 && last === 'keep')) reached = next;
      else if (++links > MAX_LINKS) return '';
      else {
        if (target.startsWith('/')) reached = '/';
        ahead.unshift(...target.split('/'));
      }
    }
    return reached;
  }

  /** This and the methods below take paths that have been resolved. */
  get(path: string): Node | undefined {
    return this.#nodes.get(path);
  }

  /** Whether something other than a folder is in the place of one of the path's parents. */
  isBlocked(path: string): boolean {
    if (path === '/' || path === '') return path === '';
    const parent = this.#nodes.get(posix.dirname(path));
    return parent ? parent.type !== 'directory' : this.isBlocked(posix.dirname(path));
  }

  /** Everything in a folder at any depth, by its path from there. A folder comes before what is in it. */
  below(folder: string): [string, Node][] {
    const prefix = folder === '/' ? '/' : `${folder}/`;
    return [...this.#nodes]
      .filter(([path]) => path.startsWith(prefix) && path !== '/')
      .map(([path, node]): [string, Node] => [path.slice(prefix.length), node])
      .sort(([a], [b]) => (a < b ? -1 : 1));
  }

  /** Makes the parents too. */
  set(path: string, node: Node): void {
    if (!this.#nodes.has(posix.dirname(path)))
      this.set(posix.dirname(path), { ...newFolder(), isImplied: true });
    this.#nodes.set(path, node);
    if (node.type === 'file') this.files.set(path, node.data!);
    else this.files.delete(path);
  }

  write(path: string, data: Buffer, mode?: number): void {
    const old = this.#nodes.get(path);
    this.set(path, {
      type: 'file',
      mode: mode ?? (old?.type === 'file' ? old.mode : 0o644),
      mtime: new Date(),
      data,
    });
  }

  remove(path: string): void {
    for (const each of [path, ...this.below(path).map(([name]) => posix.join(path, name))]) {
      this.#nodes.delete(each);
      this.files.delete(each);
    }
  }

  #prune(folder: string): void {
    if (!this.#nodes.get(folder)?.isImplied || this.below(folder).length > 0) return;
    this.#nodes.delete(folder);
    this.#prune(posix.dirname(folder));
  }
}
