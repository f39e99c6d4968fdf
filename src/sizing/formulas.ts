// The idle pool pattern's rules of thumb. They use averages, so they say nothing of how often a pool is empty.
import { expectNumber, expectOptions } from '../model/input/expect.js';
import { wholePods } from './rounding.js';

/**
 * The load on a pool. One such object serves all three formulas.
 *
 * These formulas are the original pattern's, and count the pods in use on average. As `replicas` they come out too
 * large when P is long and too small when it is short, so prefer `planPool`.
 */
export interface PoolLoad {
  /** R: the mean rate of claims. */
  requestsPerSecond: number;
  /** P: how long a request holds its pod. */
  processingSeconds: number;
  /** T: from a claim until its replacement is Ready. No default: a formula that uses it requires it. */
  replenishSeconds?: number;
  /** Extra pods for requests that come all at once. No default: a formula that uses it requires it. */
  burstBuffer?: number;
}

const FIELDS = ['requestsPerSecond', 'processingSeconds', 'replenishSeconds', 'burstBuffer'] as const;

function expectLoad(load: PoolLoad, required: readonly (keyof PoolLoad)[]): void {
  expectOptions('load', load, FIELDS);
  for (const field of FIELDS) {
    if (required.includes(field) || load[field] !== undefined) expectNumber(field, load[field]);
  }
}

/** R×P, rounded up: the pods that are at work on average. */
export function minimumPoolSize(load: PoolLoad): number {
  expectLoad(load, ['requestsPerSecond', 'processingSeconds']);
  return wholePods(load.requestsPerSecond * load.processingSeconds);
}

/** R×P + R×T, rounded up: the pods that are at work or starting on average. */
export function steadyPoolSize(load: PoolLoad & { replenishSeconds: number }): number {
  expectLoad(load, ['requestsPerSecond', 'processingSeconds', 'replenishSeconds']);
  return wholePods(load.requestsPerSecond * (load.processingSeconds + load.replenishSeconds));
}

/** R×P + R×T + burst, rounded up. */
export function burstPoolSize(load: Required<PoolLoad>): number {
  expectLoad(load, FIELDS);
  return wholePods(
    load.requestsPerSecond * (load.processingSeconds + load.replenishSeconds) + load.burstBuffer,
  );
}
