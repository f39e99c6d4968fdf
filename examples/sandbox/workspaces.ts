// Keeps each user's workspace in a store, so that it outlives the user's pod.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { PoolSessionsOptions } from 'kube-idle-pool';
import { pack, unpack } from 'kube-idle-pool/exec';

export const WORKSPACE = '/workspace';
/** A little above the volume's size limit. The code in a pod may be hostile, and all users share the store. */
const MAX_ARCHIVE_BYTES = 300 * 1024 * 1024;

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

async function* limited(chunks: AsyncIterable<Buffer>, maxBytes: number): AsyncIterable<Buffer> {
  let bytes = 0;
  for await (const chunk of chunks) {
    if ((bytes += chunk.length) > maxBytes)
      throw new Error(`The workspace's archive is over ${maxBytes} bytes.`);
    yield chunk;
  }
}

export function keepWorkspaces(
  store: Store,
  maxBytes = MAX_ARCHIVE_BYTES,
): Pick<PoolSessionsOptions, 'setUp' | 'save'> {
  return {
    // If this throws, the pod is never saved. So an archive that cannot be read is never replaced by an empty one.
    async setUp(session) {
      const archive = await store.get(session.key, session.signal);
      if (archive) await unpack(session, WORKSPACE, archive);
    },
    save(session) {
      const archive = Readable.from(limited(pack(session, WORKSPACE), maxBytes), { objectMode: false });
      return store.put(session.key, archive, session.signal);
    },
  };
}
