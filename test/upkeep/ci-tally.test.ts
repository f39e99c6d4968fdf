import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { scratch } from '../kube/loopback-api.js';

/** Runs steps as .ci/run does. `$vitest` runs a real Vitest on the test files given. */
function tally(steps: string, files: Record<string, string> = {}) {
  const { root, write } = scratch();
  for (const [name, code] of Object.entries(files)) write(`${name}.test.js`, code);
  const vitest = `${checkout}/node_modules/.bin/vitest run --globals`;
  const script = `source "${checkout}/.ci/tally.sh"; ${steps}; finish`;
  const { status, stdout } = spawnSync('bash', ['-c', script], {
    cwd: root,
    env: { PATH: process.env.PATH, vitest },
    encoding: 'utf8',
  });
  return [stdout.trimEnd().split('\n').at(-1), status];
}

const passing = "test('a', () => {}); test('b', () => {});";

test('checks and tests that pass are added up', () => {
  expect(tally('check one 60 true; suite two 200 $vitest', { passing })).toEqual(['3 passed, 0 failed', 0]);
});

test('a check that fails or overruns is counted, and the steps after it still run', () => {
  expect(tally('check one 60 false; check two 1 sleep 60; check three 60 true')).toEqual([
    '1 passed, 2 failed',
    1,
  ]);
});

test('a preparation counts only if it fails', () => {
  expect(tally('prepare one 60 true; prepare two 60 false')).toEqual(['0 passed, 1 failed', 1]);
});

test('a failed test, a skipped test and a file that cannot load each count as failed', () => {
  const files = {
    passing,
    failing: "test('c', () => expect(1).toBe(2)); test.skip('d', () => {});",
    broken: "throw new Error('at import');",
  };
  expect(tally('suite one 200 $vitest', files)).toEqual(['2 passed, 3 failed', 1]);
});

test('a suite whose tests pass but whose runner fails has failed', () => {
  const stray =
    "test('a', async () => { Promise.reject(new Error('stray')); await new Promise((r) => setTimeout(r)); });";
  expect(tally('suite one 200 $vitest', { stray })).toEqual(['1 passed, 1 failed', 1]);
});

test('a suite that writes no report, or finds no tests, has failed', () => {
  expect(tally('suite one 60 true; suite two 200 $vitest --passWithNoTests')).toEqual([
    '0 passed, 2 failed',
    1,
  ]);
});

test('a run in which nothing ran has failed', () => {
  expect(tally(':')).toEqual(['0 passed, 0 failed', 1]);
});
