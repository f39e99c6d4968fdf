import { expect, test } from 'vitest';
import { burstPoolSize, minimumPoolSize, steadyPoolSize } from '../../src/sizing/index.js';

const load = { requestsPerSecond: 5, processingSeconds: 2, replenishSeconds: 1, burstBuffer: 20 };

test("the formulas give the pattern's own examples", () => {
  expect(minimumPoolSize({ requestsPerSecond: 10, processingSeconds: 2 })).toBe(20);
  expect(steadyPoolSize({ requestsPerSecond: 10, processingSeconds: 2, replenishSeconds: 7 })).toBe(90);
  expect(burstPoolSize(load)).toBe(35);
});

test('one object serves all three formulas', () => {
  expect([minimumPoolSize(load), steadyPoolSize(load), burstPoolSize(load)]).toEqual([10, 15, 35]);
});

test('any real fraction of a pod rounds up', () => {
  expect(minimumPoolSize({ requestsPerSecond: 1e-9, processingSeconds: 1e-9 })).toBe(1);
  expect(minimumPoolSize({ requestsPerSecond: 7.000001, processingSeconds: 1 })).toBe(8);
  expect(minimumPoolSize({ requestsPerSecond: 0, processingSeconds: 1 })).toBe(0);
});

test('floating-point dust adds no pod', () => {
  for (let hundredths = 1; hundredths <= 300; hundredths++) {
    for (const seconds of [10, 30, 100, 700]) {
      const size = steadyPoolSize({
        requestsPerSecond: hundredths / 100,
        processingSeconds: seconds - 0.3,
        replenishSeconds: 0.3,
      });
      expect(size).toBe(Math.ceil((hundredths * seconds) / 100));
    }
  }
});

test.each(Object.keys(load))('a bad or missing %s is refused by name', (field) => {
  for (const value of [-1, NaN, Infinity, undefined, null, '5']) {
    expect(() => burstPoolSize({ ...load, [field]: value })).toThrow(
      expect.objectContaining({ code: 'INVALID_CONFIG', message: expect.stringContaining(`\`${field}\``) }),
    );
  }
});

test('a formula refuses a misspelt field, a bad one that it does not use, and a size beyond counting', () => {
  expect(() => minimumPoolSize({ ...load, burst: 1 } as any)).toThrow('Unknown option `burst`');
  expect(() => minimumPoolSize({ ...load, burstBuffer: -1 })).toThrow('`burstBuffer`');
  expect(() => steadyPoolSize({ ...load, replenishSeconds: undefined } as any)).toThrow('`replenishSeconds`');
  expect(() => minimumPoolSize({ requestsPerSecond: 1e200, processingSeconds: 1e200 })).toThrow(
    'requestsPerSecond',
  );
});
