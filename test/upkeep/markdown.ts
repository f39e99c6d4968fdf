// As much of GitHub's Markdown as the checks of the manual need.
import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { checkout } from '../../scripts/entry-points.js';

const FENCED = /^([ \t]*)(`{3,})(\w*).*\n([^]*?)^\1\2[ \t]*$/gm;

export const pages = [
  ...readdirSync(checkout),
  ...readdirSync(`${checkout}/docs`, { recursive: true, encoding: 'utf8' }).map((name) => `docs/${name}`),
].filter((path) => path.endsWith('.md'));

export const read = (path: string) => readFileSync(resolve(checkout, path), 'utf8');

/** `line` is that of the opening fence. A block has a `name` if the paragraph before it is only a file's name. */
export function typeScriptBlocks(text: string) {
  return [...text.matchAll(FENCED)]
    .filter((match) => ['ts', 'typescript'].includes(match[3]!))
    .map((match) => {
      const before = text.slice(0, match.index);
      const name = /\n`([\w.]+\.ts)`:\n\n$/.exec(before)?.[1];
      return { line: before.split('\n').length, name, code: match[4]! };
    });
}

export function relativeLinks(text: string) {
  const prose = text.replace(FENCED, '').replace(/`[^`\n]*`/g, '');
  const links = prose.matchAll(/\]\(([^)\s]+)|^\[[^\]^]+\]: +(\S+)|\b(?:src|href)="([^"]+)"/gm);
  return [...links]
    .map((match) => (match[1] ?? match[2] ?? match[3])!)
    .filter((link) => !/^[a-z]+:/.test(link));
}

export function anchors(text: string) {
  const slugs = [...text.replace(FENCED, '').matchAll(/^#+ +(.+)$/gm)].map(([, heading]) =>
    heading!
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, index) => {
    const repeats = slugs.slice(0, index).filter((earlier) => earlier === slug).length;
    return repeats ? `${slug}-${repeats}` : slug;
  });
}
