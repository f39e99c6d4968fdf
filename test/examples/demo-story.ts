// What the demo has to show, wherever it runs.
import { expect } from 'vitest';

export function expectWholeStory(output: string) {
  const all = (pattern: RegExp) => Array.from(output.matchAll(pattern), (match) => match.slice(1).join(' '));
  const claims = all(/request (\d+) claimed (\S+) after \d+ ms/g);
  expect(all(/request (\d+) was answered by (\S+),/g).sort()).toEqual(claims.sort());
  expect(new Set(all(/claimed (\S+)/g)).size).toBe(10);
  expect(all(/(\S+) is warm \(a refill\)/g)).toHaveLength(10);
  // The burst meets a full pool of three.
  expect(all(/request (\d+) waits for a refill/g)).toEqual(['7', '8', '9', '10']);
  expect(output).toContain('10 requests had a pod each');
}
