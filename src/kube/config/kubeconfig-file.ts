// Reads one kubeconfig file. No error here quotes a value, because any of them may be a credential.
import { dirname, resolve } from 'node:path';
import { messageOf, PoolConfigError } from '../../model/errors.js';
import { isRecord } from '../../model/input/expect.js';
import { readTextFile } from './text-file.js';

/** A mapping in a kubeconfig. Fields are checked as they are read, so a fault in an unused entry is harmless. */
export class Section {
  readonly file: string;
  readonly #place: string;
  readonly fields: Readonly<Record<string, unknown>>;

  constructor(file: string, place: string, fields: unknown) {
    this.file = file;
    this.#place = place;
    if (fields != null && !isRecord(fields)) throw this.fault('', 'must be a mapping of keys to values');
    this.fields = fields ?? {};
  }

  fault(key: string, problem: string): PoolConfigError {
    const place = this.#placeOf(key);
    return new PoolConfigError(`In the kubeconfig ${this.file}, ${place || 'the content'} ${problem}.`);
  }

  text(key: string): string | undefined {
    const value = this.fields[key];
    return value == null || value === '' ? undefined : this.#expectText(key, value);
  }

  texts(key: string): string[] {
    return this.#list(key).map((value, index) => this.#expectText(`${key}[${index}]`, value ?? ''));
  }

  /** kubectl reads YAML 1.1, which has more words for true and false. */
  flag(key: string): boolean {
    const value = this.fields[key] ?? false;
    if (typeof value === 'boolean') return value;
    if (typeof value === 'string' && /^(y|yes|on)$/i.test(value)) return true;
    if (typeof value === 'string' && /^(n|no|off)$/i.test(value)) return false;
    throw this.fault(key, 'must be true or false, without quotes');
  }

  /** A relative path starts at the folder of the file that names it. */
  path(key: string): string | undefined {
    const path = this.text(key);
    return path && resolve(dirname(this.file), path);
  }

  section(key: string): Section {
    return new Section(this.file, this.#placeOf(key), this.fields[key]);
  }

  sections(key: string): Section[] {
    return this.#list(key).map(
      (fields, index) => new Section(this.file, this.#placeOf(`${key}[${index}]`), fields),
    );
  }

  #placeOf(key: string): string {
    return [this.#place, key].filter(Boolean).join('.');
  }

  #list(key: string): unknown[] {
    const value = this.fields[key] ?? [];
    if (!Array.isArray(value)) throw this.fault(key, 'must be a list');
    return value;
  }

  #expectText(key: string, value: unknown): string {
    if (typeof value !== 'string') throw this.fault(key, 'must be a string. Put it in quotes');
    if (value.includes('\uFFFD')) throw this.fault(key, 'is not valid UTF-8. Save the file as UTF-8');
    return value;
  }
}

/** `undefined` if there is no such file. */
export async function readKubeconfig(file: string): Promise<Section | undefined> {
  let text: string;
  try {
    text = await readTextFile(file);
  } catch (cause) {
    if (['ENOENT', 'ENOTDIR'].includes((cause as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw new PoolConfigError(`Cannot read the kubeconfig ${file}: ${messageOf(cause)}.`, { cause });
  }
  return new Section(file, '', await parseKubeconfig(file, text));
}

async function parseKubeconfig(file: string, text: string): Promise<unknown> {
  try {
    return await parseYaml(text);
  } catch (error) {
    // The parser's error is not kept as the cause, because it carries the file's text.
    const { reason = 'it is not a kubeconfig', mark } = error as { reason?: string; mark?: { line: number } };
    // The parser would quote a password that starts with * or ! as a faulty alias or tag, after its own words.
    const [problem] = reason.split(/ "| !<|: /);
    const hint = HINTS.find(([pattern]) => pattern.test(text))?.[1] ?? '';
    throw new PoolConfigError(
      `The kubeconfig ${file} is not valid YAML${mark ? ` at line ${mark.line + 1}` : ''}: ${problem}. ${hint}`.trim(),
    );
  }
}

const HINTS: [RegExp, string][] = [
  [/^```/m, 'Remove the Markdown fence around it.'],
  [/^\s*\/\//m, 'A comment starts with #, not with //.'],
  [/\u00A0/, 'It holds a no-break space: type a plain one.'],
];

/**
 * Reads YAML as kubectl does: only the first document counts, the last of a repeated key wins, and a date is a string.
 */
export async function parseYaml(text: string): Promise<unknown> {
  const { DEFAULT_SCHEMA, loadAll, Type } = await import('js-yaml');
  const noDates = new Type('tag:yaml.org,2002:timestamp', { kind: 'scalar', resolve: () => false });
  return loadAll(text, null, { json: true, schema: DEFAULT_SCHEMA.extend({ implicit: [noDates] }) })[0];
}
