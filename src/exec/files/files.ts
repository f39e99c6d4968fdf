/// <reference types="node" preserve="true" />
import type { Readable } from 'node:stream';
import { abortable } from '../../model/async/time.js';
import { expectBoolean, expectNumber, expectOptions, invalid } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import { CALL_OPTIONS, expectMaxBuffer, expectPath, type PodCallOptions } from '../arguments.js';
import { callOn, prepareCall } from '../call.js';
import { Collector } from '../collector.js';
import { takeInput, type ExecInput } from '../input.js';
import { streamOf } from '../output-stream.js';
import { ask, perform, type Task } from '../perform.js';
import { READ } from '../shell/operations/read.js';
import { MAX_COUNTED_BYTES, OVERWRITE, trailerOf, WRITE } from '../shell/operations/write.js';
import { anchored, newId } from '../shell/requests.js';

/** Options of {@link writeFile}. */
export interface WriteFileOptions extends PodCallOptions {
  /** The permission bits, as in `0o755`. Default: those of the old file, or else what the container's umask gives. */
  mode?: number;
  /**
   * Writes into the file and does not replace it, as file watchers and mounted files need. A call that fails may then
   * leave it half written. Default: `false`.
   */
  inPlace?: boolean;
}

/** Options of {@link readFile}. */
export interface ReadFileOptions extends PodCallOptions {
  /** Makes the result text. Default: none, and the result is a `Buffer`. */
  encoding?: BufferEncoding;
  /** The size of the largest file to read, in bytes. Default: 16 MiB. */
  maxBuffer?: number;
}

/** A path that leads through a file is no file's path either. */
const ABOUT_A_FILE: Pick<Task, 'wording' | 'reasons'> = {
  wording: { 'not-found': 'there is no such file' },
  reasons: { 'not-a-directory': 'not-a-file' },
};

function readTask(path: string): Task {
  return { ...ABOUT_A_FILE, operation: READ, subject: [path], args: [anchored(expectPath('path', path))] };
}

async function* withTrailer(id: string, chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    yield chunk;
  }
  yield trailerOf(id, size);
}

/** Waits for the first chunk, so that a source that cannot be opened leaves the file as it is. */
async function onceFlowing(
  chunks: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): Promise<AsyncIterable<Uint8Array>> {
  const rest = chunks[Symbol.asyncIterator]();
  const first = await abortable(rest.next(), signal);
  return (async function* () {
    if (!first.done) yield first.value;
    yield* { [Symbol.asyncIterator]: () => rest };
  })();
}

/**
 * Writes a file in a held pod, and makes its parent folders. Without `inPlace`, the file is either whole or unchanged
 * whatever happens. A stream serves one call, and is destroyed if the call ends before it does.
 *
 * Links are followed, and only regular files are written. The data goes to a temporary file in the same folder, which
 * replaces the old file once all of it has arrived. So the folder must be writable and have room for both, a file that
 * is itself a mount point cannot be replaced, and other hard links keep the old content. The file keeps its owner and
 * group if the container's user may set them, as root may.
 */
export async function writeFile(
  pod: PodTarget,
  path: string,
  data: ExecInput,
  options: WriteFileOptions = {},
): Promise<void> {
  const { bytes, chunks, failed, release } = takeInput('data', data);
  try {
    const { mode, inPlace = false } = expectOptions('options', options, [...CALL_OPTIONS, 'mode', 'inPlace']);
    if (/(^|\/)\.{0,2}$/.test(expectPath('path', path)))
      throw invalid('path', "a file's path, not a folder's", path);
    if (mode !== undefined) expectNumber('mode', mode, { integer: true, max: 0o7777 });
    expectBoolean('inPlace', inPlace);
    const id = newId();
    const counted = bytes && bytes.length <= MAX_COUNTED_BYTES ? bytes : undefined;
    const task: Task = {
      ...ABOUT_A_FILE,
      id,
      operation: inPlace ? OVERWRITE : WRITE,
      subject: [path],
      args: [anchored(path), mode?.toString(8) ?? '', counted ? String(counted.length) : ''],
    };
    await callOn(pod, options, `write ${JSON.stringify(path)}`, async (target) => {
      if (counted) return perform(target, { ...task, data: counted });
      const sent = inPlace ? await onceFlowing(chunks, target.signal) : withTrailer(id, chunks);
      return perform(target, { ...task, input: { chunks: sent, failed } });
    });
  } finally {
    release?.();
  }
}

/** Reads a file in a held pod, as text. */
export function readFile(
  pod: PodTarget,
  path: string,
  options: ReadFileOptions & { encoding: BufferEncoding },
): Promise<string>;
/** Reads a file in a held pod, as bytes. For a large file, use {@link createReadStream}. */
export function readFile(
  pod: PodTarget,
  path: string,
  options?: ReadFileOptions & { encoding?: undefined },
): Promise<Buffer>;
/** Reads a file in a held pod, as text if `encoding` is set and as bytes if not. */
export function readFile(pod: PodTarget, path: string, options?: ReadFileOptions): Promise<string | Buffer>;
export async function readFile(
  pod: PodTarget,
  path: string,
  options: ReadFileOptions = {},
): Promise<string | Buffer> {
  const { encoding, maxBuffer } = expectOptions('options', options, [
    ...CALL_OPTIONS,
    'encoding',
    'maxBuffer',
  ]);
  if (encoding !== undefined && !Buffer.isEncoding(encoding)) {
    throw invalid('encoding', "an encoding such as 'utf8' or 'base64'", encoding);
  }
  const maxBytes = expectMaxBuffer(maxBuffer, encoding ? 'text' : 'bytes');
  const task = readTask(path);
  const why = `it is over ${maxBytes} bytes. Raise \`maxBuffer\`, or use createReadStream`;
  const content = await callOn(pod, options, `read ${JSON.stringify(path)}`, (target) =>
    ask(target, task, new Collector(maxBytes, () => target.failure('too-large', why))),
  );
  return encoding ? content.toString(encoding) : content;
}

/**
 * Streams a file out of a held pod, no faster than it is read. The transfer starts at the first read, and stops if
 * the stream is destroyed. The stream ends only if the whole file came. A bad argument throws at once, and any other
 * failure is the stream's `error`.
 */
export function createReadStream(pod: PodTarget, path: string, options: PodCallOptions = {}): Readable {
  const task = readTask(path);
  const call = prepareCall(
    pod,
    expectOptions('options', options, CALL_OPTIONS),
    `read ${JSON.stringify(path)}`,
  );
  return streamOf(call, (target, stream) =>
    perform(target, { ...task, onStdout: (data) => stream.put(data) }),
  );
}
