import { build, type BuildOptions } from 'esbuild';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { scratch } from '../kube/loopback-api.js';
import { expectJobDone } from './served-cluster.js';

// esbuild's ES modules have no `require`, and any CommonJS dependency needs one to reach Node's own modules.
const js = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";

test.each<[string, string, BuildOptions]>([
  ['CommonJS', 'bundle.cjs', { format: 'cjs' }],
  ['minified CommonJS', 'bundle.cjs', { format: 'cjs', minify: true }],
  ['an ES module', 'bundle.mjs', { format: 'esm', banner: { js } }],
])('bundled as %s, a program does its job with no node_modules', async (_, file, options) => {
  const { root } = scratch();
  const { warnings } = await build({
    ...options,
    entryPoints: [join(inject('projects').git, 'import.mjs')],
    outfile: join(root, file),
    bundle: true,
    platform: 'node',
  });
  expect(warnings).toEqual([]);
  await expectJobDone(root, [process.execPath, file]);
});
