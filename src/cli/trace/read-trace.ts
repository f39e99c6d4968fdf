// Reads a request log into times. A row that cannot be read stops it, because a dropped row changes the answer.
import { Readable } from 'node:stream';
import { InputError, quote } from '../errors.js';
import type { Host } from '../host.js';
import { peek, withText } from '../input/text.js';
import { plural } from '../output/format.js';
import { needsRewriting, recordLines } from './json-array.js';
import { detectLayout, type Layout, type LayoutOptions } from './layouts.js';
import { linesOf, wholeLines } from './rows.js';
import { inferDateOrder, TimeParser, type TimeOptions } from './times.js';

export interface TraceOptions extends LayoutOptions, TimeOptions {
  readonly skipInvalid?: boolean;
}

export interface Trace {
  /** Milliseconds, in the file's order. There is at least one. */
  readonly times: number[];
  readonly format: string;
  readonly skippedRows: number;
  /** Reasons to doubt that the times are what the user meant. */
  readonly warnings: string[];
}

/** How much text the format is recognised from. */
const HEAD_LENGTH = 256 * 1024;
/** `uniq -c` opens each line with a count, aligned to the right in four or seven columns. */
const COUNTED_LINE = /^(?:[ \d]{3}|[ \d]{6})\d \S/;

function looksCounted(head: string): boolean {
  const lines = linesOf(head);
  return lines.every((line) => COUNTED_LINE.test(line)) && lines.some((line) => line.startsWith(' '));
}

async function dateOrderOf(layout: Layout, head: string): Promise<TimeOptions['dateOrder']> {
  const values: string[] = [];
  // The head may end inside a quoted field. A real fault is reported when the whole file is read.
  await layout.scan(Readable.from([head]), (value) => values.push(value ?? '')).catch(() => {});
  return inferDateOrder(values);
}

async function collect(text: AsyncIterable<string>, options: TraceOptions): Promise<Trace> {
  const { head, all } = await peek(text, HEAD_LENGTH);
  const opening = head.join('');
  const layout = detectLayout(opening, options);
  const dateOrder = options.dateOrder ?? (await dateOrderOf(layout, opening));
  const parser = new TimeParser({ unit: options.unit, dateOrder });

  const times: number[] = [];
  let [row, skippedRows] = [0, 0];
  let firstSkipped = '';
  await layout.scan(all, (value) => {
    row++;
    if (value === undefined) return;
    const time = parser.parse(value);
    if (typeof time === 'number') {
      times.push(time);
      return;
    }
    const fault = value.trim() ? `row ${row}: ${quote(value)} ${time.problem}.` : `row ${row} has no time.`;
    if (time.needsFlag) throw new InputError(fault);
    if (!options.skipInvalid) {
      const advice =
        times.length > 0 ? 'Pass --skip-invalid to skip such rows.' : 'See also --column and --skip-invalid.';
      throw new InputError(`${fault} ${advice}`);
    }
    if (skippedRows++ === 0) firstSkipped = fault;
  });
  if (times.length === 0) throw new InputError(`it holds no requests. ${firstSkipped}`);

  const warnings: string[] = [];
  if (skippedRows > 0) warnings.push(`Skipped ${plural(skippedRows, 'row')}, starting with ${firstSkipped}`);
  if (parser.sawZone && parser.sawNoZone) {
    warnings.push('Some times have a zone and some have none. Those with none were read as UTC.');
  }
  const counter = layout.columnNames.find((name) => /^(count|hits|requests|request.?count)$/i.test(name));
  if (counter) warnings.push(`Each row counts as one request, whatever the column ${quote(counter)} says.`);
  if (looksCounted(opening)) {
    warnings.push('Each row counts as one request. If this is the output of uniq -c, pass its input.');
  }
  return { times, format: layout.description, skippedRows, warnings };
}

export async function readTrace(
  path: string,
  options: TraceOptions,
  host: Pick<Host, 'stdin'>,
): Promise<Trace> {
  return withText(path, host, async (text) => {
    const { head, all } = await peek(text, HEAD_LENGTH);
    if (!needsRewriting(head.join(''))) return collect(wholeLines(all), options);
    const trace = await collect(wholeLines(recordLines(all)), options);
    return { ...trace, format: trace.format.replace('JSON lines', 'JSON array') };
  });
}
