// Checks of what callers pass in. Whatever is refused here has sent nothing to the pod.
import { constants } from 'node:buffer';
import { PoolConfigError } from '../model/errors.js';
import { expectNumber, expectSignal, expectTimeout, invalid, isRecord } from '../model/input/expect.js';
import { ID_VARIABLE, type Command } from './shell/operations/run.js';

/** Linux starts no program with a longer argument or variable. */
const MAX_ARGUMENT_BYTES = 131_071;
export const MAX_PATH_BYTES = 4_095;
/** Without open shells, each argument is a parameter of the URL. Go's servers take at most 10,000 of those, and 1 MiB of headers. */
const MAX_ARGUMENTS = 5_000;
const MAX_ENCODED_BYTES = 524_288;
const DEFAULT_MAX_BUFFER = 16 * 2 ** 20;

/** Options that every function of this module takes. */
export interface PodCallOptions {
  /** The container's name. Default: the client's `container`, or else the pod's first worker container. */
  container?: string;
  /** The limit for the whole call, connecting included. With a handle it starts once the pod is there. Default: none. */
  timeoutMs?: number;
  /** Ends the call, which then rejects with the signal's reason. Default: none. */
  signal?: AbortSignal;
}

export const CALL_OPTIONS = ['container', 'timeoutMs', 'signal'] as const;

/** Options of every function that starts a command. */
export interface CommandOptions extends PodCallOptions {
  /**
   * Variables to add to the container's. Those that are `undefined` are left out. Default: none.
   *
   * A name cannot contain `=`. Some shells, dash among them, drop those of the container's own variables whose names
   * have a dot or a dash, so pass such a variable here.
   */
  env?: Readonly<Record<string, string | undefined>>;
  /** The working directory. Default: the container's. */
  cwd?: string;
}

export const COMMAND_OPTIONS = [...CALL_OPTIONS, 'env', 'cwd'] as const;

export interface Limits {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

export function expectLimits({ timeoutMs = Infinity, signal }: PodCallOptions): Limits {
  // Node's own `exec` takes 0 for "no limit", so either reading of it would surprise someone.
  if (timeoutMs === 0) throw invalid('timeoutMs', 'above 0, or Infinity for no limit', 0);
  return { timeoutMs: expectTimeout('timeoutMs', timeoutMs), signal: expectSignal('signal', signal) };
}

/** The messages leave the text out, because it may be a secret. */
function expectArgument(name: string, value: unknown, maxBytes = MAX_ARGUMENT_BYTES): string {
  if (typeof value !== 'string') throw invalid(name, 'a string', value);
  if (value.includes('\0') || /\p{Surrogate}/u.test(value)) {
    throw new PoolConfigError(
      `Expected \`${name}\` to be text with no NUL and no lone surrogate. Send binary data as \`stdin\` or as a file.`,
    );
  }
  const bytes = Buffer.byteLength(value);
  if (bytes <= maxBytes) return value;
  throw new PoolConfigError(
    `Expected \`${name}\` to be at most ${maxBytes} bytes, got ${bytes}. Send large data as \`stdin\` or as a file.`,
  );
}

export function expectPath(name: string, value: unknown): string {
  if (typeof value !== 'string' || value === '') throw invalid(name, 'a path', value);
  if (Buffer.byteLength(value) <= MAX_PATH_BYTES) return expectArgument(name, value);
  throw invalid(name, `a path of at most ${MAX_PATH_BYTES} bytes`, value);
}

function expectVariables(env: unknown): [string, string][] {
  if (!isRecord(env)) throw invalid('env', 'an object of strings', env);
  return Object.entries(env)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => {
      if (name === '' || name.includes('=') || name === ID_VARIABLE) {
        throw invalid('a key of env', `a name with no "=", other than ${ID_VARIABLE}`, name);
      }
      const room = MAX_ARGUMENT_BYTES - Buffer.byteLength(`${expectArgument('a key of env', name, 1_024)}=`);
      return [name, expectArgument(`env.${name}`, value, room)];
    });
}

/** Returns copies, so that later changes by the caller have no effect. */
export function expectCommand(argv: unknown, { env = {}, cwd }: CommandOptions): Command {
  if (!Array.isArray(argv)) {
    throw invalid('argv', "an array such as ['ls', '-l'], or ['sh', '-c', line] for a shell's syntax", argv);
  }
  if (argv.length === 0) throw new PoolConfigError('Expected `argv` to name a program, but it is empty.');
  if (argv[0] === '') throw invalid('argv[0]', 'the name or the path of a program', '');
  const variables = expectVariables(env);
  const count = argv.length + variables.length;
  if (count > MAX_ARGUMENTS) {
    throw new PoolConfigError(
      `Expected at most ${MAX_ARGUMENTS} entries in \`argv\` and \`env\` together, got ${count}. ` +
        'Send long lists as `stdin` or as a file.',
    );
  }
  const words = Array.from(argv, (word, i) =>
    expectArgument(`argv[${i}]`, word, i === 0 ? MAX_PATH_BYTES : MAX_ARGUMENT_BYTES),
  );
  const encodedBytes =
    new URLSearchParams({ '': [...words, ...variables.flat()].join('') }).toString().length - 1;
  if (encodedBytes > MAX_ENCODED_BYTES) {
    throw new PoolConfigError(
      `Expected \`argv\` and \`env\` to take at most ${MAX_ENCODED_BYTES} bytes in a URL, got ${encodedBytes}. ` +
        'Send large data as `stdin` or as a file.',
    );
  }
  return {
    argv: words,
    env: Object.fromEntries(variables),
    cwd: cwd === undefined ? undefined : expectPath('cwd', cwd),
  };
}

export function expectLimit(name: string, value: unknown): number {
  return value === Infinity ? value : expectNumber(name, value, { integer: true });
}

/** A limit above what Node can hold in one string or buffer is lowered to that. */
export function expectMaxBuffer(value: unknown = DEFAULT_MAX_BUFFER, as: 'text' | 'bytes'): number {
  const asked = expectLimit('maxBuffer', value);
  return Math.min(asked, as === 'text' ? constants.MAX_STRING_LENGTH : constants.MAX_LENGTH);
}
