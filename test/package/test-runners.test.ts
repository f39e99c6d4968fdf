import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { run } from './run.js';

const project = inject('projects').tarball;
const node = (args: string[], env = {}) => run(project, [process.execPath, ...args], env);
const jest = ['node_modules/jest/bin/jest.js', '--json', '--no-cache', '--no-watchman'];
const onePassed = { numTotalTests: 1, numPassedTests: 1 };

test("a user's test with the fake passes under Vitest", async () => {
  const { stdout } = await node([
    'node_modules/vitest/vitest.mjs',
    'run',
    '--reporter=json',
    'vitest.test.mjs',
  ]);
  expect(JSON.parse(stdout)).toMatchObject(onePassed);
});

test("a user's test with the fake passes under node:test", async () => {
  const { stdout } = await node(['--test', '--test-reporter=tap', 'node.test.mjs']);
  expect(stdout).toMatch(/^ok 1 - the only pod/m);
});

test("a user's CommonJS test passes under Jest, with the configuration in the manual", async () => {
  const manual = readFileSync(join(checkout, 'docs/testing.md'), 'utf8');
  const [configuration] = manual.match(/^\/\/ jest\.config\.cjs\n[^`]+/m)!;
  writeFileSync(join(project, 'from-manual.cjs'), configuration);
  const { stdout } = await node([...jest, '--config=from-manual.cjs', 'jest-commonjs']);
  expect(JSON.parse(stdout)).toMatchObject(onePassed);
});

test("a user's ES module test passes under Jest, with only the flag for ES modules", async () => {
  const { stdout } = await node([...jest, 'jest-esm'], { NODE_OPTIONS: '--experimental-vm-modules' });
  expect(JSON.parse(stdout)).toMatchObject(onePassed);
});
