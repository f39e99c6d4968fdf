import { promises as fs } from 'node:fs';
import { resolve } from 'node:path';
import { ExecError, messageOf, PoolError, type ExecFailureReason } from '../../../model/errors.js';
import { expectOptions } from '../../../model/input/expect.js';
import type { PodTarget } from '../../../model/pod-target.js';
import { CALL_OPTIONS, expectLimit, expectPath, type PodCallOptions } from '../../arguments.js';
import { callOn, prepareCall } from '../../call.js';
import type { Target } from '../../target.js';
import { download } from './download.js';
import { readLocal } from './local-reader.js';
import { writeLocal } from './local-writer.js';
import { upload } from './upload.js';

/** Options of {@link copyFrom}. */
export interface CopyFromOptions extends PodCallOptions {
  /**
   * The most bytes in all files together. Default: 1 GiB.
   *
   * A hard link counts with its file's size.
   */
  maxBytes?: number;
  /** The most files, folders and links. Default: 100,000. */
  maxEntries?: number;
}

/** What {@link copyFrom} has left out. */
export interface CopyFromResult {
  /** The paths, from the folder, of the symbolic links that could lead outside it. */
  skipped: string[];
}

const DEFAULT_LIMITS = { maxBytes: 2 ** 30, maxEntries: 100_000 };
const REASON_OF_CODE: Record<string, ExecFailureReason> = {
  ENOENT: 'not-found',
  EISDIR: 'not-a-file',
  ENOTDIR: 'not-a-directory',
  EEXIST: 'not-a-directory',
  EACCES: 'permission-denied',
  EPERM: 'permission-denied',
  EROFS: 'permission-denied',
  ENOSPC: 'no-space',
  EDQUOT: 'no-space',
};

function reasonOf(error: unknown): ExecFailureReason {
  return REASON_OF_CODE[String((error as NodeJS.ErrnoException | undefined)?.code)] ?? 'failed';
}

/** An error that is neither this library's nor the reason of an abort has come from this machine's files. */
function rethrowFor(target: Target): (error: unknown) => never {
  return (error) => {
    if (error instanceof PoolError || (target.signal.aborted && error === target.signal.reason)) throw error;
    throw target.failure(reasonOf(error), `on this machine, ${messageOf(error)}`, error);
  };
}

/**
 * Copies the content of a local folder into a folder in the pod, with modes, links and empty folders. Files that are
 * there already are replaced or kept, and none is touched unless the whole tree has come. The tree is merged as
 * {@link unpack} merges it. A name that is not UTF-8 fails the call.
 */
export async function copyTo(
  pod: PodTarget,
  localFolder: string,
  folder: string,
  options: PodCallOptions = {},
): Promise<void> {
  const root = resolve(expectPath('localFolder', localFolder));
  const action = `copy ${JSON.stringify(localFolder)} to ${JSON.stringify(expectPath('folder', folder))}`;
  const call = prepareCall(pod, expectOptions('options', options, CALL_OPTIONS), action);
  // A handle gets no pod for a folder that cannot be read.
  await fs.opendir(root).then(
    (opened) => opened.close(),
    (cause: unknown) => {
      throw new ExecError(`Cannot ${action}: on this machine, ${messageOf(cause)}.`, {
        reason: reasonOf(cause),
        cause,
      });
    },
  );
  await call((target) => upload(target, folder, readLocal(root)).catch(rethrowFor(target)));
}

/**
 * Copies the content of a folder in the pod into a local folder, with modes, links and empty folders. Whatever the pod
 * sends, nothing is written or linked outside that folder. Files that are there already are replaced or kept, and none
 * is touched unless the whole tree has come.
 *
 * It reads the tree as {@link pack} does, and merges it as {@link unpack} does. The code in a pod can replace `tar`, so
 * each entry is checked in this process. One whose path is absolute, has `..`, or leads through a link fails the call
 * as `bad-archive`. The set-user-ID, set-group-ID and sticky bits are dropped. A symbolic link is made only if it is
 * relative, has `..` only at its start, and stays inside the folder, also through the links that were there before,
 * none of which it may turn to the outside.
 */
export async function copyFrom(
  pod: PodTarget,
  folder: string,
  localFolder: string,
  options: CopyFromOptions = {},
): Promise<CopyFromResult> {
  const { maxBytes = DEFAULT_LIMITS.maxBytes, maxEntries = DEFAULT_LIMITS.maxEntries } = expectOptions(
    'options',
    options,
    [...CALL_OPTIONS, 'maxBytes', 'maxEntries'],
  );
  const limits = {
    maxBytes: expectLimit('maxBytes', maxBytes),
    maxEntries: expectLimit('maxEntries', maxEntries),
  };
  const root = resolve(expectPath('localFolder', localFolder));
  return callOn(pod, options, `copy ${JSON.stringify(expectPath('folder', folder))}`, async (target) => {
    const entries = download(target, { folder, exclude: [], limits, onConflict: 'fail' });
    return { skipped: await writeLocal(root, entries, target.signal).catch(rethrowFor(target)) };
  });
}
