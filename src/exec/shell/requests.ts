// A request to a shell is one line: the shell's key, an operation's name and its arguments, each in single quotes.
import { randomBytes } from 'node:crypto';

/** An operation's name, then its arguments. No word holds a NUL. */
export type Request = readonly [operation: string, ...args: string[]];

/** Only these two need more than the quotes. The script keeps a newline in a variable. */
const ESCAPES: Record<string, string> = { "'": `'\\''`, '\n': `'"$kip_nl"'` };

/** A random name of 72 bits. It has only rare capitals, so that no search of the process list finds it by chance. */
export function newId(): string {
  return Array.from(randomBytes(24), (byte) => 'JKQVWXYZ'.charAt(byte % 8)).join('');
}

/** With a leading `./`, no program takes a path for an option, and `cd` does not search `CDPATH`. */
export function anchored(path: string): string {
  return path.startsWith('/') ? path : `./${path}`;
}

/** The line, without its newline. */
export function formatRequest(key: string, request: Request): string {
  const words = request.map((word) => `'${word.replace(/['\n]/g, (special) => ESCAPES[special]!)}'`);
  return `${key} ${words.join(' ')}`;
}

/** The inverse of `formatRequest`, for the in-memory cluster. */
export function parseRequest(line: string): { key: string; request: Request } {
  const words: string[] = [];
  for (const [part, quoted] of line.slice(line.indexOf(' ')).matchAll(/'([^']*)'|\\'|"\$kip_nl"| /g)) {
    words.push(part === ' ' ? '' : words.pop()! + (quoted ?? (part === "\\'" ? "'" : '\n')));
  }
  const [operation = '', ...args] = words;
  return { key: line.split(' ', 1)[0]!, request: [operation, ...args] };
}
