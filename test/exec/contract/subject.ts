// What the contract is given, and what its parts share.
import type { Readable } from 'node:stream';
import { expect, vi, type it } from 'vitest';
import type { PodTarget } from '../../../src/exec/index.js';

export interface Subject {
  test: typeof it | ReturnType<typeof it.skipIf>;
  /** Gives a pod, and an empty folder in it that may be written to. */
  open: () => Promise<{ pod: PodTarget; dir: string }>;
  lacks?: ('terminal' | 'busybox')[];
}

export const ODD_NAMES = [
  'a b',
  `q'"`,
  'new\nline',
  'end\n',
  '-rf',
  'é日本',
  '$(id)`id`;',
  '*',
  '.hidden',
  '..x',
  'back\\n',
  '%s',
];

export const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

export const failsWith = (promise: Promise<unknown>, reason: string) =>
  expect(promise).rejects.toMatchObject({ name: 'ExecError', reason });

/** Reads a stream as it comes. */
export function listenTo(stream: Readable) {
  const heard = { text: '', sees: (part: string) => eventually(() => expect(heard.text).toContain(part)) };
  stream.setEncoding('utf8').on('data', (text) => (heard.text += text));
  return heard;
}
