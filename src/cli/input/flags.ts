// Splits a command line into a command and its flags. It takes the spellings that kubectl takes.
import { parseArgs } from 'node:util';
import { quote, UsageError } from '../errors.js';

interface FlagSpec {
  readonly short?: string;
  /** What the help calls the value. A flag without this is a switch. */
  readonly value?: string;
  readonly repeats?: boolean;
  readonly help: string;
}

export type FlagSpecs = Readonly<Record<string, FlagSpec>>;

interface CommandSpec {
  readonly name: string;
  /** What the help calls the one argument that follows no flag, if the command takes one. */
  readonly argument?: string;
  readonly flags: FlagSpecs;
}

export const COMMON_FLAGS: FlagSpecs = {
  output: { short: 'o', value: 'json', help: 'Print JSON in place of text.' },
  help: { short: 'h', help: 'Show this help.' },
  version: { help: 'Show the version.' },
};

/** The flags that were given, by their long names. */
export class Flags {
  /** The argument that follows no flag. */
  readonly argument: string | undefined;
  readonly #values: ReadonlyMap<string, string[]>;

  constructor(values: ReadonlyMap<string, string[]>, argument?: string) {
    this.#values = values;
    this.argument = argument;
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  text(name: string): string | undefined {
    return this.#values.get(name)?.[0];
  }

  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  /** `parse` returns `undefined` for a value that it refuses. */
  read<T>(name: string, expected: string, parse: (text: string) => T | undefined): T | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const value = parse(text);
    if (value === undefined)
      throw new UsageError(`Expected --${name} to be ${expected}, got ${quote(text)}.`);
    return value;
  }

  oneOf<T extends string>(name: string, choices: readonly T[]): T | undefined {
    return this.read(name, choices.join(' or '), (text) => choices.find((choice) => choice === text));
  }

  /** Refuses flags that would have no effect, so that nobody believes they had one. */
  refuse(names: readonly string[], reason: string): void {
    const given = names.find((name) => this.has(name));
    if (given) throw new UsageError(`--${given} ${reason}.`);
  }
}

function tokenize(
  args: readonly string[],
  specs: FlagSpecs,
): NonNullable<ReturnType<typeof parseArgs>['tokens']> {
  const options = Object.fromEntries(
    Object.entries(specs).map(([name, { short, value }]) => [
      name,
      { type: value ? ('string' as const) : ('boolean' as const), ...(short && { short }) },
    ]),
  );
  return parseArgs({ args: [...args], options, strict: false, tokens: true }).tokens;
}

/** Takes the command's name out of the arguments. Flags may come before it, and `help X` means `X --help`. */
export function findCommand<Command extends CommandSpec>(
  args: readonly string[],
  commands: readonly Command[],
): { command: Command | undefined; args: readonly string[] } {
  const everyFlag = Object.assign({}, COMMON_FLAGS, ...commands.map(({ flags }) => flags)) as FlagSpecs;
  const word = tokenize(args, everyFlag).find((token) => token.kind === 'positional');
  if (!word) return { command: undefined, args };
  const rest = args.toSpliced(word.index, 1);
  if (word.value === 'help' || word.value === 'version') {
    return findCommand([`--${word.value}`, ...rest], commands);
  }
  const command = commands.find(({ name }) => name === word.value);
  if (command) return { command, args: rest };
  const names = commands.map(({ name }) => name).join(', ');
  throw new UsageError(`Unknown command ${quote(word.value)}. The commands are ${names}.`);
}

function isSwitchedOn(name: string, value = 'true'): boolean {
  if (value === 'true' || value === 'false') return value === 'true';
  if (name === 'dry-run' && ['client', 'server', 'none'].includes(value)) return value !== 'none';
  throw new UsageError(`--${name} takes no value, got ${quote(value)}.`);
}

export function parseFlags(args: readonly string[], command: CommandSpec | undefined): Flags {
  const specs = { ...command?.flags, ...COMMON_FLAGS };
  const values = new Map<string, string[]>();
  let argument: string | undefined;
  for (const token of tokenize(args, specs)) {
    if (token.kind === 'option-terminator') continue;
    if (token.kind === 'positional') {
      if (!command?.argument || argument !== undefined) {
        const rule = command?.argument ? 'Every other value' : 'Every value';
        throw new UsageError(`Unexpected argument ${quote(token.value)}. ${rule} follows a flag.`);
      }
      argument = token.value;
      continue;
    }
    const { name, rawName, inlineValue } = token;
    const spec = Object.hasOwn(specs, name) ? specs[name] : undefined;
    if (!spec) throw new UsageError(`Unknown flag ${quote(rawName)}${command ? '' : ', or no command'}.`);
    if (!spec.value) {
      if (isSwitchedOn(name, token.value)) values.set(name, []);
      continue;
    }
    // parseArgs leaves the equals sign of -o=json in the value.
    const value = inlineValue && !rawName.startsWith('--') ? token.value.replace(/^=/, '') : token.value;
    // In `-n --dry-run`, as an unset shell variable leaves it, the second flag must not become the value.
    if (!value || (!inlineValue && /^-[-a-z]/i.test(value)))
      throw new UsageError(`${rawName} needs a value.`);
    if (values.has(name) && !spec.repeats) throw new UsageError(`--${name} is given twice.`);
    values.set(name, [...(values.get(name) ?? []), value]);
  }
  const flags = new Flags(values, argument);
  flags.oneOf('output', ['json']);
  return flags;
}
