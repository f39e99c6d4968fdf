// The program in program/ is compiled against a built package, and run on it. The run on 0.1.0 shows that it uses
// nothing newer.
import { spawnSync } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { buildRelease, checkout, createBuildFolder, SOURCES } from './release.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const PARTS = ['autoscaling', 'contract', 'errors', 'leases', 'routing', 'manifests', 'probes', 'sizing'];

test.for([
  { name: 'release 0.1.0', source: () => buildRelease('0.1.0') },
  { name: "today's package", source: () => checkout },
])('a program that was written against 0.1.0 compiles and runs on $name', ({ source }) => {
  const cwd = createBuildFolder();
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  function node(...args: string[]) {
    const { status, stdout, stderr } = spawnSync(process.execPath, args, {
      cwd,
      encoding: 'utf8',
      timeout: 240_000,
    });
    expect(status, stdout + stderr).toBe(0);
    return stdout;
  }

  for (const path of SOURCES) cpSync(join(source(), path), join(cwd, path), { recursive: true });
  node('scripts/bundle.js');
  node(tsc, '--emitDeclarationOnly', '--noCheck');
  rmSync(join(cwd, 'src'), { recursive: true });

  // Inside the package's folder, the package's own name resolves through its `exports`.
  cpSync(join(checkout, 'test/compat/program'), join(cwd, 'program'), { recursive: true });
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
    skipLibCheck: true,
  };
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['program'] }));
  node(tsc);
  expect(node('program/main.js').trim().split('\n')).toEqual(PARTS);
});
