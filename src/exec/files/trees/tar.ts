// Turns a tar stream into entries and back. An archive is untrusted, so reading one costs bounded memory.
// The library is loaded at the first use, because most programs move no folder.
import type { Header } from 'tar-stream';
import { messageOf } from '../../../model/errors.js';
import { MAX_PATH_BYTES } from '../../arguments.js';

export interface Entry {
  /** Relative, and with no part that is empty, `.` or `..`. */
  readonly path: string;
  /** A `link` is a hard link. */
  readonly type: 'file' | 'directory' | 'symlink' | 'link';
  readonly mode: number;
  readonly mtime: Date;
  /** Where a symbolic link leads, or the path of a hard link's file. */
  readonly target?: string | undefined;
  readonly size: number;
  /** Exactly `size` bytes. It can be read only until the next entry is asked for. */
  readonly body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/** Makes the error for an archive that is damaged. `why` follows "the archive …". */
export type Complain = (why: string) => Error;

const BLOCK_BYTES = 512;
const END_BYTES = 2 * BLOCK_BYTES;
const SLICE_BYTES = 65_536;
/** The most that may lie between two entries. The parser would buffer such headers, or skip zeros for ever. */
const MAX_GAP_BYTES = 4 * SLICE_BYTES;
/** The parser copies an archive's global attributes for each entry. */
const MAX_ATTRIBUTES = 100;
/** Entries that are left out count against no other limit. */
const MAX_LEFT_OUT = 2_000;
const LATEST_MS = 8 ** 11 * 1000 - 1;
const TYPES: Partial<Record<string, Entry['type']>> = {
  file: 'file',
  'contiguous-file': 'file',
  directory: 'directory',
  symlink: 'symlink',
  link: 'link',
};
const SPECIAL_TYPES: readonly string[] = ['fifo', 'block-device', 'character-device'];
/** The library takes a mode of 0 for none, and masks this bit off. */
const MODE_IS_GIVEN = 0o100000;

function ignore(): void {}

/** A part of a string keeps all of it in memory, and a copy does not. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}

function plainPath(name: string, complain: Complain): string {
  if (Buffer.byteLength(name) > MAX_PATH_BYTES) throw complain(`has a path of over ${MAX_PATH_BYTES} bytes`);
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  if (!name.startsWith('/') && !parts.includes('..')) return copyOf(parts.join('/'));
  throw complain(`has a path that leads out of its folder, ${JSON.stringify(name)}`);
}

/** `undefined` for the folder itself, and for a device or a pipe. */
function describe(header: Header, complain: Complain): Omit<Entry, 'body'> | undefined {
  const { name, linkname, size, mode, mtime } = header;
  const [type, path] = [TYPES[header.type], plainPath(name, complain)];
  const attributes = Object.keys(header.pax ?? {});
  const isLink = type === 'link' || type === 'symlink';
  const isSound =
    Number.isSafeInteger(size) &&
    (type === 'file' || type === 'directory' || size === 0) &&
    (!isLink || (linkname && Buffer.byteLength(linkname) <= MAX_PATH_BYTES)) &&
    attributes.length <= MAX_ATTRIBUTES &&
    !attributes.some((key) => key.startsWith('GNU.sparse.'));
  if (isSound && (path === '' ? type === 'directory' : SPECIAL_TYPES.includes(header.type))) return undefined;
  if (!isSound || !type || !path)
    throw complain(`has an entry that cannot be extracted, ${JSON.stringify(name)}`);
  return {
    path,
    type,
    mode: mode & 0o7777,
    mtime: new Date(Math.min(Math.max(mtime.getTime() || 0, 0), LATEST_MS)),
    target: type === 'link' ? plainPath(linkname, complain) : isLink ? copyOf(linkname) : undefined,
    size: type === 'file' ? size : 0,
  };
}

/** Reads one archive, or several in a row. It ends only if the last of them is whole. */
export async function* readTar(source: AsyncIterable<Uint8Array>, complain: Complain): AsyncIterable<Entry> {
  const parser = (await import('tar-stream')).extract();
  const streams = parser[Symbol.asyncIterator]();
  let [fedBytes, endOfEntry, zeroBytes, leftOut] = [0, 0, 0, 0];
  let failure: { readonly error: unknown } | undefined;
  let wake = ignore;
  parser.on('drain', () => wake()).on('close', () => wake());
  parser.on('entry', (header) => {
    const { byteOffset, size, type } = header as Header & { byteOffset: number };
    endOfEntry = byteOffset + (type === 'directory' ? 0 : Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES);
  });

  const feed = async (): Promise<void> => {
    for await (const chunk of source) {
      for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
        if (parser.destroying) return;
        if (fedBytes - endOfEntry > MAX_GAP_BYTES) throw complain('has too much data between two entries');
        const slice = chunk.subarray(at, at + SLICE_BYTES);
        const last = slice.findLastIndex((byte) => byte !== 0);
        zeroBytes = last < 0 ? zeroBytes + slice.length : slice.length - 1 - last;
        fedBytes += slice.length;
        if (!parser.write(slice)) await new Promise<void>((resolve) => (wake = resolve));
      }
    }
    parser.end(undefined);
  };
  feed().catch((error: unknown) => {
    failure = { error };
    parser.destroy(new Error('the source has failed'));
  });
  const next = <T>(iterator: AsyncIterator<T>): Promise<IteratorResult<T>> =>
    iterator.next().catch((error: unknown) => {
      throw failure ? failure.error : complain(`is cut short or damaged (${messageOf(error)})`);
    });

  try {
    for (let item = await next(streams); !item.done; item = await next(streams)) {
      const entry = describe(item.value.header, complain);
      let chunks = entry?.size
        ? (item.value[Symbol.asyncIterator]() as AsyncIterator<Uint8Array>)
        : undefined;
      const read = async (): Promise<IteratorResult<Uint8Array>> => {
        const chunk = chunks && (await next(chunks));
        if (chunk && !chunk.done) return chunk;
        return { done: true, value: (chunks = undefined) };
      };
      if (entry) yield { ...entry, body: { [Symbol.asyncIterator]: () => ({ next: read }) } };
      else if (++leftOut > MAX_LEFT_OUT)
        throw complain(`has over ${MAX_LEFT_OUT} devices, pipes or entries with no name`);
      while (chunks) await read();
    }
    if (Math.min(zeroBytes, fedBytes - endOfEntry) < END_BYTES) throw complain('is cut short');
  } finally {
    parser.destroy();
  }
}

/** An entry is asked for only when the data before it has been taken. */
export async function* writeTar(entries: AsyncIterable<Entry> | Iterable<Entry>): AsyncIterable<Buffer> {
  const packer = (await import('tar-stream')).pack();
  let [parts, bytes] = [[] as Uint8Array[], 0];
  packer.on('error', ignore).on('data', (part) => {
    parts.push(part as Uint8Array);
    bytes += (part as Uint8Array).length;
  });
  const take = (): Buffer => {
    const taken = Buffer.concat(parts);
    [parts, bytes] = [[], 0];
    return taken;
  };

  for await (const { path, type, mode, mtime, target, size, body } of entries) {
    const name = type === 'directory' ? `${path}/` : path;
    const header = {
      name,
      type,
      mode: mode | MODE_IS_GIVEN,
      mtime,
      size,
      ...(target && { linkname: target }),
    };
    let finish!: (error?: Error | null) => void;
    const finished = new Promise<Error | null | undefined>((resolve) => (finish = resolve));
    const sink = packer.entry(header, finish).on('error', ignore);
    for await (const chunk of body) {
      if (!sink.write(chunk)) await new Promise((resolve) => sink.once('drain', () => resolve(null)));
      if (bytes >= SLICE_BYTES) yield take();
    }
    if (type === 'file') sink.end(undefined);
    const error = await finished;
    if (error) throw error;
    if (bytes >= SLICE_BYTES) yield take();
  }
  await new Promise((resolve) => packer.on('end', () => resolve(null)).finalize());
  yield take();
}
