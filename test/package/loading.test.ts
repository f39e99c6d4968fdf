import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { checkout, entryPoints } from '../../scripts/entry-points.js';
import { run } from './run.js';
import { expectJobDone } from './served-cluster.js';

const projects = inject('projects');

describe.each(Object.entries(inject('nodes')))('on Node %s', (version, node) => {
  describe.each(Object.entries(projects))('installed from %s', (_, project) => {
    test.each(['import.mjs', 'require.cjs'])('%s claims a pod, calls it and deletes it', async (program) => {
      expect(await expectJobDone(project, [node, program])).toEqual({ node: version });
    });
  });

  test("import and require both give all that each entry point's source exports", async () => {
    const specifiers = entryPoints.map(({ specifier }) => specifier);
    const { stdout } = await run(projects.tarball, [node, 'exported-names.cjs', ...specifiers]);
    for (const specifier of specifiers) {
      const source = await import(join(checkout, specifier.replace('kube-idle-pool', 'src'), 'index.ts'));
      const names = Object.keys(source).sort();
      expect(JSON.parse(stdout)[specifier], specifier).toEqual({ required: names, imported: names });
    }
  });
});

async function packagesLoadedBy(specifier: string) {
  const { stdout } = await run(projects.tarball, [process.execPath, 'loaded-modules.mjs', specifier]);
  return [...new Set(stdout.match(/(?<=\/node_modules\/)(@[^/]+\/)?[^/]+/g))];
}

test('importing the main entry loads neither client-node nor OpenTelemetry', async () => {
  const loaded = await packagesLoadedBy('kube-idle-pool');
  expect(loaded).toContain('kube-idle-pool');
  expect(loaded).not.toContain('@kubernetes/client-node');
  expect(loaded).not.toContain('@opentelemetry/api');
});

test('importing /otel loads OpenTelemetry', async () => {
  expect(await packagesLoadedBy('kube-idle-pool/otel')).toContain('@opentelemetry/api');
});

test('installing the package does not bring in its optional peer', () => {
  const installed = (name: string) => existsSync(join(projects.git, 'node_modules', name));
  expect([installed('@kubernetes/client-node'), installed('@opentelemetry/api')]).toEqual([true, false]);
});
