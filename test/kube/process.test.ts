// What only a process of its own can show.
import { build } from 'esbuild';
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { kubeconfig, scratch, startApi } from './loopback-api.js';

const resolveDir = fileURLToPath(new URL('../../src/kube', import.meta.url));

it('works from a bundle, exits without close(), and traces no credential', async () => {
  const api = await startApi();
  const { root, write } = scratch();
  const contents = `
    import { KubePodOps } from './kube-pod-ops.js';
    new KubePodOps().get({ namespace: 'workers', name: 'worker-1' }).then((pod) => console.log(pod.metadata.uid));`;
  const outfile = `${root}/bundle.cjs`;
  await build({ stdin: { contents, resolveDir }, bundle: true, platform: 'node', outfile });

  const server = api.url.replace('//', '//ann:secret-password@');
  const env = {
    KUBECONFIG: write('config', kubeconfig({ ...api.cluster, server })),
    DEBUG: 'kube-idle-pool:*',
  };
  // An idle socket is closed after 55 s, so a limit below that tells the two ways to exit apart.
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [outfile], { env, timeout: 45_000 });
  expect(stdout).toBe('uid-worker-1\n');
  expect(stderr).toContain('GET /api/v1/namespaces/workers/pods/worker-1: 200');
  expect(stderr).not.toContain('secret');
});

it('loads neither client-node nor a Node module on import', async () => {
  const { metafile } = await build({
    entryPoints: [`${resolveDir}/kube-pod-ops.ts`],
    bundle: true,
    packages: 'external',
    platform: 'node',
    metafile: true,
    write: false,
  });
  const loaded = new Set([Object.values(metafile.outputs)[0]!.entryPoint!]);
  for (const file of loaded) {
    for (const { path, kind } of metafile.inputs[file]?.imports ?? []) {
      if (kind === 'import-statement') loaded.add(path);
    }
  }
  expect([...loaded].filter((path) => !path.endsWith('.ts'))).toEqual(['debug']);
});
