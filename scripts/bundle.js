// Builds the JavaScript in dist/ as a few files. Node spends about a millisecond on each module that it loads, so
// one file for each source file would double the time that an import takes.
import { build } from 'esbuild';
import { readFileSync, rmSync } from 'node:fs';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entryPoints = Object.values(exports).flatMap(
  (target) => target.default?.replace(/^\.\/dist\/(.*)\.js$/, 'src/$1.ts') ?? [],
);

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints,
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  // The entry points must share one copy of each class, and what is imported lazily must stay so.
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
});
