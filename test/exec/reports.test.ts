import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatReport, ReportFilter } from '../../src/exec/shell/reports.js';

const id = 'abc123';

it('separates reports from any output, however the chunks are split', () => {
  const lookalikes = [
    '\xff',
    '\xff\xff',
    '\xffabc',
    `\xff${id}!`,
    `\xff${id} ${'x'.repeat(40)}`,
    '\n',
    'text',
  ];
  const part = fc.oneof(
    fc.constantFrom(...lookalikes).map((output) => ({ output, words: undefined })),
    fc.constantFrom('started 7', 'ended').map((words) => ({ output: '', words })),
  );
  const property = fc.property(fc.array(part), fc.integer({ min: 1, max: 60 }), (parts, size) => {
    const all = Buffer.concat(
      parts.map(({ output, words }) => (words ? formatReport(id, words) : Buffer.from(output, 'latin1'))),
    );
    const reports: string[] = [];
    const filter = new ReportFilter(id);
    let output = '';
    for (let at = 0; at < all.length; at += size) {
      for (const part of filter.split(all.subarray(at, at + size))) {
        if (typeof part === 'string') reports.push(part);
        else output += part.toString('latin1');
      }
    }
    expect(output + filter.flush().toString('latin1')).toBe(parts.map((each) => each.output).join(''));
    expect(reports).toEqual(parts.flatMap(({ words }) => words ?? []));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

it('holds back no text', () => {
  expect(String(new ReportFilter(id).split(Buffer.from('prompt ÿ> ')))).toBe('prompt ÿ> ');
});
