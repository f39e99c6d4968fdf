// Replays recorded traffic against a pool that starts full, serves in order of arrival and replaces each pod in exactly T.
import { types } from 'node:util';
import { expectNumber, expectOptions, invalid } from '../model/input/expect.js';
import { expectWhenEmpty, type WhenEmpty } from './erlang.js';
import { fewestReplicas, withoutDust } from './rounding.js';

/** What {@link replayArrivals} takes. */
export interface ReplayOptions {
  /**
   * When each request came, in any order: milliseconds from any one origin, dates, or ISO 8601 strings. A string with
   * no zone is read as local time.
   */
  timestamps: readonly (number | Date | string)[];
  /** The size to try. */
  replicas: number;
  /** T: from a claim until its replacement is Ready. */
  replenishSeconds: number;
  /** What a caller does at an empty pool. Callers who wait never give up. Default: `'wait'`. */
  whenEmpty?: WhenEmpty;
}

/** What {@link replicasForArrivals} takes. */
export interface ArrivalSizingOptions extends Omit<ReplayOptions, 'replicas'> {
  /** The largest share of callers who may find the pool empty, from 0 to 1. */
  missProbability: number;
}

/** How the recorded callers would have fared. The waits are of those who waited, and 0 if none did. */
export interface Replay {
  requests: number;
  /** How many found the pool empty. */
  misses: number;
  /** `misses / requests`, or 0 with no requests. */
  missProbability: number;
  meanWaitSeconds: number;
  p95WaitSeconds: number;
  maxWaitSeconds: number;
}

/** `Date.parse` alone would read '1700' as a year. */
const ISO_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d/;

function toMilliseconds(timestamp: unknown, index: number): number {
  let time = timestamp;
  if (types.isDate(timestamp)) time = timestamp.getTime();
  else if (typeof timestamp === 'string' && ISO_TIME.test(timestamp)) time = Date.parse(timestamp);
  if (typeof time === 'number' && Number.isFinite(time) && time >= 0) return time;
  throw invalid(
    `timestamps[${index}]`,
    'milliseconds of at least 0, a valid Date or an ISO 8601 time',
    timestamp,
  );
}

interface Traffic {
  /** In milliseconds, in ascending order. */
  readonly arrivals: Float64Array;
  readonly replenishMs: number;
  readonly callersWait: boolean;
}

function readTraffic({ timestamps, replenishSeconds, whenEmpty }: Omit<ReplayOptions, 'replicas'>): Traffic {
  const replenishMs = withoutDust(expectNumber('replenishSeconds', replenishSeconds) * 1000);
  const callersWait = expectWhenEmpty(whenEmpty) === 'wait';
  if (!Array.isArray(timestamps)) throw invalid('timestamps', 'an array', timestamps);
  const arrivals = new Float64Array(timestamps.length);
  for (let i = 0; i < arrivals.length; i++) arrivals[i] = toMilliseconds(timestamps[i], i);
  return { arrivals: arrivals.sort(), replenishMs, callersWait };
}

/** Counts the callers who find the pool empty. If `waits` is given, it receives each of their waits in seconds. */
function countMisses(
  { arrivals, replenishMs, callersWait }: Traffic,
  replicas: number,
  waits?: Float64Array,
): number {
  // When each replica's pod is Ready. Every refill takes equally long, so the replicas are claimed in rotation.
  const readyAt = new Float64Array(Math.min(replicas, arrivals.length));
  let next = 0;
  let misses = 0;
  for (let i = 0; i < arrivals.length; i++) {
    const arrival = arrivals[i]!;
    const claimedAt = replicas === 0 ? Infinity : Math.max(arrival, readyAt[next]!);
    if (claimedAt > arrival) {
      if (waits) waits[misses] = (claimedAt - arrival) / 1000;
      misses++;
      if (!callersWait || replicas === 0) continue;
    }
    readyAt[next] = claimedAt + replenishMs;
    if (++next === readyAt.length) next = 0;
  }
  return misses;
}

/** The most arrivals within one refill time. With that many replicas nobody misses. */
function largestBurst({ arrivals, replenishMs }: Traffic): number {
  let largest = 0;
  for (let first = 0, last = 0; last < arrivals.length; last++) {
    while (first < last && arrivals[first]! + replenishMs <= arrivals[last]!) first++;
    largest = Math.max(largest, last - first + 1);
  }
  return largest;
}

/**
 * Tries a pool size on recorded traffic. Unlike `missProbability`, it assumes nothing about how requests arrive. The
 * pool starts full, and replaces each pod in exactly T.
 */
export function replayArrivals(options: ReplayOptions): Replay {
  expectOptions('options', options, ['timestamps', 'replicas', 'replenishSeconds', 'whenEmpty']);
  const replicas = expectNumber('replicas', options.replicas, { integer: true });
  const traffic = readTraffic(options);
  const requests = traffic.arrivals.length;
  const buffer = traffic.callersWait ? new Float64Array(requests) : undefined;
  const misses = countMisses(traffic, replicas, buffer);
  const waits = buffer?.subarray(0, misses).sort() ?? new Float64Array();
  return {
    requests,
    misses,
    missProbability: misses && misses / requests,
    meanWaitSeconds: waits.length && waits.reduce((sum, wait) => sum + wait) / waits.length,
    p95WaitSeconds: waits[Math.ceil(waits.length * 0.95) - 1] ?? 0,
    maxWaitSeconds: waits.at(-1) ?? 0,
  };
}

/** The fewest replicas at which {@link replayArrivals} gives at most `missProbability`. With no timestamps it is 0. */
export function replicasForArrivals(options: ArrivalSizingOptions): number {
  expectOptions('options', options, ['timestamps', 'replenishSeconds', 'missProbability', 'whenEmpty']);
  const target = options.missProbability;
  if (typeof target !== 'number' || !(target >= 0 && target <= 1)) {
    throw invalid('missProbability', 'a share from 0 to 1, such as 0.01 for 1%', target);
  }
  const traffic = readTraffic(options);
  const isEnough = (replicas: number): boolean =>
    countMisses(traffic, replicas) / traffic.arrivals.length <= target;
  return fewestReplicas(isEnough, largestBurst(traffic));
}
