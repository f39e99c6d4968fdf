// Each program in programs/ is compiled against a built package, and run on it. The run on its own release shows that
// it uses nothing newer.
import { spawnSync } from 'node:child_process';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { buildRelease, checkout, createBuildFolder, SOURCES, VERSIONS, type Version } from './release.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const PARTS: Record<Version, string[]> = {
  '0.1.0': ['autoscaling', 'contract', 'errors', 'leases', 'routing', 'manifests', 'probes', 'sizing'],
  '0.2.0': ['contract', 'listeners', 'overflow', 'commands', 'files', 'sessions'],
};

test.for(VERSIONS)('the program that was written against %s compiles and runs on that release', (version) =>
  expectToRun([version], buildRelease(version)),
);

test("the program of each release compiles and runs on today's package", () =>
  expectToRun(VERSIONS, checkout));

function expectToRun(programs: Version[], source: string) {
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

  for (const path of SOURCES) cpSync(join(source, path), join(cwd, path), { recursive: true });
  node('scripts/bundle.js');
  node(tsc, '--emitDeclarationOnly', '--noCheck');
  rmSync(join(cwd, 'src'), { recursive: true });

  // Inside the package's folder, the package's own name resolves through its `exports`.
  for (const version of programs)
    cpSync(join(checkout, 'test/compat/programs', version), join(cwd, version), { recursive: true });
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
    skipLibCheck: true,
  };
  const include = programs.map((version) => `${version}/*.ts`);
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions, include }));
  node(tsc);
  for (const version of programs)
    expect(node(`${version}/main.js`).trim().split('\n')).toEqual(PARTS[version]);
}
