// An image with dash as /bin/sh, bash and GNU tools, made from this machine's own Debian programs.
import { existsSync } from 'node:fs';
import { symlink } from 'node:fs/promises';
import { basename } from 'node:path';
import { copyInto, copyLibraries, importImage, run } from './image-import.js';

/** Each is left out if this machine lacks it. */
const EXTRAS = ['tar', 'gzip', 'find', 'grep', 'sed', 'setsid', 'ps'];

const config = {
  Env: ['PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin'],
  Cmd: ['sh', '-c', 'trap exit TERM; sleep 365d & wait'],
};

async function fill(root: string) {
  const coreutils = (await run('dpkg', '--listfiles', 'coreutils')).match(/^(\/usr)?\/bin\/.+/gm)!;
  const extras = EXTRAS.map((name) => `/usr/bin/${name}`).filter((path) => existsSync(path));
  const programs = ['/bin/dash', '/bin/bash', ...coreutils, ...extras];
  for (const program of programs) await copyInto(root, `/usr/bin/${basename(program)}`, program);
  await copyLibraries(root, programs);
  await symlink('usr/bin', `${root}/bin`);
  await symlink('dash', `${root}/usr/bin/sh`);
}

let imported: Promise<string> | undefined;

/**
 * Returns the name of a Debian image. The first call imports it into the private cluster, where each container takes
 * a copy of about 20 MB in memory. Any other cluster pulls the official image, which has no `ps`.
 */
export async function debianImage(): Promise<string> {
  if (!process.env.TEST_CLUSTER_PID) return 'debian:12-slim';
  return (imported ??= importImage('debian', config, fill));
}
