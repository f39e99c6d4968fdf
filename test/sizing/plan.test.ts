import { expect, test } from 'vitest';
import { planPool, replayArrivals } from '../../src/sizing/index.js';
import { poissonArrivals } from './poisson.js';

const load = { requestsPerSecond: 10, processingSeconds: 2, replenishSeconds: 7 };

test('a plan gives the size, what the nodes must hold, the wait and the idle cost', () => {
  const resources = { cpu: '500m', memory: '1Gi' };
  expect(planPool({ ...load, resources, podPricePerHour: 0.03 })).toEqual({
    replicas: 92,
    busyPods: 20,
    totalPods: 112,
    totalResources: { cpu: 56, memory: 112 * 2 ** 30 },
    missProbability: expect.closeTo(0.0076, 3),
    meanWaitSeconds: expect.closeTo(7 / 22, 9),
    idleCostPerHour: 2.76,
    warnings: [],
  });
});

test('processing time changes what the nodes hold but not the replicas', () => {
  expect(planPool({ ...load, processingSeconds: 60 })).toMatchObject({ replicas: 92, totalPods: 692 });
});

test('a burst buffer comes on top of the target, and fewer callers wait for it', () => {
  const plan = planPool({ ...load, burstBuffer: 20, missProbability: 0.05 });
  expect(plan.replicas).toBe(86 + 20);
  expect(plan.missProbability).toBeLessThan(0.001);
});

test('callers who fail at an empty pool need fewer replicas and never wait', () => {
  expect(planPool({ ...load, whenEmpty: 'fail' })).toMatchObject({ replicas: 85, meanWaitSeconds: 0 });
});

test('no load plans an empty pool, and no price plans no cost', () => {
  const plan = planPool({ ...load, requestsPerSecond: 0 });
  expect(plan).toMatchObject({
    totalPods: 0,
    missProbability: 0,
    meanWaitSeconds: 0,
    idleCostPerHour: undefined,
  });
});

test('with a steady refill time the real wait is from half of the planned one to all of it', () => {
  const { replicas, meanWaitSeconds } = planPool({ ...load, missProbability: 0.05 });
  const replay = replayArrivals({
    timestamps: poissonArrivals(10, 300_000, 1),
    replicas,
    replenishSeconds: 7,
  });
  expect(replay.meanWaitSeconds).toBeLessThan(meanWaitSeconds);
  expect(replay.meanWaitSeconds).toBeGreaterThan(meanWaitSeconds / 2);
});

test.each([
  [{ requestsPerSecond: 20 }, []],
  [{ requestsPerSecond: 21 }, ['refill-rate']],
  [{ replenishSeconds: 0.1 }, []],
  [{ replenishSeconds: 0.05 }, ['quick-start']],
])('a plan for %o warns of %j', (change, rules) => {
  expect(planPool({ ...load, ...change }).warnings.map(({ rule }) => rule)).toEqual(rules);
});

test.each([
  [2, 2],
  ['0.1', 0.1],
  ['.5', 0.5],
  ['250m', 0.25],
  ['100u', 1e-4],
  ['3k', 3000],
  ['129M', 129e6],
  ['1.5Gi', 1.5 * 2 ** 30],
  ['1Ki', 1024],
  ['12e3', 12_000],
  ['1E', 1e18],
])('the quantity %j counts as %d', (quantity, amount) => {
  const onePod = { ...load, requestsPerSecond: 0, burstBuffer: 1 };
  expect(planPool({ ...onePod, resources: { some: quantity } }).totalResources).toEqual({ some: amount });
});

test.each([
  ['processingSeconds', { processingSeconds: undefined }],
  ['replenishSeconds', { replenishSeconds: NaN }],
  ['burstBuffer', { burstBuffer: -1 }],
  ['missProbability', { missProbability: 1 }],
  ['podPricePerHour', { podPricePerHour: Infinity }],
  ['resources', { resources: '1Gi' }],
  ['resources.memory', { resources: { memory: '1GB' } }],
  ['resources.cpu', { resources: { cpu: '-1' } }],
  ['replicas', { replicas: 3 }],
])('a bad %s is refused by name', (field, change) => {
  expect(() => planPool({ ...load, ...change } as any)).toThrow(`\`${field}\``);
});
