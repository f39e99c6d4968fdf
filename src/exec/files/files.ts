/// <reference types="node" preserve="true" />
import { Readable } from 'node:stream';
import { onAbort } from '../../model/async/time.js';
import type { ExecFailureReason } from '../../model/errors.js';
import { expectNumber, expectOptions, invalid } from '../../model/input/expect.js';
import {
  CALL_OPTIONS,
  expectLimits,
  expectMaxBuffer,
  expectPath,
  type PodCallOptions,
} from '../arguments.js';
import { Collector } from '../collector.js';
import { execute, type Job } from '../execution.js';
import { takeInput, type ExecInput } from '../input.js';
import { readRequest } from '../shell/operations/read.js';
import { MAX_COUNTED_BYTES, trailerOf, writeRequest } from '../shell/operations/write.js';
import { newId } from '../shell/requests.js';
import { Target, type HeldPod } from '../target.js';

/** Options of {@link writeFile}. */
export interface WriteFileOptions extends PodCallOptions {
  /** The permission bits, as in `0o755`. Default: those of the old file, or else what the container's umask gives. */
  mode?: number;
}

/** Options of {@link readFile}. */
export interface ReadFileOptions extends PodCallOptions {
  /** Makes the result text. Default: none, and the result is a `Buffer`. */
  encoding?: BufferEncoding;
  /** The size of the largest file to read, in bytes. Default: 16 MiB. */
  maxBuffer?: number;
}

/** Each reason's wording, and how the tools in the pod put it. */
const FILE_FAILURES: readonly { reason: ExecFailureReason; why: string; pattern: RegExp }[] = [
  { reason: 'no-space', why: 'the disk is full', pattern: /: (No space left|(Disk q|Q)uota exceeded)/ },
  {
    reason: 'permission-denied',
    why: "the container's user may not do that",
    pattern: /: (Permission denied|Read-only file system|Operation not permitted)/,
  },
  { reason: 'not-a-file', why: 'it is not a regular file', pattern: /: (Not a directory|File exists)/ },
  { reason: 'not-found', why: 'there is no such file', pattern: /: No such file/ },
];

async function transfer(target: Target, job: Job): Promise<void> {
  const { exitCode, refusal, diagnostic } = await execute(target, job);
  if (exitCode === 0) return;
  const known = FILE_FAILURES.find(({ reason, pattern }) =>
    refusal ? reason === refusal : pattern.test(diagnostic),
  );
  const why = (refusal ? known?.why : diagnostic) || `the transfer ended with exit code ${exitCode}`;
  throw target.failure(known?.reason ?? 'failed', why);
}

function prepareRead(pod: HeldPod, path: string, options: PodCallOptions): { target: Target; job: Job } {
  const request = readRequest(newId(), expectPath('path', path));
  const job: Job = { operation: 'read', subject: [path], request: () => request, ...expectLimits(options) };
  return { target: new Target(pod, options.container, `read ${JSON.stringify(path)}`), job };
}

async function* withTrailer(id: string, chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    yield chunk;
  }
  yield trailerOf(id, size);
}

/**
 * Writes a file in a held pod, and makes its parent folders. Whatever happens, the file is either whole or unchanged.
 * A stream serves one call, and is destroyed if the call ends before it does.
 */
export async function writeFile(
  pod: HeldPod,
  path: string,
  data: ExecInput,
  options: WriteFileOptions = {},
): Promise<void> {
  const { bytes, chunks, failed, release } = takeInput('data', data);
  try {
    const { mode, container } = expectOptions('options', options, [...CALL_OPTIONS, 'mode']);
    if (/(^|\/)\.{0,2}$/.test(expectPath('path', path)))
      throw invalid('path', "a file's path, not a folder's", path);
    if (mode !== undefined) expectNumber('mode', mode, { integer: true, max: 0o7777 });
    const limits = expectLimits(options);
    const id = newId();
    const counted = bytes && bytes.length <= MAX_COUNTED_BYTES ? bytes : undefined;
    await transfer(new Target(pod, container, `write ${JSON.stringify(path)}`), {
      ...limits,
      operation: 'write',
      subject: [path],
      request: () => writeRequest(id, path, mode, counted?.length),
      ...(counted ? { data: counted } : { input: { chunks: withTrailer(id, chunks), failed } }),
    });
  } finally {
    release?.();
  }
}

/** Reads a file in a held pod, as text. */
export function readFile(
  pod: HeldPod,
  path: string,
  options: ReadFileOptions & { encoding: BufferEncoding },
): Promise<string>;
/** Reads a file in a held pod, as bytes. For a large file, use {@link createReadStream}. */
export function readFile(
  pod: HeldPod,
  path: string,
  options?: ReadFileOptions & { encoding?: undefined },
): Promise<Buffer>;
/** Reads a file in a held pod, as text if `encoding` is set and as bytes if not. */
export function readFile(pod: HeldPod, path: string, options?: ReadFileOptions): Promise<string | Buffer>;
export async function readFile(
  pod: HeldPod,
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
  const { target, job } = prepareRead(pod, path, options);
  const why = `it is over ${maxBytes} bytes. Raise \`maxBuffer\`, or use createReadStream`;
  const content = new Collector(maxBytes, () => target.failure('too-large', why));
  await transfer(target, { ...job, onStdout: (data) => content.add(data) });
  return encoding ? content.bytes.toString(encoding) : content.bytes;
}

/**
 * Streams a file out of a held pod, no faster than it is read. The transfer starts at the first read, and stops if
 * the stream is destroyed. The stream ends only if the whole file came. A bad argument throws at once, and any other
 * failure is the stream's `error`.
 */
export function createReadStream(pod: HeldPod, path: string, options: PodCallOptions = {}): Readable {
  const { target, job } = prepareRead(pod, path, expectOptions('options', options, CALL_OPTIONS));
  const cancel = new AbortController();
  let resume: (() => void) | undefined;

  const onStdout = (data: Buffer): Promise<void> =>
    new Promise((resolve) => {
      resume = resolve;
      if (stream.push(data)) resolve();
    });
  const start = (): void => {
    const unsubscribe = onAbort(job.signal, () => cancel.abort(job.signal?.reason));
    transfer(target, { ...job, signal: cancel.signal, onStdout })
      .finally(unsubscribe)
      .then(
        () => stream.push(null),
        (error: unknown) => stream.destroy(error as Error),
      );
  };
  const stream: Readable = new Readable({
    read() {
      if (resume) return resume();
      resume = () => {};
      start();
    },
    destroy(error, done) {
      cancel.abort();
      done(error);
    },
  });
  return stream;
}
