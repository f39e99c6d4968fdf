// A user should be able to read one guide in a few minutes, and the whole manual in an evening.
import { expect, test } from 'vitest';
import { pages, read } from './markdown.js';

/** Counts as `wc -w` does, so code and the bars of tables count too. */
const wordsIn = (page: string) => read(page).match(/\S+/g)?.length ?? 0;

const guides = pages.filter((page) => page.startsWith('docs/guides/'));
const reference = pages.filter((page) => page.startsWith('docs/reference/'));

test.each(guides)('%s has at most 900 words', (page) => {
  expect(wordsIn(page)).toBeLessThanOrEqual(900);
});

test('the guides and the reference have under 20,000 words together', () => {
  const total = [...guides, ...reference].reduce((sum, page) => sum + wordsIn(page), 0);
  expect(total).toBeLessThan(20_000);
});

test('every page of the manual is a guide, a reference page or about the internals', () => {
  expect(pages.filter((page) => /^docs\/(?!guides\/|reference\/|internals\/)/.test(page))).toEqual([]);
});
