// Cuts a stream of text into lines or into CSV rows, holding only a little of it at a time.
import { Readable } from 'node:stream';
import Papa from 'papaparse';
import { InputError } from '../errors.js';
import { formatNumber } from '../output/format.js';

export const MAX_LINES = 10_000_000;
const MAX_ROW_LENGTH = 2 ** 20;

/** Regroups text so that every piece ends with a line. It enforces the limits on a trace's size. */
export async function* wholeLines(pieces: AsyncIterable<string>): AsyncIterable<string> {
  let rest = '';
  let lines = 0;
  for await (const piece of pieces) {
    for (let at = piece.indexOf('\n'); at >= 0; at = piece.indexOf('\n', at + 1)) lines++;
    if (lines > MAX_LINES) {
      throw new InputError(`it has over ${formatNumber(MAX_LINES)} lines. Pass only the busiest part.`);
    }
    const end = piece.lastIndexOf('\n') + 1;
    if (rest.length + (end ? piece.indexOf('\n') : piece.length) > MAX_ROW_LENGTH) {
      throw new InputError('a line is longer than 1 MiB. Give each request its own line.');
    }
    if (end > 0) yield rest + piece.slice(0, end);
    rest = end > 0 ? piece.slice(end) : rest + piece;
  }
  if (rest) yield `${rest}\n`;
}

export function linesOf(text: string): string[] {
  return text.slice(0, -1).split('\n');
}

export async function forEachLine(text: AsyncIterable<string>, take: (line: string) => void): Promise<void> {
  for await (const piece of text) for (const line of linesOf(piece)) take(line);
}

export function csvRows(text: string, delimiter: string, limit: number): string[][] {
  return Papa.parse<string[]>(text, { delimiter, newline: '\n', preview: limit }).data;
}

/** Whether a field opens with a quotation mark and goes on after the closing one, as in `"GET /" 200`. */
export function hasBareQuotes(text: string, delimiter: string, limit: number): boolean {
  const { errors } = Papa.parse(text, { delimiter, newline: '\n', preview: limit });
  return errors.some(({ code }) => code === 'InvalidQuotes');
}

export function forEachCsvRow(
  text: AsyncIterable<string>,
  delimiter: string,
  take: (row: string[]) => void,
): Promise<void> {
  const stream = Readable.from(text);
  let rows = 0;
  let received = 0;
  stream.on('data', (piece: string) => (received += piece.length));
  const badQuote = (row: number): InputError =>
    new InputError(`row ${row} has a quotation mark that is not closed, or not doubled. Mend that row.`);

  return new Promise<void>((resolve, reject) => {
    Papa.parse<string[]>(stream, {
      delimiter,
      newline: '\n',
      chunk({ data, errors, meta }) {
        // A stray quote swallows the rows after it. An error past the last row is in one that is still arriving.
        const broken = errors.find(({ row = 0 }) => row < data.length);
        if (broken) return reject(badQuote(rows + (broken.row ?? 0) + 1));
        rows += data.length;
        if (received - meta.cursor > MAX_ROW_LENGTH) return reject(badQuote(rows + 1));
        try {
          for (const row of data) take(row);
        } catch (error) {
          reject(error);
        }
      },
      complete: () => resolve(),
      error: reject,
    });
  }).finally(() => stream.destroy());
}
