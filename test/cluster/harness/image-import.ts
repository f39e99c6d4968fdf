// Makes images from this machine's own files and gives them to the private cluster, so that no registry is needed.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFile, mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

export async function run(command: string, ...args: string[]) {
  return (await promisify(execFile)(command, args)).stdout;
}

export async function copyInto(root: string, path: string, source: string) {
  await mkdir(dirname(root + path), { recursive: true });
  await copyFile(source, root + path);
}

/** Copies the shared libraries that the programs load, each to the path that it has on this machine. */
export async function copyLibraries(root: string, programs: string[]) {
  const libraries = new Set((await run('ldd', ...programs)).match(/\/\S+(?= \(0x)/g));
  for (const library of libraries) await copyInto(root, library, library);
}

/**
 * Imports an image that holds `/tmp` and whatever `fill` puts under `root`, and returns the image's name.
 * `config` is the image's OCI configuration, such as `Env` and `Cmd`.
 */
export async function importImage(repository: string, config: object, fill: (root: string) => Promise<void>) {
  const cluster = process.env.TEST_CLUSTER_PID;
  if (!cluster) throw new Error('Only the private cluster takes images. Unset TEST_KUBECONFIG.');
  const folder = await mkdtemp(join(tmpdir(), `${repository}-image-`));
  try {
    await run('mkdir', '-p', '-m', '1777', `${folder}/root/tmp`);
    await fill(`${folder}/root`);
    await run('tar', '-C', `${folder}/root`, '-cf', `${folder}/layer.tar`, '.');
    const digest = createHash('sha256')
      .update(await readFile(`${folder}/layer.tar`))
      .digest('hex');
    const name = `cluster.test/${repository}:${digest.slice(0, 12)}`;
    const image = {
      os: 'linux',
      architecture: (await run('dpkg', '--print-architecture')).trim(),
      config,
      rootfs: { type: 'layers', diff_ids: [`sha256:${digest}`] },
    };
    const manifest = [{ Config: 'config.json', Layers: ['layer.tar'], RepoTags: [name] }];
    await writeFile(`${folder}/config.json`, JSON.stringify(image));
    await writeFile(`${folder}/manifest.json`, JSON.stringify(manifest));
    await run('tar', '-C', folder, '-cf', `${folder}/image.tar`, 'config.json', 'manifest.json', 'layer.tar');
    // containerd's socket is in the cluster's own mount namespace.
    const ctr = ['--mount', '--target', cluster, 'ctr', '--namespace', 'k8s.io'];
    await run('nsenter', ...ctr, 'images', 'import', '--snapshotter', 'native', `${folder}/image.tar`);
    return name;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
