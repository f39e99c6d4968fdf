import fc from 'fast-check';
import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { formatRequest, parseRequest } from '../../src/exec/shell/requests.js';
import { scriptFor } from '../../src/exec/shell/script.js';

test('a request is one line, from which the fake reads the same words', () => {
  const word = fc.string({ unit: fc.constantFrom(`'`, '"', '\\', '\n', ' ', '$kip_nl', 'a', 'é') });
  const property = fc.property(fc.array(word), (args) => {
    const line = formatRequest('KEY', ['run', ...args]);
    expect(line).not.toContain('\n');
    expect(parseRequest(line)).toEqual({ key: 'KEY', request: ['run', ...args] });
  });
  fc.assert(property, { seed: 1 });
});

// With -n, a shell reads a script and runs none of it.
test.skipIf(process.platform === 'win32')(
  'the script parses, but not if its first request is cut short',
  () => {
    const script = scriptFor(formatRequest('KEY', ['run', 'rm', '-r', '/tmp/a']));
    const parse = (input: string) => spawnSync('/bin/sh', ['-n'], { input, encoding: 'utf8' });
    expect(parse(script)).toMatchObject({ status: 0, stderr: '' });
    expect(parse(script.slice(0, script.lastIndexOf(" '/tmp/a'"))).status).not.toBe(0);
  },
);
