// The code that readers copy compiles against dist/, which the package's own name resolves to from within it.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { pages, read, typeScriptBlocks } from './markdown.js';

const options: ts.CompilerOptions = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  moduleDetection: ts.ModuleDetectionKind.Force,
  target: ts.ScriptTarget.ES2022,
  lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node'],
  // For client-node, which some samples import. test/package compiles this package's declarations without it.
  skipLibCheck: true,
};

/** Padded, so that an error's line number is the page's. */
const samplesOf = (page: string, text: string) =>
  typeScriptBlocks(text).map(({ line, name, code }) => ({
    place: `${page}:${line}`,
    file: join(checkout, name ? join(dirname(page), name) : `${page}.${line}.ts`),
    code: '\n'.repeat(line) + code,
  }));

const samples = pages.flatMap((page) => samplesOf(page, read(page)));
const examples = readdirSync(join(checkout, 'examples'), { recursive: true, encoding: 'utf8' }).filter(
  (name) => name.endsWith('.ts'),
);
const faulty = samplesOf(
  'faulty.md',
  [
    [
      '```ts',
      "import { PoolClient } from 'kube-idle-pool';",
      "const pool = new PoolClient({ namespace: 'a' });",
      '```',
    ],
    ['```ts', 'await pool.close();', '```'],
  ]
    .flat()
    .join('\n'),
);

/** It gives the adapter to the AI SDK's own types, and tsx runs it without checking them. */
const agentProgram = join(checkout, 'test/cluster/adapters/ai-sdk-program.ts');

let program: ts.Program;
const host = ts.createCompilerHost(options);

beforeAll(() => {
  const inMemory = new Map([...samples, ...faulty].map(({ file, code }) => [file, code]));
  host.readFile = (file) => inMemory.get(file) ?? ts.sys.readFile(file);
  host.fileExists = (file) => inMemory.has(file) || ts.sys.fileExists(file);
  const files = [
    ...inMemory.keys(),
    agentProgram,
    ...examples.map((name) => join(checkout, 'examples', name)),
  ];
  program = ts.createProgram(files, options, host);
});

function errorsIn(file: string) {
  const source = program.getSourceFile(file);
  if (!source) return `${file} was not compiled.`;
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program, source), host);
}

test.each(samples.map(({ place, file }) => [place, file]))(
  'the block at %s compiles as a module of its own',
  (_, file) => {
    expect(errorsIn(file)).toBe('');
  },
);

test.each(examples)('examples/%s compiles', (name) => {
  expect(errorsIn(join(checkout, 'examples', name))).toBe('');
});

test('the AI SDK takes the adapter as its sandbox', () => {
  expect(errorsIn(agentProgram)).toBe('');
});

test('a block that misuses the package, or leans on an earlier block, does not compile', () => {
  expect(faulty.map(({ file }) => errorsIn(file))).toEqual([
    expect.stringMatching(/\(3,\d+\).*'selector' is missing/s),
    expect.stringMatching(/\(6,\d+\).*Cannot find name 'pool'/),
  ]);
});
