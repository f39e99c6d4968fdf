import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { ShardsByDuration } from './test/cluster/harness/shards.js';

const root = fileURLToPath(new URL('.', import.meta.url));
const source = `${root}src`;

const shared = {
  // Examples import the package by name, as users do. Tests run them against the source.
  alias: [
    { find: /^kube-idle-pool$/, replacement: `${source}/index.ts` },
    { find: /^kube-idle-pool\/(ai-sdk|deepagents)$/, replacement: `${source}/adapters/$1/index.ts` },
    { find: /^kube-idle-pool\/(\w+)$/, replacement: `${source}/$1/index.ts` },
  ],
  // No test may reach a developer's own cluster by accident.
  env: { KUBECONFIG: '/nonexistent/kubeconfig', KUBERNETES_SERVICE_HOST: '' },
};

const unit = {
  ...shared,
  exclude: ['test/cluster/**', 'test/package/**', 'test/upkeep/**', '**/*.slow.test.ts'],
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

// A file gets a process of its own if it mocks a module, runs the tests of another file, or counts the process's sockets.
const NEEDS_A_PROCESS =
  /\bvi\.(mock|doMock|resetModules)\(|\bimport\b.*\.test\.[jt]s'|getActiveResourcesInfo/;
const isolated = ['test', 'examples']
  .flatMap((folder) => readdirSync(root + folder, { recursive: true }).map((path) => `${folder}/${path}`))
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => NEEDS_A_PROCESS.test(readFileSync(root + path, 'utf8')))
  .map((path) => path.replaceAll('\\', '/'));

export default defineConfig({
  test: {
    // Vitest would leave one core idle, which is half of a small machine.
    maxWorkers: availableParallelism(),
    // Any sequencer that is named here turns --sequence.shuffle.files off, so only a shard gets one.
    sequence: process.argv.some((word) => word.startsWith('--shard')) ? { sequencer: ShardsByDuration } : {},
    projects: [
      {
        test: {
          ...unit,
          name: 'unit',
          include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
          exclude: [...unit.exclude, ...isolated],
          // A process for each file would load the whole library again, which takes longer than most files' tests.
          isolate: false,
          setupFiles: 'test/shared-process/before-each-file.ts',
        },
      },
      // Projects start in the order of their names, so these files do not leave a core idle at the end.
      { test: { ...unit, name: 'isolated', include: isolated } },
      {
        test: {
          ...shared,
          name: 'slow',
          include: ['test/**/*.slow.test.ts'],
          testTimeout: 600_000,
          hookTimeout: 300_000,
        },
      },
      {
        test: {
          env: shared.env,
          name: 'upkeep',
          include: ['test/upkeep/*.test.ts'],
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
      {
        test: {
          env: shared.env,
          name: 'package',
          include: ['test/package/*.test.ts'],
          globalSetup: 'test/package/install.ts',
          testTimeout: 300_000,
        },
      },
      {
        test: {
          ...shared,
          name: 'cluster',
          include: ['test/cluster/**/*.test.ts'],
          fileParallelism: false,
          testTimeout: 300_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
