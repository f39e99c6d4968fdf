// The package's entry points, read from package.json so that every check covers a new one without being changed.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';

export const checkout = fileURLToPath(new URL('..', import.meta.url));

const manifest: { name: string; exports: Record<string, string | { default: { types: string } }> } =
  JSON.parse(readFileSync(`${checkout}/package.json`, 'utf8'));

export const entryPoints = Object.entries(manifest.exports).flatMap(([subpath, target]) => {
  if (typeof target === 'string') return [];
  const specifier = posix.join(manifest.name, subpath);
  const { types } = target.default;
  const source = posix.join(checkout, types.replace(/^\.\/dist\/(.*)\.d\.ts$/, 'src/$1.ts'));
  return [{ specifier, name: posix.basename(specifier), types: posix.join(checkout, types), source }];
});

export type EntryPoint = (typeof entryPoints)[number];
