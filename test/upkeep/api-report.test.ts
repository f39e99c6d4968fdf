import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkout, entryPoints } from '../../scripts/entry-points.js';
import { describeApi, reportPath } from '../../scripts/public-api.js';

test.each(entryPoints)('the public API of $specifier is the one recorded in api/', (entry) => {
  const advice = 'If this change is meant, run `npm run api` and commit the result';
  expect(describeApi(entry), advice).toBe(readFileSync(reportPath(entry), 'utf8'));
});

test('typedoc is given every entry point', () => {
  const typedoc = JSON.parse(readFileSync(join(checkout, 'typedoc.json'), 'utf8'));
  expect(typedoc.entryPoints.map((path: string) => join(checkout, path)).sort()).toEqual(
    entryPoints.map(({ source }) => source).sort(),
  );
});
