import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Deployment } from '../../src/testing/cluster/controllers/deployment.js';
import { drills } from './scenario/drills.js';
import { mishaps } from './scenario/mishaps.js';
import { simulate } from './simulate.js';
import type { Rule, RunOptions } from './stage.js';

const SEEDS = 200;

// The clients raise thousands of errors, whose stack traces would take much of the time.
beforeAll(() => {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  return () => void (Error.stackTraceLimit = stackTraceLimit);
});

test(`every rule holds on at least ${SEEDS} seeds, which between them meet every mishap`, async () => {
  const losses = ['deleted', 'evicted', 'failed', 'restarted', 'taken-over', 'aborted', 'closed'];
  const unmet = new Set([
    ...Object.keys(mishaps),
    ...Object.keys(drills),
    ...losses.map((reason) => `lost: ${reason}`),
    ...[
      'reply lost',
      'request lands late',
      'requests throttled',
      'requests read-only',
      'start near an outage',
    ],
    ...['validation failed', 'validation hung', 'scaled up', 'scaled down', 'ReplicaSet backing off'],
    ...['discard', 'returned', 'returned unused', 'detach', 'takeover', 'duplicate deleted', 'reaped'],
    ...[
      'surplus mark',
      'overflow lease',
      'booting overflow pod evicted',
      'client of 0.1.0',
      'client of 0.2.0',
    ],
  ]);
  // Any change to a client reshuffles the runs, and the rarest events come only once in about 50 seeds.
  for (let seed = 1; seed <= (unmet.size > 0 ? 3 * SEEDS : SEEDS); seed++) {
    const { violation, counts } = await simulate(seed);
    expect(violation, `npm run soak -- --seed ${seed}`).toBeUndefined();
    for (const what of Object.keys(counts)) unmet.delete(what);
  }
  expect([...unmet]).toEqual([]);
}, 300_000);

/** Runs seeds until each of these rules has been broken, and returns those that never are. */
async function unbrokenOf(rules: Rule[], options?: RunOptions) {
  const unbroken = new Set(rules);
  for (let seed = 1; seed <= 3 * SEEDS && unbroken.size > 0; seed++) {
    const { violation } = await simulate(seed, options);
    if (violation) unbroken.delete(violation.rule);
  }
  return [...unbroken];
}

test('release 0.1.0 breaks each of the rules that were added for its faults', async () => {
  const rules: Rule[] = ['not gone', 'no own loss', 'no waste', 'refills'];
  expect(await unbrokenOf(rules, { release: '0.1.0' })).toEqual([]);
}, 300_000);

test('release 0.2.0 breaks each of the rules that were added for its faults', async () => {
  const rules: Rule[] = ['outlives a node', 'one boot', 'lets it boot', 'shrugs off an eviction'];
  expect(await unbrokenOf(rules, { release: '0.2.0' })).toEqual([]);
}, 300_000);

// That fault of 0.2.0 lies in its KubePodOps, for which the fake stands in here.
test(`a port that gives a paused Deployment's template breaks "released image"`, async () => {
  const planted = vi.spyOn(Deployment.prototype, 'template').mockImplementation(function (this: Deployment) {
    const { labels, spec } = this.config;
    return JSON.parse(JSON.stringify({ metadata: { labels }, spec }));
  });
  onTestFinished(() => planted.mockRestore());
  expect(await unbrokenOf(['released image'])).toEqual([]);
}, 300_000);

test('a seed replays exactly, and another seed gives another run', async () => {
  async function traceOf(seed: number) {
    const lines: string[] = [];
    await simulate(seed, { trace: (line) => lines.push(line) });
    return lines;
  }
  for (let seed = 1; seed <= 4; seed++) {
    const trace = await traceOf(seed);
    expect(await traceOf(seed + 1)).not.toEqual(trace);
    expect(await traceOf(seed)).toEqual(trace);
  }
});
