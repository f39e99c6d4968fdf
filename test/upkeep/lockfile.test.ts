import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';

test('the lockfile names no registry, so that it installs from any mirror', () => {
  const { packages } = JSON.parse(readFileSync(`${checkout}/package-lock.json`, 'utf8'));
  const tied = Object.keys(packages).filter((path) => packages[path].resolved);
  expect(tied, 'Run `npm install --omit-lockfile-registry-resolved`').toEqual([]);
});
