import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatUrl, resolvePort } from '../../src/model/address.js';

describe("a pod's URL", () => {
  it('brackets an IPv6 address', () => {
    expect(formatUrl('http', 'fd00::1', 8080, '/a')).toBe('http://[fd00::1]:8080/a');
  });

  it('keeps its host whatever the path', () => {
    const piece = fc.constantFrom('/', '\\', '@', ':', '.', '?', '#', '\t', 'example.com', 'http://', '1');
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        expect(new URL(formatUrl('http', '10.0.0.1', 8080, pieces.join(''))).host).toBe('10.0.0.1:8080');
      }),
      { seed: 1 },
    );
  });

  it('refuses a scheme that holds a host, and a port that is none', () => {
    expect(() => formatUrl('http://example.com/#', '10.0.0.1', 80, '/')).toThrow(/`scheme`/);
    for (const port of [0, 65_536, 1.5, NaN]) expect(() => resolvePort({} as never, port)).toThrow(/`port`/);
  });
});
