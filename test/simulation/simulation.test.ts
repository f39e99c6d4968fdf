import { expect, test } from 'vitest';
import { mishaps } from './mishaps.js';
import { simulate } from './simulate.js';

const SEEDS = 200;

test(`the five guarantees hold on ${SEEDS} seeds, which between them meet every mishap`, async () => {
  const failures: string[] = [];
  const happened = new Set<string>();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violation, counts } = await simulate(seed);
    if (violation) failures.push(`npm run soak -- --seed ${seed}: ${violation.rule}: ${violation.message}`);
    for (const what of Object.keys(counts)) happened.add(what);
  }
  expect(failures).toEqual([]);

  const losses = ['deleted', 'evicted', 'failed', 'restarted', 'taken-over', 'aborted', 'closed'];
  const expected = [
    ...Object.keys(mishaps),
    ...losses.map((reason) => `lost: ${reason}`),
    ...['reply lost', 'request lands late', 'validation failed'],
    ...['discard', 'returned', 'detach', 'takeover', 'twin deleted', 'reaped'],
  ];
  expect(expected.filter((what) => !happened.has(what))).toEqual([]);
}, 180_000);

test('a seed replays exactly, and another seed gives another run', async () => {
  async function traceOf(seed: number) {
    const lines: string[] = [];
    await simulate(seed, (line) => lines.push(line));
    return lines;
  }
  for (let seed = 1; seed <= 10; seed++) {
    const trace = await traceOf(seed);
    expect(await traceOf(seed + 1)).not.toEqual(trace);
    expect(await traceOf(seed)).toEqual(trace);
  }
});
