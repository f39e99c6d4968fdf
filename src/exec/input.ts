// The data that a caller sends to a pod: text, bytes or a stream.
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { PoolConfigError } from '../model/errors.js';
import { invalid } from '../model/input/expect.js';

/**
 * Text, which is sent as UTF-8, or bytes, or a stream of either: a `Readable`, a web stream or an async generator.
 *
 * A stream serves one call, so a retry needs a new one. An HTTP server's request is not destroyed when the call ends
 * early, so that you can still answer it.
 */
export type ExecInput = string | Uint8Array | AsyncIterable<string | Uint8Array>;

export interface Input {
  /** All of the data, unless it is a stream. */
  readonly bytes?: Buffer;
  /** Can be read once. */
  readonly chunks: AsyncIterable<Uint8Array>;
  /** Aborts with a Node stream's error, which can come before anything reads the stream. */
  readonly failed?: AbortSignal;
  /** Frees a stream's file or socket, as `stream.pipeline` does. */
  readonly release?: () => void;
}

/** The streams that calls have taken. A used one can pass for an empty one, so a retry with it would empty the file. */
const taken = new WeakSet<object>();

/** A call can stop sending only between two chunks, so a larger chunk is split. */
const MAX_CHUNK_BYTES = 2 ** 20;
const ENDS_IN_HALF_A_CHARACTER = /[\ud800-\udbff]$/;

function isStream(data: unknown): data is AsyncIterable<unknown> {
  return typeof (data as Partial<AsyncIterable<unknown>> | null)?.[Symbol.asyncIterator] === 'function';
}

function* split({ buffer, byteOffset, byteLength }: ArrayBufferView): Iterable<Uint8Array> {
  for (let at = 0; at < byteLength; at += MAX_CHUNK_BYTES) {
    yield Buffer.from(buffer, byteOffset + at, Math.min(MAX_CHUNK_BYTES, byteLength - at));
  }
}

/** A chunk of text can end in the first half of a surrogate pair, which then waits for the next chunk. */
async function* toBytes(name: string, source: AsyncIterable<unknown> | unknown[]): AsyncIterable<Uint8Array> {
  let half = '';
  for await (const chunk of source) {
    if (typeof chunk === 'string') {
      const text = half + chunk;
      half = ENDS_IN_HALF_A_CHARACTER.test(text.slice(-1)) ? text.slice(-1) : '';
      yield* split(Buffer.from(half ? text.slice(0, -1) : text));
    } else if (ArrayBuffer.isView(chunk)) {
      if (half) yield Buffer.from(half);
      half = '';
      yield* split(chunk);
    } else {
      throw invalid(`a chunk of ${name}`, 'text or bytes', chunk);
    }
  }
  if (half) yield Buffer.from(half);
}

/** A web stream's own iterator cannot cancel the stream while a read is waiting, and a reader can. */
function fromWebStream(name: string, stream: ReadableStream<unknown>): Input {
  const reader = stream.getReader();
  async function* read(): AsyncIterable<unknown> {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  }
  return { chunks: toBytes(name, read()), release: () => void reader.cancel().catch(() => {}) };
}

function fromNodeStream(name: string, stream: Readable): Input {
  const failed = new AbortController();
  stream.on('error', (error) => failed.abort(error));
  // Destroying the request of an HTTP server would drop the connection before the caller could answer it.
  const isServerRequest = typeof (stream as Partial<IncomingMessage>).method === 'string';
  return {
    chunks: toBytes(name, stream),
    failed: failed.signal,
    release: () => void (isServerRequest || stream.readableEnded || stream.destroy()),
  };
}

/** What is written to a stream of this library's. If that is destroyed with no error, the input just ends. */
export function fromWritten(stream: Readable): Input {
  async function* read(): AsyncIterable<unknown> {
    try {
      yield* stream.iterator({ destroyOnReturn: false });
    } catch (error) {
      if (stream.errored) throw error;
    }
  }
  return { chunks: toBytes('stdin', read()), failed: fromNodeStream('stdin', stream).failed };
}

/** Takes over the caller's data. Call `release` on the result when the call ends, however it does. */
export function takeInput(name: string, data: unknown): Input {
  if (typeof data === 'string' || ArrayBuffer.isView(data)) {
    const bytes =
      typeof data === 'string'
        ? Buffer.from(data)
        : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
    return { bytes, chunks: toBytes(name, [bytes]) };
  }
  if (!isStream(data)) throw invalid(name, 'text, bytes or a stream', data);

  const stream = data as AsyncIterable<unknown> & Partial<Readable & ReadableStream & AsyncIterator<unknown>>;
  if (taken.has(data) || stream.readableEnded || stream.locked) {
    throw new PoolConfigError(
      `Expected \`${name}\` to be a stream that has not been used yet. Make a new stream for each call.`,
    );
  }
  // An iterable that is none of these starts anew each time, and so may be passed again.
  if (stream.getReader ?? stream.pipe ?? stream.next) taken.add(data);
  if (stream.getReader) return fromWebStream(name, data as ReadableStream<unknown>);
  if (stream.pipe) return fromNodeStream(name, data as Readable);
  return { chunks: toBytes(name, data) };
}
