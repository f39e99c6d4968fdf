// The arithmetic of the kubelet's probe loop. Its ticker is not aligned with the container's start, and the initial
// delay only skips ticks, so each answer is a range.
import { fieldsOf, positive } from './loose.js';

/** The bounds of something whose time depends on where the kubelet's ticks fall. */
export interface TimeRange {
  earliestSeconds: number;
  latestSeconds: number;
}

/** When a probe acts. It leaves out the grace period, restart back-off and the status update's way to the API. */
export interface ProbeTiming {
  /** The longest boot that a startup or liveness probe never kills: delay + (failureThreshold − 1) × period. */
  safeBootSeconds: number;
  /** From the container's start to the first attempt. */
  firstProbe: TimeRange;
  /** From the container's start to the verdict, if each attempt fails at once. */
  failedBoot: TimeRange;
  /** From the container's start to the verdict, if each attempt times out. */
  hungBoot: TimeRange;
  /** From a later fault to the verdict, if each attempt fails at once. */
  noticeFailure: TimeRange;
  /** From a later hang to the verdict. */
  noticeHang: TimeRange;
  /** From the moment that the container is healthy, and the delay over, to a pass. */
  noticeHealthy: TimeRange;
}

export interface Settings {
  readonly delay: number;
  readonly period: number;
  readonly timeout: number;
  readonly successes: number;
  readonly failures: number;
}

/** The API server replaces a 0 with the default too. */
export function settingsOf(probe: unknown): Settings {
  const fields = fieldsOf(probe);
  return {
    delay: positive(fields.initialDelaySeconds) ?? 0,
    period: positive(fields.periodSeconds) ?? 10,
    timeout: positive(fields.timeoutSeconds) ?? 1,
    successes: positive(fields.successThreshold) ?? 1,
    failures: positive(fields.failureThreshold) ?? 3,
  };
}

/**
 * When the kubelet acts on a probe. It never throws: a quoted number counts as that number, and whatever is not a
 * positive number counts as the default.
 */
export function probeTiming(probe: unknown): ProbeTiming {
  const { delay, period, timeout, successes, failures } = settingsOf(probe);
  const failing = (failures - 1) * period;
  // Attempts never overlap, so a timeout above the period spaces them out.
  const hanging = (failures - 1) * Math.max(period, timeout) + timeout;
  const withinAPeriodOf = (seconds: number): TimeRange => ({
    earliestSeconds: seconds,
    latestSeconds: seconds + period,
  });
  return {
    safeBootSeconds: delay + failing,
    firstProbe: withinAPeriodOf(delay),
    failedBoot: withinAPeriodOf(delay + failing),
    hungBoot: withinAPeriodOf(delay + hanging),
    noticeFailure: withinAPeriodOf(failing),
    noticeHang: withinAPeriodOf(hanging),
    // The kubelet also probes an unready container out of turn, and those passes count.
    noticeHealthy: { earliestSeconds: 0, latestSeconds: successes * period },
  };
}

/** The kubelet counts the delay from a start time that can be cut to a whole second. */
const SLACK_SECONDS = 1;

/** The least `failureThreshold` that outlasts this many seconds of failures: n attempts span only n − 1 periods. */
export function thresholdToOutlast(seconds: number, period: number): number {
  return Math.ceil(Math.max(0, seconds + SLACK_SECONDS) / period) + 1;
}
