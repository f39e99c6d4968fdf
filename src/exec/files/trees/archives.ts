/// <reference types="node" preserve="true" />
import { pipeline, promises, type Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { abortable } from '../../../model/async/time.js';
import { messageOf } from '../../../model/errors.js';
import { expectOptions, invalid } from '../../../model/input/expect.js';
import type { PodTarget } from '../../../model/pod-target.js';
import { CALL_OPTIONS, expectLimit, expectPath, type PodCallOptions } from '../../arguments.js';
import { callOn, prepareCall } from '../../call.js';
import { takeInput } from '../../input.js';
import { streamOf } from '../../output-stream.js';
import type { Target } from '../../target.js';
import { download } from './download.js';
import { conflictOf, Outline, PASSING_LIMITS } from './outline.js';
import { readTar, writeTar, type Complain, type Entry } from './tar.js';
import { upload } from './upload.js';

/** Options of {@link pack}. */
export interface PackOptions extends PodCallOptions {
  /**
   * Patterns of what to leave out, with `*`, `?` and `[…]`. One with no slash is for a name at any depth, as
   * `node_modules` is. One with a slash is for a path from the folder, as `./build` and `src/*.log` are. Default: none.
   *
   * There may be up to 200. In a pattern with a slash, `*` matches slashes too.
   */
  exclude?: readonly string[];
  /** The most bytes in all files together, as they would be unpacked: a sparse file counts in full. Default: no limit. */
  maxBytes?: number;
}

const MAX_PATTERNS = 200;
const ZLIB = { chunkSize: 65_536 };

function expectPatterns(exclude: unknown = []): string[] {
  if (!Array.isArray(exclude) || exclude.length > MAX_PATTERNS) {
    throw invalid('exclude', `an array of at most ${MAX_PATTERNS} patterns`, exclude);
  }
  return Array.from(exclude, (given, i) => {
    const parts = expectPath(`exclude[${i}]`, given).split('/');
    const names = parts.filter((part) => part !== '' && part !== '.');
    if (names.length === 0 || names.includes('..') || parts[0] === '') {
      throw invalid(`exclude[${i}]`, 'a name, or a path that starts in the folder', given);
    }
    return names.length === 1 && names[0] === parts[0] ? names[0]! : `./${names.join('/')}`;
  });
}

/**
 * Streams the content of a folder as a gzipped tar archive, which ends only if it is whole. Files that change meanwhile
 * do not fail it. The transfer starts at the first read, and stops if the stream is destroyed. A bad argument throws at
 * once, and any other failure is the stream's `error`.
 *
 * A tree keeps its modes, links, empty folders, and the times of its files to the second, but not its owners. Devices,
 * pipes, sockets and this library's temporary files, whose names start with `.kube-idle-pool-`, are left out. Names are
 * taken for UTF-8, and of two that then look the same, only one is kept.
 *
 * The archive is no snapshot: a file that shrinks while it is read is filled up with zeros. A file that may not be read
 * is an error. An entry whose path is absolute, has `..`, or leads through a link never gets out, but a link is passed
 * on wherever it leads. This process does the compressing, so the tree passes through the API server at its full size.
 */
export function pack(pod: PodTarget, folder: string, options: PackOptions = {}): Readable {
  const { maxBytes = Infinity } = expectOptions('options', options, [...CALL_OPTIONS, 'exclude', 'maxBytes']);
  const exclude = expectPatterns(options.exclude);
  const limits = { ...PASSING_LIMITS, maxBytes: expectLimit('maxBytes', maxBytes) };
  const call = prepareCall(pod, options, `pack ${JSON.stringify(expectPath('folder', folder))}`);
  return streamOf(call, (target, stream) => {
    const entries = download(target, { folder, exclude, limits, onConflict: 'skip' });
    const done = promises.pipeline(
      writeTar(entries),
      createGzip(ZLIB),
      async (chunks: AsyncIterable<Buffer>) => {
        for await (const chunk of chunks) await stream.put(chunk);
      },
    );
    return abortable(done, target.signal);
  });
}

async function* gunzipped(chunks: AsyncIterable<Uint8Array>, complain: Complain): AsyncIterable<Uint8Array> {
  try {
    yield* pipeline(chunks, createGunzip(ZLIB), () => {});
  } catch (error) {
    const isDamaged = String((error as { code?: unknown } | undefined)?.code).startsWith('Z_');
    throw isDamaged ? complain(`is cut short, damaged or not gzipped (${messageOf(error)})`) : error;
  }
}

async function* entriesOf(target: Target, chunks: AsyncIterable<Uint8Array>): AsyncIterable<Entry> {
  const complain: Complain = (why) => target.failure('bad-archive', `the archive ${why}`);
  const outline = new Outline(PASSING_LIMITS, (why) => target.failure('too-large', why));
  for await (const given of readTar(gunzipped(chunks, complain), complain)) {
    const { fit, entry } = outline.add(given);
    if (fit === 'conflict') throw complain(conflictOf(entry));
    // Of a file that has been appended to an archive, the last copy counts. A link that is repeated adds nothing.
    if (fit === 'new' || entry.type === 'file' || entry.type === 'directory') yield entry;
  }
}

/**
 * Extracts a gzipped tar archive into a folder, which is made if it has to be. Files that are there already are
 * replaced or kept, and none is touched unless the archive is whole. A stream serves one call, and is destroyed if the
 * call ends before it does.
 *
 * It takes ustar, GNU and pax archives, but no sparse files. An entry whose path is absolute, has `..`, or leads
 * through a link fails it as `bad-archive`. Neither the bytes nor the time have a limit, so set `timeoutMs`.
 *
 * A cut or damaged archive, a full disk, or a file where a folder belongs changes no file, so the destination needs
 * room for the old files and the new. No link there is followed. A folder that is there keeps its mode, so a read-only
 * one refuses the copy.
 *
 * The last step renames the entries into place. An abort does not stop it, and a failure in it leaves part of the tree.
 * If a folder in the destination is a volume of its own, its files are copied in that step, and a full disk can cut one
 * short. A call that fails may leave an empty destination in the pod.
 */
export async function unpack(
  pod: PodTarget,
  folder: string,
  archive: Uint8Array | AsyncIterable<Uint8Array>,
  options: PodCallOptions = {},
): Promise<void> {
  if (typeof archive === 'string')
    throw invalid('archive', 'bytes or a stream, as from fs.createReadStream()', archive);
  const { chunks, failed, release } = takeInput('archive', archive);
  try {
    expectOptions('options', options, CALL_OPTIONS);
    await callOn(pod, options, `unpack into ${JSON.stringify(expectPath('folder', folder))}`, (target) =>
      upload(target, folder, entriesOf(target, chunks), failed),
    );
  } finally {
    release?.();
  }
}
