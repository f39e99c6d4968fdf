// Keeps each user's workspace in a store, so that it outlives the user's pod.
import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
import { ExecError, type PoolSessionsOptions } from 'kube-idle-pool';
import { exec, pack, unpack } from 'kube-idle-pool/exec';

export const WORKSPACE = '/workspace';
/** The volume's size limit. A sparse file can be far larger than that, and would not fit in the next pod. */
const MAX_BYTES = 1024 * 1024 * 1024;
/** The volume's own folder belongs to root, and busybox's chmod does not enter a folder that it cannot change. */
const MAKE_READABLE = `find ${WORKSPACE} -mindepth 1 -maxdepth 1 ! -type l -exec chmod -R u+rX {} +`;

/** Holds one archive for each user. Every replica has to reach the same store. */
export interface Store {
  has(user: string): Promise<boolean>;
  /** Resolves with `undefined` only if the user has no archive. Any other failure has to reject. */
  get(user: string, signal: AbortSignal): Promise<Readable | undefined>;
  /** Replaces the user's archive in one step, and only if the stream has ended with no error. */
  put(user: string, archive: Readable, signal: AbortSignal): Promise<void>;
  delete(user: string): Promise<void>;
}

/** A user's name is any text, so it is hashed to make a file's name. */
export function archiveName(user: string): string {
  return `${createHash('sha256').update(user).digest('hex')}.tar.gz`;
}

export function keepWorkspaces(
  store: Store,
  maxBytes = MAX_BYTES,
): Pick<PoolSessionsOptions, 'setUp' | 'save'> {
  return {
    // If this throws, the pod is never saved. So an archive that cannot be read is never replaced by an empty one.
    async setUp(session) {
      const archive = await store.get(session.key, session.signal);
      if (archive) await unpack(session, WORKSPACE, archive);
    },
    async save(session) {
      try {
        await store.put(session.key, pack(session, WORKSPACE, { maxBytes }), session.signal);
      } catch (error) {
        // One file that its owner may not read would fail every try.
        const isUnreadable = error instanceof ExecError && error.reason === 'permission-denied';
        if (isUnreadable) await exec(session, MAKE_READABLE.split(' '), { truncate: true });
        throw error;
      }
    },
  };
}
