import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { checkout } from '../../scripts/entry-points.js';
import { anchors, pages, read, relativeLinks } from './markdown.js';

function brokenLinks(page: string, text: string) {
  return relativeLinks(text).filter((link) => {
    const [path, anchor] = decodeURI(link).split('#');
    if (!path) return !anchors(text).includes(anchor!);
    const target = resolve(checkout, dirname(page), path);
    if (!target.startsWith(checkout) || !existsSync(target)) return true;
    return anchor !== undefined && target.endsWith('.md') && !anchors(read(target)).includes(anchor);
  });
}

test.each(pages)('every relative link in %s leads to a file, and to its heading', (page) => {
  expect(brokenLinks(page, read(page))).toEqual([]);
});

test('a link to a missing file or heading is found', () => {
  const text = `# A \`code\` title
    [good](../LICENSE) [good](#a-code-title) [good](guides/testing.md#commands-and-files) [remote](https://example.com/page)
    [bad](gone.md) ![bad](images/gone.svg) [bad](#gone) [bad](guides/testing.md#gone)`;
  expect(brokenLinks('docs/page.md', text)).toEqual([
    'gone.md',
    'images/gone.svg',
    '#gone',
    'guides/testing.md#gone',
  ]);
});
