import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { publint } from 'publint';
import { expect, inject, test } from 'vitest';
import { checkout, entryPoints } from '../../scripts/entry-points.js';
import { run } from './run.js';

const tarball = inject('tarball');

const filesIn = (project: string) =>
  readdirSync(join(project, 'node_modules/kube-idle-pool'), { recursive: true, encoding: 'utf8' })
    .filter((path) => !path.startsWith('node_modules'))
    .sort();

test('publint has no error or warning', async () => {
  const pack = { tarball: new Uint8Array(readFileSync(tarball)).buffer };
  expect((await publint({ pack, level: 'warning' })).messages).toEqual([]);
});

test('attw finds the right types for every entry point', async () => {
  const attw = [join(checkout, 'node_modules/.bin/attw'), '--profile', 'esm-only', '--no-definitely-typed'];
  const { stdout } = await run(checkout, [...attw, tarball]);
  for (const { specifier } of entryPoints) expect(stdout).toContain(`"${specifier}"`);
});

test('the tarball and git install the same files, and none of the source or tests', () => {
  const projects = inject('projects');
  const files = filesIn(projects.tarball);
  expect(filesIn(projects.git)).toEqual(files);
  expect(files.filter((path) => !/^(dist\b|docs\b|LICENSE$|[A-Z]+\.md$)/.test(path))).toEqual([
    'package.json',
  ]);
});
