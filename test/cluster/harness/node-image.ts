// Runs a TypeScript program in a pod of the private cluster. No registry is needed: the image is made from this
// machine's node binary, its libraries, busybox and a bundle of the program.
import { build } from 'esbuild';
import { symlink } from 'node:fs/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { entryPoints } from '../../../scripts/entry-points.js';
import { copyInto, copyLibraries, importImage, run } from './image-import.js';

const repository = fileURLToPath(new URL('../../..', import.meta.url));
const BUSYBOX = '/usr/bin/busybox';

async function copyRuntime(root: string) {
  await copyInto(root, '/bin/node', process.execPath);
  await copyLibraries(root, [process.execPath]);
  await copyInto(root, '/bin/busybox', BUSYBOX);
  for (const applet of (await run(BUSYBOX, '--list')).trim().split('\n')) {
    if (applet !== 'busybox') await symlink('busybox', `${root}/bin/${applet}`);
  }
}

async function bundle(entry: string, outfile: string) {
  await build({
    entryPoints: [resolve(repository, entry)],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20.19',
    banner: {
      js: "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);",
    },
    plugins: [
      {
        name: 'package-from-source',
        setup: (bundler) =>
          bundler.onResolve({ filter: /^kube-idle-pool(\/|$)/ }, ({ path }) => ({
            path: entryPoints.find(({ specifier }) => specifier === path)!.source,
          })),
      },
    ],
  });
}

/**
 * Imports an image whose entry point runs `entry`, a path from the repository's root, and returns the image's name.
 * A container's `args` go to the program. Each container takes a copy of about 110 MB in memory, so start few.
 */
export function importNodeImage(entry: string): Promise<string> {
  return importImage('node', { Env: ['PATH=/bin'], Entrypoint: ['node', '/app/main.mjs'] }, async (root) => {
    await copyRuntime(root);
    await bundle(entry, `${root}/app/main.mjs`);
  });
}

/**
 * A pod spec whose one container reaches the API server as a service account. It spells out what an ordinary cluster
 * adds by itself, because the private one runs neither the ServiceAccount admission plugin nor kube-proxy.
 */
export function inClusterPodSpec(
  serviceAccountName: string,
  container: { image: string; env?: object[]; [field: string]: unknown },
) {
  const sources = [
    { serviceAccountToken: { path: 'token', expirationSeconds: 3607 } },
    { configMap: { name: 'kube-root-ca.crt' } },
    { downwardAPI: { items: [{ path: 'namespace', fieldRef: { fieldPath: 'metadata.namespace' } }] } },
  ];
  const env = [
    { name: 'KUBERNETES_SERVICE_HOST', valueFrom: { fieldRef: { fieldPath: 'status.hostIP' } } },
    { name: 'KUBERNETES_SERVICE_PORT', value: '6443' },
    ...(container.env ?? []),
  ];
  const volumeMounts = [{ name: 'account', mountPath: '/var/run/secrets/kubernetes.io/serviceaccount' }];
  return {
    serviceAccountName,
    terminationGracePeriodSeconds: 2,
    containers: [{ name: 'main', imagePullPolicy: 'Never', ...container, env, volumeMounts }],
    volumes: [{ name: 'account', projected: { sources } }],
  };
}
