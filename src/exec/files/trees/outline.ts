// The paths that an archive has had so far, which show whether its next entry fits and is within the limits.
import type { Entry } from './tar.js';

export interface TreeLimits {
  readonly maxEntries: number;
  readonly maxBytes: number;
}

/** The limits of an archive that is only passed on. They bound the memory that its outline takes. */
export const PASSING_LIMITS: TreeLimits = { maxEntries: 500_000, maxBytes: Infinity };
const MAX_PATH_CHARACTERS = 64 * 2 ** 20;

/** A `conflict` is an entry below a file or a link, one whose path has another type, or a hard link to no file. */
export type Fit = 'new' | 'repeated' | 'conflict';

/** A file stands as its size, and a symbolic link as its target. */
type Kind = 'directory' | number | { readonly target: string };

function targetOf(kind: Kind | undefined): string {
  return typeof kind === 'object' ? kind.target : '';
}

export class Outline {
  readonly #paths = new Map<string, Kind>();
  readonly #limits: TreeLimits;
  readonly #tooLarge: (why: string) => Error;
  readonly #kept = { entries: 0, bytes: 0 };
  #passedOver = { entries: 0, bytes: 0 };
  #characters = 0;

  constructor(limits: TreeLimits, tooLarge: (why: string) => Error) {
    this.#limits = limits;
    this.#tooLarge = tooLarge;
  }

  /**
   * Folders that an entry implies count as entries, and a hard link counts with the size of its file. A hard link to a
   * symbolic link comes back as a symbolic link of its own.
   */
  add(given: Entry): { readonly fit: Fit; readonly entry: Entry } {
    const { path, size } = given;
    const kind = this.#kindOf(given);
    const entry: Entry =
      typeof kind === 'object' ? { ...given, type: 'symlink', target: kind.target } : given;
    const earlier = this.#paths.get(path);
    const implied = this.#missingParentsOf(path);
    if (earlier !== undefined || !implied || kind === undefined) {
      this.#count(this.#passedOver, size);
      const isSame =
        kind !== undefined && typeof earlier === typeof kind && targetOf(earlier) === targetOf(kind);
      return { fit: isSame ? 'repeated' : 'conflict', entry };
    }
    for (const parent of implied) this.#keep(parent, 'directory');
    this.#keep(path, kind);
    return { fit: 'new', entry };
  }

  /** Makes room for the whole tree to be repeated once more. */
  expectAgain(): void {
    this.#passedOver = { entries: 0, bytes: 0 };
  }

  #kindOf({ type, size, target = '' }: Entry): Kind | undefined {
    if (type !== 'link') return type === 'file' ? size : type === 'symlink' ? { target } : type;
    const linked = this.#paths.get(target);
    return linked === 'directory' ? undefined : linked;
  }

  /** `undefined` if one of the parents is not a folder. */
  #missingParentsOf(path: string): string[] | undefined {
    const missing: string[] = [];
    for (let end = path.lastIndexOf('/'); end > 0; end = path.lastIndexOf('/', end - 1)) {
      const kind = this.#paths.get(path.slice(0, end));
      if (kind !== undefined) return kind === 'directory' ? missing : undefined;
      missing.push(path.slice(0, end));
    }
    return missing;
  }

  #keep(path: string, kind: Kind): void {
    this.#count(this.#kept, typeof kind === 'number' ? kind : 0);
    if ((this.#characters += path.length + targetOf(kind).length) > MAX_PATH_CHARACTERS) {
      throw this.#tooLarge(`its paths and links have over ${MAX_PATH_CHARACTERS} characters in all`);
    }
    this.#paths.set(path, kind);
  }

  #count(tally: { entries: number; bytes: number }, bytes: number): void {
    const { maxEntries, maxBytes } = this.#limits;
    const option = maxEntries === PASSING_LIMITS.maxEntries ? '' : ' (`maxEntries`)';
    if (++tally.entries > maxEntries) throw this.#tooLarge(`it has over ${maxEntries} entries${option}`);
    if ((tally.bytes += bytes) > maxBytes)
      throw this.#tooLarge(`it has over ${maxBytes} bytes (\`maxBytes\`)`);
  }
}

export function conflictOf({ path }: Entry): string {
  return `has an entry that does not fit those before it, ${JSON.stringify(path)}`;
}
