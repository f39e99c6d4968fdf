// Builds probes with defaults that suit a pool. A builder throws on anything that the API server would refuse.
import { PoolConfigError } from '../model/errors.js';
import { expectNumber, expectOptions, invalid, isRecord } from '../model/input/expect.js';
import { isSet, itemsOf } from './loose.js';
import {
  HANDLER_FIELDS,
  HANDLERS,
  PROBE_FIELDS,
  type Probe,
  type ProbeHandler,
  type ProbeKind,
} from './probe.js';
import { EXEC_TIMEOUT_SECONDS, settingsOf, thresholdToOutlast } from './timing.js';
import { MAX_INT32, validateProbe } from './validate.js';

/** What {@link startupProbe} takes. */
export interface StartupProbeOptions extends Probe {
  /**
   * The longest boot to allow, which sets `failureThreshold`. No default: give one of the two. The threshold leaves a
   * second to spare.
   */
  maxStartupSeconds?: number;
}

/** What {@link livenessProbe} takes. */
export interface LivenessProbeOptions extends Probe {
  /**
   * The longest that a healthy worker may fail the check, which sets `failureThreshold`. Give at most one of the two.
   * Default: none, and Kubernetes' defaults allow 20 s.
   */
  maxBusySeconds?: number;
}

/** What {@link poolProbes} takes. */
export interface PoolProbesOptions extends ProbeHandler {
  /** The longest boot to allow. A container that takes longer is restarted. */
  maxStartupSeconds: number;
  /** The timeout of each attempt, for both probes. Default: 1, or 5 for `exec`. */
  timeoutSeconds?: number;
  /** How often readiness runs. It does not affect the refill, but a broken pod stays claimable for three periods. Default: 1. */
  readinessPeriodSeconds?: number;
}

/** The shortest period that Kubernetes allows. Each extra second can add a second to every refill. */
const QUICKEST_PERIOD_SECONDS = 1;
const MAX_WINDOW_SECONDS = MAX_INT32 - 2;

function expectKnownHandlerFields(probe: Probe): void {
  for (const handler of HANDLERS) {
    const action: unknown = probe[handler];
    if (isRecord(action)) expectOptions(handler, action, HANDLER_FIELDS[handler]);
  }
  for (const [index, header] of itemsOf(probe.httpGet?.httpHeaders).entries()) {
    if (isRecord(header)) expectOptions(`httpGet.httpHeaders[${index}]`, header, ['name', 'value']);
  }
}

function build(kind: ProbeKind, given: Probe, defaults: Probe): Probe {
  expectKnownHandlerFields(given);
  const [refused] = validateProbe(kind, { ...given });
  if (refused) throw new PoolConfigError(refused.message);

  // Drop null and undefined fields, so that they do not overwrite the defaults.
  const probe = JSON.parse(JSON.stringify(given, (_, value: unknown) => value ?? undefined)) as Probe;
  if (probe.exec) probe.timeoutSeconds ??= EXEC_TIMEOUT_SECONDS;
  return { ...defaults, ...probe };
}

function withWindow(probe: Probe, option: string, seconds: unknown, headStartSeconds: number): Probe {
  if (isSet(probe.failureThreshold)) {
    throw invalid('failureThreshold', `absent beside \`${option}\`, which sets it`, probe.failureThreshold);
  }
  const window = expectNumber(option, seconds, { max: MAX_WINDOW_SECONDS }) - headStartSeconds;
  return { ...probe, failureThreshold: thresholdToOutlast(window, settingsOf(probe).period) };
}

/** A probe that decides whether the pod can be claimed. It runs every second unless told otherwise. */
export function readinessProbe(options: Omit<Probe, 'terminationGracePeriodSeconds'>): Probe {
  const given = expectOptions<Probe>('options', options, PROBE_FIELDS);
  return build('readiness', given, { periodSeconds: QUICKEST_PERIOD_SECONDS });
}

/** A probe that restarts a stuck container, claimed or not. It keeps Kubernetes' default period of 10 s. */
export function livenessProbe(options: LivenessProbeOptions): Probe {
  const { maxBusySeconds, ...given } = expectOptions('options', options, [...PROBE_FIELDS, 'maxBusySeconds']);
  const probe = build('liveness', given, {});
  return maxBusySeconds === undefined ? probe : withWindow(probe, 'maxBusySeconds', maxBusySeconds, 0);
}

/** A probe that delays readiness and liveness until the boot is over. It runs every second unless told otherwise. */
export function startupProbe(options: StartupProbeOptions): Probe {
  const known = [...PROBE_FIELDS, 'maxStartupSeconds'] as const;
  const { maxStartupSeconds, ...given } = expectOptions('options', options, known);
  const probe = build('startup', given, { periodSeconds: QUICKEST_PERIOD_SECONDS });
  // One of the two is required, because the default threshold would kill any boot of over two seconds.
  if (maxStartupSeconds === undefined && probe.failureThreshold) return probe;
  return withWindow(probe, 'maxStartupSeconds', maxStartupSeconds, settingsOf(probe).delay);
}

/**
 * The two probes of a pool's worker, to spread into its container. When the startup probe passes, the kubelet runs
 * the readiness probe at once, so the pod is Ready within about a second of being warm.
 */
export function poolProbes(options: PoolProbesOptions): { startupProbe: Probe; readinessProbe: Probe } {
  const {
    maxStartupSeconds,
    readinessPeriodSeconds = QUICKEST_PERIOD_SECONDS,
    ...check
  } = expectOptions('options', options, [
    ...HANDLERS,
    'maxStartupSeconds',
    'timeoutSeconds',
    'readinessPeriodSeconds',
  ]);
  const limits = { min: 1, max: MAX_INT32, integer: true };
  const periodSeconds = expectNumber('readinessPeriodSeconds', readinessPeriodSeconds, limits);
  return {
    startupProbe: startupProbe({ ...check, maxStartupSeconds }),
    readinessProbe: readinessProbe({ ...check, periodSeconds }),
  };
}
