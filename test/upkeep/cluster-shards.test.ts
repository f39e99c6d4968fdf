import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { ALONE } from '../cluster/harness/shards.js';
import { scratch } from '../kube/loopback-api.js';

const passing = "test('a', () => {});";

/**
 * Runs and counts test files as .ci/run does the cluster's, with a script that starts no cluster in place of
 * with-cluster.sh. `start` is what that script does first. One passing file that runs alone is added.
 * Returns the last line and the number of clusters.
 */
function run(files: Record<string, string>, { start = ':', args = '', env = {} } = {}) {
  const { root, write } = scratch();
  for (const [name, code] of Object.entries(files)) write(`${name}.test.js`, code);
  write(ALONE[0], passing);
  write('clusters', '');
  write(
    'vitest.config.mjs',
    `import { ShardsByDuration as sequencer } from '${checkout}/test/cluster/harness/shards.js';
    export default { test: { name: 'cluster', globals: true, sequence: { sequencer } } };`,
  );
  write('run.sh', readFileSync(`${checkout}/test/cluster/run.sh`, 'utf8'));
  write('with-cluster.sh', `#!/usr/bin/env bash\necho >>clusters\n${start}\nexec "$@"\n`);
  const script = `source "${checkout}/.ci/tally.sh"; suite one 200 bash run.sh ${args}; finish`;
  const { stdout } = spawnSync('bash', ['-c', script], {
    cwd: root,
    env: { PATH: `${checkout}/node_modules/.bin:${process.env.PATH}`, ...env },
    encoding: 'utf8',
  });
  return [stdout.trimEnd().split('\n').at(-1), readFileSync(`${root}/clusters`, 'utf8').length];
}

test('each file runs once, on one of three clusters, and the counts are added up', () => {
  const failing = "test('b', () => expect(1).toBe(2)); test.skip('c', () => {});";
  expect(run({ one: passing, two: passing, three: passing, four: passing, failing })).toEqual([
    '5 passed, 2 failed',
    3,
  ]);
});

test.for([
  ['crashes', 'exit 1'],
  ['runs no test', 'exit 0'],
])('a shard that %s has failed', ([, ending]) => {
  const start = `[[ $* != *--shard=2/3* ]] || ${ending}`;
  expect(run({ one: passing, two: passing }, { start })).toEqual(['2 passed, 1 failed', 3]);
});

test('named files, and the tests of a given cluster, are not split', () => {
  const files = { first: passing, second: passing };
  expect(run(files, { args: 'second.test.js' })).toEqual(['1 passed, 0 failed', 1]);
  expect(run(files, { env: { TEST_KUBECONFIG: '/nonexistent' } })).toEqual(['3 passed, 0 failed', 0]);
});

test('the files that are listed to run alone exist', () => {
  expect(ALONE.filter((name) => !existsSync(`${checkout}/test/cluster/${name}`))).toEqual([]);
});
