import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { entryPoints } from '../../scripts/entry-points.js';
import { run } from './run.js';
import { expectJobDone } from './served-cluster.js';

const projects = inject('projects');

describe.each(Object.entries(inject('nodes')))('on Node %s', (version, node) => {
  describe.each(Object.entries(projects))('installed from %s', (_, project) => {
    test.each(['import.mjs', 'require.cjs'])('%s claims a pod, calls it and deletes it', async (program) => {
      expect(await expectJobDone(project, [node, program])).toEqual({ node: version });
    });

    test('import and require give the same objects, under the names that the source exports', async () => {
      const all = entryPoints.map(({ specifier }) => specifier);
      // The project from git lacks the optional peers.
      const specifiers = all.filter((each) => project !== projects.git || !/(otel|deepagents)$/.test(each));
      const { stdout, stderr } = await run(project, [node, 'exported-names.cjs', ...specifiers]);
      expect(stderr).toBe('');
      for (const specifier of specifiers) {
        const source = await import(entryPoints.find((each) => each.specifier === specifier)!.source);
        const names = Object.keys(source).sort();
        expect(JSON.parse(stdout)[specifier], specifier).toEqual({
          required: names,
          imported: names,
          // That entry has one function for each of its peer's two builds.
          different: specifier.endsWith('/deepagents') ? names : [],
          renamed: [],
        });
      }
    });
  });
});

/** What Node loads when it runs with these arguments: the packages' names, and the scripts' paths. */
async function loadedBy(...args: string[]) {
  const { stderr } = await run(projects.tarball, [
    process.execPath,
    '--require',
    './loaded-modules.cjs',
    ...args,
  ]);
  const packages = new Set(stderr.match(/(?<=\/node_modules\/)(@[^/]+\/)?[^/]+/g));
  return { packages: [...packages].sort(), scripts: stderr.split('\n') };
}

const packagesLoadedBy = async (specifier: string) =>
  (await loadedBy('--eval', `import('${specifier}')`)).packages;

test('the size command loads no Kubernetes client', async () => {
  const size = ['node_modules/.bin/kube-idle-pool', 'size', '--boot', '7s'];
  const { packages, scripts } = await loadedBy(...size, '--trace', 'requests.csv');
  expect(packages).toEqual(['kube-idle-pool', 'papaparse']);
  expect(scripts).toContain('node:zlib');
  expect(scripts).not.toContain('node:https');
  expect((await loadedBy(...size, '--rate', '1')).packages).toEqual(['kube-idle-pool']);
});

test('importing the main entry loads neither client-node nor OpenTelemetry', async () => {
  const loaded = await packagesLoadedBy('kube-idle-pool');
  expect(loaded).toContain('kube-idle-pool');
  expect(loaded).not.toContain('@kubernetes/client-node');
  expect(loaded).not.toContain('@opentelemetry/api');
  expect(loaded).not.toContain('papaparse');
});

test('importing /otel loads OpenTelemetry', async () => {
  expect(await packagesLoadedBy('kube-idle-pool/otel')).toContain('@opentelemetry/api');
});

test('only a program that imports the proxy or an adapter loads it', async () => {
  const CODE = /class (PodAgent|Transcript)\b|(PodAgent|Transcript) = class/;
  const loadsThem = async (name: string) =>
    (await loadedBy('--eval', `import('${name}')`)).scripts.some(
      (url) =>
        url.includes('/kube-idle-pool/') &&
        CODE.test(readFileSync(url.startsWith('file:') ? new URL(url) : url, 'utf8')),
    );
  for (const { specifier } of entryPoints) {
    expect(await loadsThem(specifier), specifier).toBe(/(proxy|ai-sdk|deepagents)$/.test(specifier));
  }
  for (const name of ['proxy', 'ai-sdk']) {
    expect(await packagesLoadedBy(`kube-idle-pool/${name}`)).toEqual(['kube-idle-pool']);
  }
});

test.each(['require', 'import'])(
  'with %s, the deepagents adapter extends the BaseSandbox that the program has',
  async (load) => {
    const program = `(async () => {
    const [{ BaseSandbox }, { deepAgentsSandbox }] = [await ${load}('deepagents'), await ${load}('kube-idle-pool/deepagents')];
    console.log(deepAgentsSandbox({ key: 'ann', use() {} }) instanceof BaseSandbox);
  })()`;
    expect((await run(projects.tarball, [process.execPath, '--eval', program])).stdout).toBe('true\n');
  },
);

test('installing the package does not bring in its optional peers', () => {
  const installed = (name: string) => existsSync(join(projects.git, 'node_modules', name));
  expect(['@kubernetes/client-node', '@opentelemetry/api', 'deepagents', 'ai'].filter(installed)).toEqual([
    '@kubernetes/client-node',
  ]);
});
