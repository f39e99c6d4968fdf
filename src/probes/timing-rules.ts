// Lint rules about when a container's probes act.
import { isDeepStrictEqual } from 'node:util';
import type { Finding } from '../model/finding.js';
import { probedPort, type FoundContainer, type FoundProbe } from './containers.js';
import { isSet, itemsOf } from './loose.js';
import { probeTiming, settingsOf, thresholdToOutlast } from './timing.js';

const SHORT_ALLOWANCE_SECONDS = 30;
const TOLERABLE_LAG_SECONDS = 3;
const LONG_GRACE_SECONDS = 60;

/** How long a container that has been healthy can fail a probe and be sure to go unnoticed. */
function patienceOf({ fields }: FoundProbe): number {
  return probeTiming(fields).noticeFailure.earliestSeconds;
}

export function* bootAllowance({ probes }: FoundContainer, startupSeconds?: number): Iterable<Finding> {
  // Liveness does not run until a startup probe has passed.
  const killer = probes.startup ?? probes.liveness;
  if (!killer) return;
  const allowance = probeTiming(killer.fields).safeBootSeconds;

  if (startupSeconds !== undefined && allowance < startupSeconds) {
    const { delay, period } = settingsOf(killer.fields);
    yield {
      rule: 'killed-while-booting',
      severity: 'error',
      path: killer.path,
      message: `This probe can kill the container after ${allowance} s, and its boot takes ${startupSeconds} s.`,
      fix: probes.startup
        ? `Raise failureThreshold to at least ${thresholdToOutlast(startupSeconds - delay, period)}.`
        : `Add a startupProbe() with maxStartupSeconds of at least ${startupSeconds}.`,
    };
  } else if (startupSeconds === undefined && !probes.startup && allowance < SHORT_ALLOWANCE_SECONDS) {
    yield {
      rule: 'liveness-without-startup',
      severity: 'warning',
      path: killer.path,
      message: `With no startup probe, a boot of more than ${allowance} s can end in a restart loop.`,
      fix: 'Add a startupProbe() with maxStartupSeconds.',
    };
  }
}

/** What a probe asks, with the defaults filled in and a port's name resolved. */
function checkOf(container: FoundContainer, probe: FoundProbe): unknown[] {
  const { path, scheme, host, service, command, httpHeaders, port } = probe.action;
  const target = [
    probedPort(container, probe) ?? port,
    host || '',
    path || '/',
    scheme || 'HTTP',
    service || '',
  ];
  return [probe.handler, target, itemsOf(command), itemsOf(httpHeaders)];
}

export function* livenessSameAsReadiness(container: FoundContainer): Iterable<Finding> {
  const { liveness, readiness } = container.probes;
  if (!liveness?.handler || !readiness || patienceOf(liveness) > patienceOf(readiness)) return;
  if (!isDeepStrictEqual(checkOf(container, liveness), checkOf(container, readiness))) return;
  yield {
    rule: 'liveness-same-as-readiness',
    severity: 'warning',
    path: liveness.path,
    message:
      'Liveness makes the same check as readiness and gives up no later, so an unready container is killed.',
    fix: 'Raise its failureThreshold, or point it at a check that fails only when a restart would help.',
  };
}

export function* killedWhileBusy(
  { probes: { liveness } }: FoundContainer,
  busySeconds = 0,
): Iterable<Finding> {
  if (!liveness || patienceOf(liveness) >= busySeconds) return;
  const threshold = thresholdToOutlast(busySeconds, settingsOf(liveness.fields).period);
  yield {
    rule: 'killed-while-busy',
    severity: 'warning',
    path: liveness.path,
    message: `Liveness can give up after ${patienceOf(liveness)} s, and a job can keep the worker busy for ${busySeconds} s.`,
    fix: `Raise failureThreshold to at least ${threshold}, or remove the probe.`,
  };
}

export function* slowToReady({ probes }: FoundContainer, bootSeconds = 0): Iterable<Finding> {
  const lags: { path: string; seconds: number }[] = [];
  let gate = bootSeconds;
  if (probes.startup) {
    const { delay, period } = settingsOf(probes.startup.fields);
    gate = Math.max(bootSeconds, delay);
    lags.push({ path: probes.startup.path, seconds: gate - bootSeconds + period });
  }
  if (probes.readiness) {
    const { delay, period, successes } = settingsOf(probes.readiness.fields);
    // A startup probe's pass triggers the first readiness attempt, which is lost if the delay is still running.
    const ticks = probes.startup && delay <= gate ? successes - 1 : successes;
    lags.push({ path: probes.readiness.path, seconds: Math.max(0, delay - gate) + ticks * period });
  }
  const total = lags.reduce((sum, { seconds }) => sum + seconds, 0);
  const [worst] = lags.sort((a, b) => b.seconds - a.seconds);
  if (!worst || total <= TOLERABLE_LAG_SECONDS) return;
  yield {
    rule: 'slow-to-ready',
    severity: 'warning',
    path: worst.path,
    message: `Probe delays and periods add up to ${Math.ceil(total)} s to each refill, and the pool needs more pods to cover that.`,
    fix: 'Use poolProbes(), or set periodSeconds to 1 and remove initialDelaySeconds.',
  };
}

export function* slowLivenessKill({
  probes: { liveness },
  podGraceSeconds = 0,
}: FoundContainer): Iterable<Finding> {
  if (!liveness || isSet(liveness.fields.terminationGracePeriodSeconds)) return;
  if (podGraceSeconds <= LONG_GRACE_SECONDS) return;
  yield {
    rule: 'slow-liveness-kill',
    severity: 'warning',
    path: liveness.path,
    message: `A hung container lingers for the pod's whole grace period of ${podGraceSeconds} s before it restarts.`,
    fix: 'Set a short terminationGracePeriodSeconds on the probe.',
  };
}
