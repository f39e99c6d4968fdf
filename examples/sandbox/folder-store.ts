// Keeps archives in a folder. With more than one replica, that has to be on a volume which they share.
import { randomUUID } from 'node:crypto';
import { mkdir, open, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { archiveName, type Store } from './workspaces.js';

function ifMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}

export async function openFolderStore(folder: string): Promise<Store> {
  // A replica that is killed during a save leaves a file in here. Any that is over an hour old can be deleted.
  const drafts = join(folder, 'drafts');
  await mkdir(drafts, { recursive: true });
  const pathOf = (user: string): string => join(folder, archiveName(user));
  /** A volume that has gone away must not look like one with no archive. */
  const orMissing = <T>(reading: Promise<T>): Promise<T | undefined> =>
    reading.catch((error: NodeJS.ErrnoException) => stat(drafts).then(() => ifMissing(error)));

  return {
    has: async (user) => (await orMissing(stat(pathOf(user)))) !== undefined,
    get: async (user) => (await orMissing(open(pathOf(user))))?.createReadStream(),
    async put(user, archive, signal) {
      const draft = join(drafts, randomUUID());
      try {
        await writeFile(draft, archive, { flush: true, signal });
        signal.throwIfAborted();
        await rename(draft, pathOf(user));
      } finally {
        await rm(draft, { force: true });
      }
    },
    delete: (user) => rm(pathOf(user), { force: true }),
  };
}
