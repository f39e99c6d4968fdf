import fc from 'fast-check';
import { expect, test } from 'vitest';
import { missProbability, replicasFor } from '../../src/sizing/index.js';

const demands = fc.record({
  requestsPerSecond: fc
    .double({ min: 0, max: 200, noNaN: true })
    .chain((small) => fc.oneof(fc.constant(small), fc.nat(200))),
  replenishSeconds: fc.nat(6000).map((hundredths) => hundredths / 100),
  whenEmpty: fc.constantFrom('wait' as const, 'fail' as const),
});
const runs = { seed: 5, numRuns: 1000 };

test.each([
  [10, 7, 20, 0.71971, 1],
  [10, 7, 70, 0.08957, 1],
  [10, 7, 80, 0.0252, 0.17139],
  [10, 7, 90, 0.00309, 0.01376],
  [5, 1, 8, 0.07005, 0.16727],
  [0.2, 10, 3, 0.21053, 0.44444],
])(
  'at R %d, T %d and %d replicas, %d fail or %d wait',
  (requestsPerSecond, replenishSeconds, replicas, fail, wait) => {
    const pool = { requestsPerSecond, replenishSeconds, replicas };
    expect(missProbability({ ...pool, whenEmpty: 'fail' })).toBeCloseTo(fail, 5);
    expect(missProbability({ ...pool, whenEmpty: 'wait' })).toBeCloseTo(wait, 5);
    expect(missProbability(pool)).toBeCloseTo(wait, 5);
  },
);

test.each([
  [10, 7, [76, 86, 85, 92, 95, 98]],
  [5, 1, [9, 10, 11, 12, 14, 14]],
  [0.2, 10, [5, 6, 7, 7, 8, 9]],
  [100, 30, [2868, 3097, 3023, 3132, 3110, 3173]],
])(
  'R %d and T %d need the reference sizes for three targets',
  (requestsPerSecond, replenishSeconds, sizes) => {
    const found = [0.05, 0.01, 0.001].flatMap((target) =>
      (['fail', 'wait'] as const).map((whenEmpty) =>
        replicasFor({ requestsPerSecond, replenishSeconds, missProbability: target, whenEmpty }),
      ),
    );
    expect(found).toEqual(sizes);
  },
);

test('more replicas never miss more, and every share is from 0 to 1', () => {
  fc.assert(
    fc.property(demands, fc.integer({ min: -300, max: 300 }), (demand, offset) => {
      const replicas = Math.max(0, Math.round(demand.requestsPerSecond * demand.replenishSeconds) + offset);
      const fewer = missProbability({ ...demand, replicas });
      const more = missProbability({ ...demand, replicas: replicas + 1 });
      expect(fewer).toBeLessThanOrEqual(1);
      expect(more).toBeLessThanOrEqual(fewer);
      expect(more).toBeGreaterThanOrEqual(0);
    }),
    runs,
  );
});

test('replicasFor is the least size that meets the target', () => {
  const targets = fc.nat(120).map((tenths) => 10 ** (-tenths / 10));
  fc.assert(
    fc.property(demands, targets, (demand, target) => {
      const replicas = replicasFor({ ...demand, missProbability: target });
      expect(missProbability({ ...demand, replicas })).toBeLessThanOrEqual(target);
      if (replicas > 0)
        expect(missProbability({ ...demand, replicas: replicas - 1 })).toBeGreaterThan(target);
    }),
    runs,
  );
});

test('at a load of a million it agrees with the textbook recurrence', () => {
  const demand = { requestsPerSecond: 1000, replenishSeconds: 1000, whenEmpty: 'fail' } as const;
  let blocked = 1;
  let fewestForOneInAMillion = 0;
  for (let replicas = 1; replicas <= 1_010_000; replicas++) {
    blocked = (1e6 * blocked) / (replicas + 1e6 * blocked);
    if (blocked <= 1e-6) fewestForOneInAMillion ||= replicas;
    if (replicas % 5000 === 0) expect(missProbability({ ...demand, replicas }) / blocked).toBeCloseTo(1, 9);
  }
  expect(replicasFor({ ...demand, missProbability: 1e-6 })).toBe(fewestForOneInAMillion);
});

test('at a load of a million the share who wait meets the Halfin-Whitt limit', () => {
  // One standard deviation of spare replicas: 1 / (1 + Φ(1) / φ(1)).
  const share = missProbability({ requestsPerSecond: 1000, replenishSeconds: 1000, replicas: 1_001_000 });
  expect(share).toBeCloseTo(1 / (1 + 0.841345 / 0.241971), 3);
});

test('no callers need no pods, instant refills need one, and a vast pool never misses', () => {
  expect(replicasFor({ requestsPerSecond: 0, replenishSeconds: 7, missProbability: 0.01 })).toBe(0);
  expect(replicasFor({ requestsPerSecond: 5, replenishSeconds: 0, missProbability: 0.01 })).toBe(1);
  expect(missProbability({ requestsPerSecond: 5, replenishSeconds: 7, replicas: 1e15 })).toBe(0);
});

test.each([
  ['requestsPerSecond', [-1, NaN, Infinity, undefined, 1e12]],
  ['replenishSeconds', [-1, NaN, Infinity, undefined]],
  ['whenEmpty', ['queue', null]],
  ['replicas', [-1, 1.5, NaN, Infinity, undefined]],
  ['missProbability', [0, -1, 5, NaN, undefined, '0.01']],
  ['processingSeconds', [2]],
])('a bad %s is refused by name', (field, values) => {
  for (const value of values) {
    const demand: any = { requestsPerSecond: 1, replenishSeconds: 1, [field]: value };
    expect(() => missProbability({ replicas: 1, ...demand })).toThrow(field);
    expect(() => replicasFor({ missProbability: 0.1, ...demand })).toThrow(field);
  }
});
