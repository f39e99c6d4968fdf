import { expect, test } from 'vitest';
import { probeTiming } from '../../src/probes/index.js';

const range = (earliestSeconds: number, latestSeconds: number) => ({ earliestSeconds, latestSeconds });

test('each time is a range one period wide', () => {
  const probe = {
    initialDelaySeconds: 7,
    periodSeconds: 5,
    timeoutSeconds: 2,
    failureThreshold: 4,
    successThreshold: 2,
  };
  expect(probeTiming(probe)).toEqual({
    safeBootSeconds: 22,
    firstProbe: range(7, 12),
    failedBoot: range(22, 27),
    hungBoot: range(24, 29),
    noticeFailure: range(15, 20),
    noticeHang: range(17, 22),
    noticeHealthy: range(0, 10),
  });
});

test('a timeout above the period spaces hung attempts out', () => {
  expect(probeTiming({ periodSeconds: 1, timeoutSeconds: 5 })).toMatchObject({
    noticeFailure: range(2, 3),
    noticeHang: range(15, 16),
  });
});

test.each([
  undefined,
  null,
  'text',
  { periodSeconds: 0, failureThreshold: 0 },
  { periodSeconds: null },
  { periodSeconds: [] },
])('%j has the timing of the defaults', (probe) => {
  expect(probeTiming(probe)).toMatchObject({ safeBootSeconds: 20, noticeFailure: range(20, 30) });
});

test('quoted numbers count as numbers', () => {
  expect(probeTiming({ initialDelaySeconds: '1', periodSeconds: '5' }).safeBootSeconds).toBe(11);
});
