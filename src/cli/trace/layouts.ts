// Recognises a trace's format from its opening lines, and knows where each row of that format has its time.
import { isRecord } from '../../model/input/expect.js';
import { InputError, quote } from '../errors.js';
import { DECORATION, describeTable, isBlank, isComment, labelOf, shapesOf, timeColumns } from './columns.js';
import type { Row, Table } from './columns.js';
import { csvRows, forEachCsvRow, forEachLine, hasBareQuotes, linesOf } from './rows.js';
import { shapeOf, tidy, TIME_IN_BRACKETS, TIME_IN_TEXT } from './times.js';

export interface LayoutOptions {
  readonly column?: string;
  /** One character, `space` for runs of blanks, or `none` for one value a line. */
  readonly separator?: string;
}

export interface Layout {
  /** For the user, such as `CSV, column "time"`. */
  readonly description: string;
  readonly columnNames: Row;
  /** Calls `take` once for each row: with the text of its time, or with `undefined` if the row is no request. */
  scan(text: AsyncIterable<string>, take: (value: string | undefined) => void): Promise<void>;
}

const SAMPLE_ROWS = 200;
/** The comma is last, because a file with another separator may use it for decimals. */
const SEPARATORS = ['\t', ';', '|', ','];
const FORMAT_NAMES: Readonly<Record<string, string>> = { '\t': 'TSV', space: 'table', none: 'list' };

/** The common log format and its relatives: three or four fields, the time in brackets, and the quoted request. */
const ACCESS_LOG = /^(?:[^\s"]+ ){3,4}\[[^\]]+\] "/;
const SYSLOG = /^[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d /;

const isContent = (line: string): boolean => !/^\s*(#(?!\d+[,;|\t])|$)/.test(line) && !DECORATION.test(line);
const mostOf = <T>(items: readonly T[], test: (item: T) => boolean): boolean =>
  items.filter(test).length * 2 >= Math.max(1, items.length);

function describe(format: string, table: Table, columns: number[]): string {
  if (table.names.length === 0 && table.shapes.length === 1) return format;
  const labels = columns.map((column) => labelOf(table, column));
  return `${format}, column${labels.length > 1 ? 's' : ''} ${labels.join(' and ')}`;
}

function parseJson(line: string): unknown {
  try {
    // The comma and the bracket are for an array that has one element on each line.
    return JSON.parse(line.trim().replace(/(?<=\}) *\]$|,$/, ''));
  } catch {
    // Python writes NaN and Infinity, which JSON does not have.
    const mended = line.replace(/(?<=[:,[] ?)(?:NaN|-?Infinity)(?=[,}\]])/g, 'null');
    return mended === line ? undefined : parseJson(mended);
  }
}

function pathsIn(value: unknown, parent: string[] = []): string[][] {
  if (!isRecord(value) || parent.length === 4) return [parent];
  return Object.entries(value).flatMap(([key, child]) => pathsIn(child, [...parent, key]));
}

function textAt(record: unknown, path: readonly string[]): string {
  const value = path.reduce((parent, key) => (isRecord(parent) ? parent[key] : undefined), record);
  return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
}

/** Scans a format with one request on each line. The lines before the first one that `opens` accepts are a title. */
function scanLines(opens: RegExp, valueOf: (line: string) => string | undefined): Layout['scan'] {
  return (text, take) => {
    let hasOpened = false;
    return forEachLine(text, (line) => {
      hasOpened ||= opens.test(line);
      take(hasOpened && isContent(line) ? valueOf(line) : undefined);
    });
  };
}

function jsonLayout(lines: string[], { column }: LayoutOptions): Layout {
  const records = lines.map(parseJson).filter(isRecord);
  const named = new Map(records.flatMap((record) => pathsIn(record)).map((path) => [path.join('.'), path]));
  const paths = [...named.values()].slice(0, 1000);
  const shapes = shapesOf(records.map((record) => paths.map((path) => textAt(record, path))));
  const table = { names: [...named.keys()], start: 0, shapes };
  const columns = timeColumns(table, column);
  const valueOf = (line: string): string => {
    const record = parseJson(line);
    return isRecord(record) ? columns.map((index) => textAt(record, paths[index]!)).join(' ') : line;
  };
  return {
    description: describe('JSON lines', table, columns),
    columnNames: table.names,
    scan: scanLines(/^\s*\[?\s*\{/, (line) => (/^\s*\]\s*$/.test(line) ? undefined : valueOf(line))),
  };
}

function logLayout(pattern: RegExp): Layout {
  return {
    description: pattern === TIME_IN_BRACKETS ? 'access log' : 'log, first time on each line',
    columnNames: [],
    scan: scanLines(pattern, (line) => pattern.exec(line)?.[0] ?? line),
  };
}

/** Many programs write tabs with no quoting, so there a quotation mark that CSV forbids is only text. */
function followsCsv(head: string, separator: string): boolean {
  return separator === '\t' ? !hasBareQuotes(head, separator, SAMPLE_ROWS) : separator.length === 1;
}

function splitLine(line: string, separator: string): Row {
  if (separator === '\t') return line.split(separator);
  // The W3C format of IIS and CloudFront has its header in a comment.
  return separator === 'space'
    ? line
        .replace(/^#Fields:/, '')
        .trim()
        .split(/\s+/)
    : [line];
}

function sampleRows(head: string, separator: string): Row[] {
  if (followsCsv(head, separator)) return csvRows(head, separator, SAMPLE_ROWS);
  return linesOf(head)
    .slice(0, SAMPLE_ROWS)
    .map((line) => splitLine(line, separator));
}

function tableLayout(head: string, separator: string, { column }: LayoutOptions): Layout {
  const table = describeTable(sampleRows(head, separator));
  const columns = timeColumns(table, column);
  const [first, second] = columns as [number, number?];
  const heading = table.names[first];
  return {
    description: describe(FORMAT_NAMES[separator] ?? 'CSV', table, columns),
    columnNames: table.names,
    scan(text, take) {
      let index = 0;
      const takeRow = (row: Row): void => {
        const value = row[first] ?? '';
        // Files that were joined together repeat their header.
        const isHeader = (): boolean => Boolean(heading) && tidy(value) === heading;
        const opensWithDigit = /^\d/.test(value);
        if (index++ < table.start || isComment(row) || (!opensWithDigit && (isBlank(row) || isHeader()))) {
          take(undefined);
        } else take(second === undefined ? value : `${value.trim()} ${row[second] ?? ''}`);
      };
      return followsCsv(head, separator)
        ? forEachCsvRow(text, separator, takeRow)
        : forEachLine(text, (line) => takeRow(splitLine(line, separator)));
    },
  };
}

/** The separator that gives several columns, one of them with one of these shapes. */
function findSeparator(head: string, separators: string[], wanted: string[]): string | undefined {
  return separators.find((separator) => {
    const { shapes } = describeTable(sampleRows(head, separator));
    return shapes.length > 1 && shapes.some((shape) => wanted.includes(shape));
  });
}

/** In `12:00:03,200` the comma may open a fraction or a second column. Only a header can tell. */
function separatorOfList(head: string, values: string[]): string {
  const withComma = values.find(
    (value) => /\d,\d+\s*$/.test(value) && shapeOf(value.split(',')[0]!) !== 'text',
  );
  if (!withComma) return 'none';
  if (describeTable(sampleRows(head, ',')).names.length > 1) return ',';
  if (describeTable(sampleRows(head, 'none')).names.length > 0) return 'none';
  throw new InputError(
    `the comma in ${quote(withComma)} could be a decimal comma or separate two columns. ` +
      'Pass --separator none or --separator ,',
  );
}

export function detectLayout(head: string, options: LayoutOptions): Layout {
  const lines = linesOf(head).filter(isContent).slice(0, SAMPLE_ROWS);
  if (!lines.some((line) => /\p{Nd}/u.test(line))) throw new InputError('it holds no times.');
  const table = (separator: string): Layout => tableLayout(head, separator, options);
  // Excel's own way to name the separator is a first line such as `sep=;`.
  const declared = options.separator ?? /^sep=(.)\n/.exec(head)?.[1];
  if (declared) return table(declared);
  if (/^#Fields:/m.test(head)) return table('space');

  if (mostOf(lines, (line) => isRecord(parseJson(line)))) return jsonLayout(lines, options);
  if (/^\s*(\{\s*("|$)|\[\s*([{"]|$|[\d.]+\s*,))/.test(lines[0]!)) {
    throw new InputError(
      'it is JSON, but neither an array of objects nor one object on each line. Pick the records out with jq.',
    );
  }
  const values = lines.filter((line) => shapeOf(line) !== 'text');
  if (values.length * 2 >= lines.length) return table(separatorOfList(head, values));

  // A path or a user agent can hold anything, including what looks like a column of times.
  const isAccessLog = mostOf(lines, (line) => ACCESS_LOG.test(line) && TIME_IN_BRACKETS.test(line));
  if (isAccessLog && options.column === undefined) return logLayout(TIME_IN_BRACKETS);

  const separator = findSeparator(head, SEPARATORS, ['time', 'epoch', 'clock']);
  // Python's logging opens a line with `12:00:03,979 INFO`, which only looks like two columns.
  const hasDecimalComma = mostOf(lines, (line) => /^[^,]+:\d\d,\d{3}[ \]]/.test(line));
  if (separator && !(separator === ',' && hasDecimalComma)) return table(separator);
  if (options.column === undefined) {
    for (const pattern of [TIME_IN_BRACKETS, TIME_IN_TEXT]) {
      if (mostOf(lines, (line) => pattern.test(line))) return logLayout(pattern);
    }
  }
  const spaced = findSeparator(head, ['space'], ['time', 'epoch']);
  if (!spaced && options.column === undefined && mostOf(lines, (line) => SYSLOG.test(line))) {
    throw new InputError('its dates have no year. Export full dates, as journalctl -o short-iso does.');
  }
  const fallback = spaced ?? findSeparator(head, [...SEPARATORS, 'space'], ['number', 'date', 'clock']);
  return table(fallback ?? 'none');
}
