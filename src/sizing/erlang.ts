// A claim takes one of the Deployment's slots out for T seconds, so a pool is a queue with `replicas` servers and a
// load of R×T. The model assumes independent (Poisson) arrivals, and a T that does not grow with the load.
import { expectNumber, expectOptions, invalid } from '../model/input/expect.js';
import { fewestReplicas, withoutDust } from './rounding.js';

/** What a caller does at an empty pool: `'wait'` as `acquire` does, or `'fail'` as `tryAcquire` does. */
export type WhenEmpty = 'wait' | 'fail';

/** What decides how often a pool of a given size is empty. */
export interface Demand {
  /** R: the mean rate of claims, of all clients together. */
  requestsPerSecond: number;
  /** T: from a claim until its replacement is Ready. */
  replenishSeconds: number;
  /** Default: `'wait'`. */
  whenEmpty?: WhenEmpty;
}

const DEMAND = ['requestsPerSecond', 'replenishSeconds', 'whenEmpty'] as const;

/** The largest R×T accepted, far beyond any cluster. It bounds the work, which grows with the load's square root. */
const MAX_LOAD = 1e9;

export function expectWhenEmpty(value: unknown = 'wait'): WhenEmpty {
  if (value === 'wait' || value === 'fail') return value;
  throw invalid('whenEmpty', "'wait' or 'fail'", value);
}

/** 1/B is the sum over j of n! / ((n-j)! × load^j). Each term follows from the last, so no factorial is formed. */
function erlangB(servers: number, load: number): number {
  let sum = 1;
  let term = 1;
  for (let left = servers; left > 0; left--) {
    term *= left / load;
    // Either the terms have become too small to count, or the sum has overflowed and B is 0.
    if (sum + term === sum) break;
    sum += term;
  }
  return 1 / sum;
}

function erlangC(servers: number, load: number): number {
  if (servers <= load) return 1;
  const blocked = erlangB(servers, load);
  return Math.min(1, (servers * blocked) / (servers - load + load * blocked));
}

function missCurve(demand: Demand): (replicas: number) => number {
  const rate = expectNumber('requestsPerSecond', demand.requestsPerSecond);
  const seconds = expectNumber('replenishSeconds', demand.replenishSeconds);
  const load = expectNumber('requestsPerSecond × replenishSeconds', withoutDust(rate * seconds), {
    max: MAX_LOAD,
  });
  const formula = expectWhenEmpty(demand.whenEmpty) === 'wait' ? erlangC : erlangB;
  // With no callers nobody misses, even at zero replicas.
  return (replicas) => (rate === 0 ? 0 : formula(replicas, load));
}

/**
 * The share of callers who find the pool empty, from 0 to 1. For `'fail'` this is Erlang B, which is exact however T
 * varies. For `'wait'` it is Erlang C, which is a little high when T is steady. It takes an R×T of up to a billion.
 */
export function missProbability(options: Demand & { replicas: number }): number {
  expectOptions('options', options, [...DEMAND, 'replicas']);
  return missCurve(options)(expectNumber('replicas', options.replicas, { integer: true }));
}

/**
 * The fewest replicas at which at most the share `missProbability` of callers find the pool empty, if requests arrive
 * independently. For traffic that comes in bursts, use `replicasForArrivals`.
 */
export function replicasFor(options: Demand & { missProbability: number }): number {
  expectOptions('options', options, [...DEMAND, 'missProbability']);
  const missAt = missCurve(options);
  const target = options.missProbability;
  if (typeof target !== 'number' || !(target > 0 && target <= 1)) {
    throw invalid('missProbability', 'a share above 0 and at most 1, such as 0.01 for 1%', target);
  }

  let enough = 1;
  while (missAt(enough) > target) enough *= 2;
  return fewestReplicas((replicas) => missAt(replicas) <= target, enough);
}
