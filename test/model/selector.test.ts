import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PoolConfigError } from '../../src/index.js';
import { formatSelector, matches, parseSelector } from '../../src/model/selector.js';

describe('a selector', () => {
  it.each([
    ['app=a', true],
    [' app == a , tier ', true],
    ['app=b', false],
    ['app!=b,zone!=x', true],
    ['app in (b, a),tier notin (x,y)', true],
    ['zone in (x)', false],
    ['!zone', true],
    ['!app', false],
    ['tier=', true],
    ['constructor', false],
  ])('%s matches app=a,tier=: %s', (text, expected) => {
    expect(matches(parseSelector('selector', text), { app: 'a', tier: '' })).toBe(expected);
  });

  it.each([
    'app=a,',
    'app in a',
    'app=a b',
    'app>1',
    '=a',
    'app=a&watch=1',
    'app in (a',
    'app=(a,b)',
    'a/b/c=d',
  ])('is refused: %s', (text) => expect(() => parseSelector('selector', text)).toThrow(PoolConfigError));

  it('is either refused, or printed so that it parses to the same', () => {
    const piece = fc.constantFrom(
      'a',
      'b.c/d',
      '=',
      '!=',
      '!',
      ',',
      ' ',
      ' in ',
      ' notin ',
      '(',
      ')',
      '&',
      '\n',
    );
    let accepted = 0;
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 7 }), (pieces) => {
        let parsed;
        try {
          parsed = parseSelector('selector', pieces.join(''));
        } catch (error) {
          return void expect(error).toBeInstanceOf(PoolConfigError);
        }
        accepted++;
        expect(parseSelector('selector', formatSelector(parsed))).toEqual(parsed);
      }),
      { seed: 1, numRuns: 3000 },
    );
    expect(accepted).toBeGreaterThan(300);
  });
});
