import { expect, test } from 'vitest';
import { parseYamlDocuments } from '../../src/cli/input/yaml.js';

test.each<[string, unknown]>([
  ['[y, Yes, ON, true, n, No, off, FALSE]', [true, true, true, true, false, false, false, false]],
  ['[0, 8080, -1, 0644, 08, 1_000, -0x1F, 0b11]', [0, 8080, -1, 420, 8, 1000, -31, 3]],
  ['[1.5, .5, 1., 1e3]', [1.5, 0.5, 1, 1000]],
  ['[~, null, .inf]', [null, null, null]],
  ['[e5, ., 1.2.3, 12:30, 2024-01-01, nO]', ['e5', '.', '1.2.3', '12:30', '2024-01-01', 'nO']],
  ['["yes", \'80\', !!str 80, !!int "80"]', ['yes', '80', '80', 80]],
  ['[!Ref 80, !Join [a], !Object { a: 1 }]', ['80', ['a'], { a: 1 }]],
  ['{ b: 1, b: 2 }', { b: 2 }],
  ['"two\nlines"', 'two lines'],
])('%j is read as %j', (text, value) => {
  expect(parseYamlDocuments(`a: ${text}`)).toEqual([{ a: value }]);
});

test('a large bundle may nest deeply and merge often', () => {
  const merges = '- { <<: *base }\n'.repeat(6000);
  const text = `- &base { a: 1, b: 2 }\n- ${'['.repeat(200)}${']'.repeat(200)}\n${merges}`;
  expect((parseYamlDocuments(text)[0] as unknown[]).at(-1)).toEqual({ a: 1, b: 2 });
});

test.each([
  ['a missing colon', 'a: 1\nb 2\n# note\nc: 3'],
  ['a missing colon on a first key', 'a:\n  b 2\n\n  c: 3'],
  ['an open quote', 'a: 1\nb: "2\nc: 3\nd: 4'],
  ['an open bracket', '---\nb: [2\nc: 3\nd: 4'],
  ['a first key that is indented too little', 'a:\n b: 2\n  c: 3'],
])('the error for %s names its line, though the parser stops later', (_, text) => {
  expect(() => parseYamlDocuments(`x: 1\n---\n${text}`)).toThrow('may be as early as line 4.');
});

test('a second kind counts only at the top of the same document', () => {
  expect(() => parseYamlDocuments('# two\n  kind: Pod\n  a: 1\n  "kind": Job')).toThrow(
    /^line 4 has the kind/,
  );
  expect(parseYamlDocuments('kind: Pod\na:\n  kind: Job\nb: {\nkind: Job }\n---\nkind: Job')).toHaveLength(2);
});
