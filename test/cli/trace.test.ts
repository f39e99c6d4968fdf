import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readTrace, type TraceOptions } from '../../src/cli/trace/read-trace.js';
import { inputOf } from './run-cli.js';

const read = (stdin: Parameters<typeof inputOf>[0], options: TraceOptions = {}) =>
  readTrace('-', options, { stdin: inputOf(stdin) });

const START = Date.UTC(2023, 10, 16, 18, 17, 3);
const TIMES = [START + 250, START + 1500, START + 2750, START + 4000];
const SECONDS = TIMES.map((time) => Math.floor(time / 1000) * 1000);
const iso = (time: number) => new Date(time).toISOString();
const clock = (time: number) => iso(time).slice(11, 19);
const rows = (row: (time: number) => unknown) => TIMES.map((time) => `${row(time)}\n`).join('');
const csv = `id,time,note\n${rows((time) => `7,${iso(time)},café`)}`;
const RECORDS = TIMES.map((time) => ({ path: '/a "b" ],{\\', time, more: { list: [1, { a: 2 }] } }));
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.each<[string, Parameters<typeof read>[0], TraceOptions?]>([
  ['CSV', csv],
  ['TSV', csv.replaceAll(',', '\t')],
  [
    'semicolons and decimal commas',
    `n;epoch\n${rows((time) => `1,5;${String(time / 1000).replace('.', ',')}`)}`,
  ],
  ['bars', csv.replaceAll(',', ' | ')],
  ['aligned columns', `n   ts\n${rows((time) => `1   ${time}`)}`],
  ["Excel's sep= line", `sep=^\n${csv.replaceAll(',', '^')}`],
  ['a named separator', csv.replaceAll(',', '~'), { separator: '~' }],
  ['no header', rows((time) => `7,${iso(time)},x`)],
  ['a title, a comment and empty rows', `Requests,,\nExported,2024-01-01 10:00,\n\n${csv},,\n# end\n\n`],
  ['a repeated header', csv.replace(/(café\n)/, '$1id,time,note\n')],
  [
    'quoted fields with separators and line breaks',
    `a,time\n${rows((time) => `"x,""y""\nz","${iso(time)}"`)}`,
  ],
  ['a second time column', `created,timestamp\n${rows((time) => `${iso(0.9e12)},${iso(time)}`)}`],
  ['an id that looks like an epoch time', `id,seen\n${rows((time) => `1234567890,${iso(time)}`)}`],
  ['a column chosen by name', `a,b\n${rows((time) => `${iso(1e12)},${iso(time)}`)}`, { column: 'B' }],
  ['a column chosen by number', rows((time) => `${iso(1e12)},${iso(time)}`), { column: '2' }],
  ['the date and the time apart', `date,time\n${rows((time) => iso(time).replace('T', ','))}`],
  ['ids that look like comments', `id,time\n#note\n${rows((time) => `#12,${iso(time)}`)}`],
  ['one name that looks like a comment', csv.replace('7,', '#general,')],
  ["psql's rule and count", ` time | id\n------+---\n${rows((time) => ` ${iso(time)} | 1`)}(4 rows)\n`],
  ["MySQL's box", `+------+\n| time |\n+------+\n${rows((time) => `| ${iso(time)} |`)}+------+\n`],
  ['a Markdown table', `| time | n |\n|:---|--:|\n${rows((time) => `| ${iso(time)} | 1 |`)}`],
  ['a Markdown fence', `\`\`\`csv\n${csv}\`\`\`\n`],
  ['fenced JSON lines', `\`\`\`json\n${rows((time) => JSON.stringify({ time }))}\`\`\`\n`],
  ["Python's NaN in JSON lines", rows((time) => `{"a": NaN, "time": ${time}, "b": [-Infinity]}`)],
  ['tabs and bare quotation marks', `time\tline\n${rows((time) => `${time}\t"GET /" 200`)}`],
  ['CRLF', csv.replaceAll('\n', '\r\n')],
  ['CR', csv.replaceAll('\n', '\r')],
  ['a byte-order mark', `\uFEFF${csv}`],
  ['UTF-16', utf16(`\uFEFF${csv}`)],
  ['big-endian UTF-16 with no mark', utf16(csv).swap16()],
  ['Latin-1', Buffer.from(csv, 'latin1')],
  ['gzip', gzipSync(csv)],
  ['gzipped UTF-16, a byte at a time', [...gzipSync(utf16(csv))].map((byte) => Buffer.of(byte))],
  ['a JSON array on one line', JSON.stringify(RECORDS)],
  [
    'a JSON array that closes on its last record',
    `[\n${RECORDS.map((each) => JSON.stringify(each)).join(',\n')}]`,
  ],
  ['JSON lines in brackets, with no commas', `[\n${rows((time) => JSON.stringify({ time }))}]`],
  ['an indented JSON array', JSON.stringify(RECORDS, null, 2)],
  [
    'a JSON array, a byte at a time',
    [...Buffer.from(JSON.stringify(RECORDS))].map((byte) => Buffer.of(byte)),
  ],
  [
    'a JSON array for each page',
    [RECORDS.slice(0, 1), [], RECORDS.slice(1)].map((page) => JSON.stringify(page)).join('\n'),
  ],
  ['JSON lines', rows((time) => JSON.stringify({ level: 30, time, pid: 1 }))],
  [
    'nested JSON lines',
    rows((time) => JSON.stringify({ http: { start: iso(time) } })),
    { column: 'http.start' },
  ],
  ['a bare list', rows(iso)],
  ['a quoted list', rows((time) => `"${iso(time)}"`)],
  ['no zone', rows((time) => iso(time).replace('T', ' ').replace('Z', '0000'))],
  ['an offset', rows((time) => iso(time + 19_800_000).replace('Z', '+05:30'))],
  ['a negative offset', rows((time) => iso(time - 28_800_000).replace('Z', ' -0800 PST'))],
  ['epoch seconds', rows((time) => time / 1000)],
  ['epoch milliseconds', rows(String)],
  ['epoch microseconds', rows((time) => `${time}000`)],
  ['epoch nanoseconds', rows((time) => `${time}000000`)],
  ['digits in groups', `ts;n\n${rows((time) => `${time.toLocaleString('en-US')};1`)}`],
  ['a decimal comma under one heading', `time\n${rows((time) => iso(time).slice(0, -1).replace('.', ','))}`],
  ["Envoy's log", rows((time) => `[${iso(time)}] "GET / HTTP/1.1" 200 - 0 5 "a, b"`)],
  ["a load balancer's log", rows((time) => `https ${iso(time)} app/lb 10.0.0.1:2 200 "GET /" ${iso(1e12)}`)],
  [
    "HAProxy's log",
    rows((time) => `Nov 16 18:17:09 h[1]: 10.0.0.1:3 [16/Nov/2023:${iso(time).slice(11, -1)}] in`),
  ],
  [
    "Python's log",
    rows((time) => `${iso(time).slice(0, -1).replace('T', ' ').replace('.', ',')} INFO job done`),
  ],
  ["Squid's log", rows((time) => `${time / 1000}     45 10.0.0.1 TCP_MISS/200 100 GET`)],
])('a trace with %s gives the same times', async (_, stdin, options) => {
  const { times, warnings } = await read(stdin, options);
  expect(times.map(Math.round)).toEqual(TIMES);
  expect(warnings).toEqual([]);
});

test.each<[string, string, TraceOptions?]>([
  [
    'the combined log',
    `starting\n${rows((time) => `::1 - - [16/Nov/2023:${clock(time)} +0000] "GET /" 200 5 "-" "a; b, c"`)}`,
  ],
  [
    'the W3C log',
    `#Date: 2023-11-16 00:00:00\n#Fields: date time s-ip\n${rows((time) => `2023-11-16 ${clock(time)} ::1`)}`,
  ],
  [
    'an access log with times in its paths',
    rows((time) => `::1 - - [16/Nov/2023:${clock(time)} +0000] "GET /?range=1,1600000000,2 HTTP/1.1" 200 5`),
  ],
  ['the output of date', rows((time) => `Thu Nov 16 ${clock(time)} UTC 2023`)],
  ['a column of ctime', `id,at\n${rows((time) => `1,Thu Nov 16 ${clock(time)} 2023`)}`],
  ["uWSGI's log", rows((time) => `[pid: 7] ::1 () {34 vars} [Thu Nov 16 ${clock(time)} 2023] GET /`)],
  ['HTTP dates', rows((time) => new Date(time).toUTCString())],
  ['American dates', rows((time) => `11/16/2023 6:${clock(time).slice(3)} PM`)],
  ['German dates', rows((time) => `16.11.2023 ${clock(time)}`)],
  ["Kibana's dates", `a,b\n${rows((time) => `"Nov 16, 2023 @ ${clock(time)}",x`)}`],
  ['compact dates', rows((time) => `20231116T${clock(time).replaceAll(':', '')}Z`)],
])('%s gives the same whole seconds', async (_, stdin, options) => {
  expect((await read(stdin, options)).times).toEqual(SECONDS);
});

test.each<[string, string, string, TraceOptions, number[]]>([
  ['offsets', 'offset,n\n0,1\n1.5,1', '--unit', { unit: 's' }, [0, 1500]],
  ['day and month', '01/02/2024 00:00', '--date-order', { dateOrder: 'dmy' }, [Date.UTC(2024, 1, 1)]],
  ['two time columns', `start,end\n${iso(1e12)},${iso(2e12)}`, '--column', { column: 'end' }, [2e12]],
  ['an id beside offsets', 'id,offset\n1700000000,2', '--column', { column: 'offset', unit: 's' }, [2000]],
  [
    'a comma',
    '1700000000,200\n1700000001,200',
    '--separator',
    { separator: 'none' },
    [1.7e12 + 200, 1.7e12 + 1200],
  ],
  ['a missing time', 'ts,n\n1700000000,1\n,2', '--skip-invalid', { skipInvalid: true }, [1.7e12]],
  [
    'a zero among epoch times',
    '1700000000\n0\n1700000001',
    '--skip-invalid',
    { skipInvalid: true },
    [1.7e12, 1.7e12 + 1000],
  ],
])(
  'a trace that is ambiguous (%s) is refused, naming the flag that settles it',
  async (_, stdin, flag, options, times) => {
    await expect(read(stdin)).rejects.toThrow(flag);
    expect((await read(stdin, options)).times).toEqual(times);
  },
);

function* repeat(text: string, count: number) {
  const piece = Buffer.from(text);
  for (let i = 0; i < count; i++) yield piece;
}

test.each<[string, Parameters<typeof read>[0], TraceOptions?]>([
  ['it holds no times', ''],
  ['it holds no times', 'time,path\n'],
  ['row 6: "Total" is not a date and time', `${csv}4,Total,\n`],
  ['row 6: "2023-02-30 10:00" is not a date', `${csv}4,2023-02-30 10:00,\n`],
  ['row 6: "0001-01-01T00:00:00Z" is not a date', `${csv}4,0001-01-01T00:00:00Z,\n`],
  ['row 2 has a quotation mark', csv.replace('café', '"café')],
  ['has no time of day', 'date\n2023-11-16\n2023-11-17'],
  ['has no date', 'time,n\n18:17:03,1'],
  ['have no year', 'Nov 16 18:17:09 host app[1]: GET /'],
  ["--unit d for a spreadsheet's dates", 'time,n\n45246.76184,1'],
  ['row 3: "-" is not a date', '1700000000\n1700000001\n-'],
  ['has lost digits', 'ts\n1.70016E+12\n1.70017E+12'],
  ['is too large for --unit s', rows(String), { unit: 's' }],
  ['is not valid JSON', `${rows((time) => JSON.stringify({ time }))}{"time": 17`],
  ['Pick the records out with jq', JSON.stringify({ records: RECORDS }, null, 2)],
  ['Pick the records out with jq', JSON.stringify(TIMES.map(iso))],
  ['ends inside a record', JSON.stringify(RECORDS).slice(0, -5), { skipInvalid: true }],
  ['ends inside a record', JSON.stringify(RECORDS).replace(/(.*)}},/, '$1,'), { skipInvalid: true }],
  ['row 5: "7" is not', JSON.stringify([...RECORDS.map(({ time }) => ({ time: iso(time) })), 7])],
  ['--column can be one of "id", "time", "note"', csv, { column: 'when' }],
  ['no column holds dates or epoch times', 'a,b\n1,2\n3,4'],
  ['gzip data is cut short', gzipSync(csv).subarray(0, 40)],
  ['Excel workbook', Buffer.from('504b03041400', 'hex')],
  ['a line is longer than 1 MiB', repeat('1'.repeat(65_536), 17)],
  ['over 10,000,000 lines', Buffer.alloc(10_000_001, '\n')],
])('a trace that cannot be used is refused: %s', async (message, stdin, options) => {
  await expect(read(stdin, options)).rejects.toThrow(message);
});

test('in an array with a record on each line, a last line that is cut short can be skipped', async () => {
  const text = `[\n${rows((time) => `{"time":${time}},`)}{"ti`;
  expect(await read(text, { skipInvalid: true })).toMatchObject({ times: TIMES, skippedRows: 1 });
});

test('a JSON array may be longer than a line may', async () => {
  const records = JSON.stringify(Array(20_000).fill(RECORDS[0]));
  expect(records.length).toBeGreaterThan(2 ** 20);
  expect(await read(records)).toMatchObject({
    times: { length: 20_000 },
    format: 'JSON array, column "time"',
  });
});

test('a quoted field may cross the pieces in which a long file is read', async () => {
  const text = Buffer.from(`note,time\r\n${`"${'a\r\n'.repeat(30)}",${iso(START)}\r\n`.repeat(3000)}`);
  const pieces = Array.from({ length: Math.ceil(text.length / 997) }, (_, i) =>
    text.subarray(i * 997, i * 997 + 997),
  );
  expect((await read(pieces)).times).toEqual(Array(3000).fill(START));
});

test.each<[string, string, TraceOptions?]>([
  ['Skipped 1 row, starting with row 6', `${csv}4,Total,\n`, { skipInvalid: true }],
  ['Some times have a zone', '2024-01-01T10:00:00Z\n2024-01-01T10:00:01'],
  ['Each row counts as one request', `time,count\n${rows((time) => `${time},9`)}`],
  ['the output of uniq -c', '     12 2024-01-01T10:00:00Z\n    340 2024-01-01T10:00:01Z\n'],
])('what may change the answer is warned of: %s', async (warning, stdin, options) => {
  expect((await read(stdin, options)).warnings).toEqual([expect.stringContaining(warning)]);
});
