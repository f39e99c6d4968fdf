// Reads Kubernetes objects from files, folders and standard input, in the forms that `kubectl apply -f` takes.
import { existsSync, statSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { isRecord } from '../../model/input/expect.js';
import { InputError, UsageError } from '../errors.js';
import type { Host } from '../host.js';
import { nameOf, withText, unreadable } from './text.js';
import { parseYamlDocuments } from './yaml.js';

const MAX_MEBIBYTES = 16;

export interface Manifest {
  readonly file: string;
  readonly object: Record<string, unknown>;
}

async function filesAt(path: string, recursive: boolean): Promise<string[]> {
  if (path === '-') return [path];
  if (/^https?:\/\//.test(path)) {
    throw new UsageError('-f does not fetch URLs. Download the file, or pipe it in with -f -.');
  }
  let names: string[];
  try {
    if (!(await stat(path)).isDirectory()) return [path];
    names = await readdir(path, { recursive });
  } catch (error) {
    throw unreadable(path, error);
  }
  const files = names
    .filter((name) => /\.(ya?ml|json)$/.test(name))
    .map((name) => join(path, name))
    .filter((file) => !(existsSync(file) && statSync(file).isDirectory()));
  if (files.length > 0) return files.sort();
  const advice = recursive ? '' : ' Pass -R to read the folders inside it.';
  throw new InputError(`The folder ${path} has no .yaml, .yml or .json file.${advice}`);
}

async function readAll(pieces: AsyncIterable<string>): Promise<string> {
  let text = '';
  for await (const piece of pieces) {
    text += piece;
    if (text.length > MAX_MEBIBYTES * 2 ** 20) {
      throw new InputError(`a manifest can have at most ${MAX_MEBIBYTES} MiB. Split it.`);
    }
  }
  return text;
}

/** One JSON value, or several in a row as `jq` prints them. `undefined` if the text is something else. */
function parseJsonStream(text: string): unknown[] | undefined {
  if (!/^\s*\{/.test(text)) return undefined;
  try {
    // Strings are matched too, so that the braces inside them are left alone.
    const joined = text.replace(
      /("[^"\\]*(?:\\.[^"\\]*)*")|\}\s*\{/g,
      (_, string?: string) => string ?? '},{',
    );
    return JSON.parse(`[${joined}]`) as unknown[];
  } catch {
    return undefined;
  }
}

function objectsIn(value: unknown): Record<string, unknown>[] {
  if (value === null) return [];
  if (Array.isArray(value)) return value.flatMap((item) => objectsIn(item));
  if (!isRecord(value)) throw new InputError(`a document is plain text, not a Kubernetes object.`);
  const { kind, items } = value;
  if (typeof kind !== 'string' || !kind.endsWith('List') || !Array.isArray(items)) return [value];
  // The items of a DeploymentList, as the API server returns it, have no kind of their own.
  return objectsIn(items).map((item) => ({ kind: kind.slice(0, -4) || undefined, ...item }));
}

export async function readManifests(paths: string[], recursive: boolean, host: Host): Promise<Manifest[]> {
  // As in kubectl, one -f can name several paths with commas between them.
  const named = paths.flatMap((path) => (existsSync(path) ? path : path.split(',')));
  const found = await Promise.all([...new Set(named)].map((path) => filesAt(path, recursive)));
  const manifests: Manifest[] = [];
  for (const path of found.flat()) {
    const objects = await withText(path, host, async (pieces) => {
      const text = await readAll(pieces);
      return objectsIn(parseJsonStream(text) ?? parseYamlDocuments(text));
    });
    for (const object of objects) manifests.push({ file: nameOf(path), object });
  }
  return manifests;
}
