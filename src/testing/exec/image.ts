// Checks of what a test puts into the fake's containers.
import { posix } from 'node:path';
import { expectFunction, invalid, isRecord } from '../../model/input/expect.js';
import type { InMemoryImage } from './handler.js';

export const IMAGE_FIELDS = ['exec', 'spawn', 'files', 'volumes'] as const;

/** Returns a copy. */
export function expectBytes(name: string, data: unknown = ''): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  if (ArrayBuffer.isView(data)) return Buffer.from(data as Uint8Array);
  throw invalid(name, 'text or bytes', data);
}

export function expectImage({ exec, spawn, files = {}, volumes = [] }: InMemoryImage): InMemoryImage {
  if (!isRecord(files)) throw invalid('files', "an object such as { '/app/main.py': 'print(1)' }", files);
  const seeds = Object.entries(files).map(([path, data]): [string, Buffer] => {
    if (!path.startsWith('/')) throw invalid('a key of files', 'an absolute path', path);
    return [posix.normalize(path), expectBytes(`the file ${path}`, data)];
  });
  const isPath = (path: unknown): boolean => typeof path === 'string' && path.startsWith('/');
  if (!Array.isArray(volumes) || !volumes.every(isPath))
    throw invalid('volumes', "absolute paths, such as ['/workspace']", volumes);
  return {
    ...(exec !== undefined && { exec: expectFunction('exec', exec) }),
    ...(spawn !== undefined && { spawn: expectFunction('spawn', spawn) }),
    files: Object.fromEntries(seeds),
    volumes: volumes.map((path: string) => posix.resolve(path)),
  };
}
