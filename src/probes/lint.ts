import { expectNumber, expectOptions, expectText } from '../model/input/expect.js';
import { bySeverity, type Finding } from '../model/finding.js';
import { findPod, findWorker, type FoundContainer, type FoundPod } from './containers.js';
import { isSet } from './loose.js';
import { unresolvedMergeKey } from './merge-keys.js';
import { INT32_FIELDS } from './probe.js';
import { portNotTcp, probeHost, readinessOnOtherPort, unknownPortName } from './rules/ports.js';
import {
  bootAllowance,
  killedWhileBusy,
  livenessSameAsReadiness,
  slowLivenessKill,
} from './rules/restarts.js';
import { execTimeout, execWithoutShell, missingReadiness, refusedByApi, takesProbes } from './rules/shape.js';
import { slowToReady } from './rules/slow-to-ready.js';
import { attemptsReadiness, misspeltProbe, probeOnPod, unknownField } from './rules/unknown-fields.js';

/** Facts about the worker that its manifest does not give. */
export interface LintOptions {
  /** The worker's longest boot. Default: unknown, and only a liveness probe that allows under 30 s is reported. */
  startupSeconds?: number;
  /** The longest that a job can keep the worker from answering a probe. Default: 0. */
  busySeconds?: number;
  /**
   * The name of the worker's container. The others count as sidecars. Default: the one in the annotation
   * `kubectl.kubernetes.io/default-container`, or else the first with a TCP port that is not a known proxy.
   */
  container?: string;
}

/**
 * Whether every probe has a handler, and its timing fields are in their place and are whole numbers, quoted or not.
 * Otherwise any arithmetic on them would be a guess.
 */
function hasReadableTiming({ probes }: FoundContainer): boolean {
  const isWhole = (value: unknown): boolean =>
    (typeof value === 'number' || typeof value === 'string') && /^\d+$/.test(`${value}`);
  return Object.values(probes).every(
    ({ fields, handler, action }) =>
      handler && INT32_FIELDS.every((field) => !isSet(action[field]) && isWhole(fields[field] ?? 0)),
  );
}

function* lintContainer(
  container: FoundContainer,
  pod: FoundPod,
  isWorker: boolean,
  options: LintOptions,
): Iterable<Finding> {
  yield* refusedByApi(container);
  if (!takesProbes(container)) return;
  yield* unknownPortName(container);
  yield* portNotTcp(container, pod.containers);
  yield* misspeltProbe(container);
  yield* unknownField(container);
  if (!isWorker || !attemptsReadiness(container, pod)) yield* missingReadiness(container, isWorker);
  yield* probeHost(container);
  yield* execWithoutShell(container);
  if (!hasReadableTiming(container)) return;

  const { startupSeconds, busySeconds } = isWorker ? options : {};
  yield* execTimeout(container);
  yield* bootAllowance(container, startupSeconds);
  yield* killedWhileBusy(container, busySeconds);
  yield* livenessSameAsReadiness(container);
  yield* slowToReady(container, isWorker, options.startupSeconds);
  yield* slowLivenessKill(container);
}

/**
 * Returns what is wrong with the probes of a container, a pod spec, a pod or a workload, errors first. `manifest` may
 * be any value. It throws only on bad `options`.
 *
 * A fix for a timing rule names each field and its new value, and never shortens the time that a container has to boot
 * or to answer liveness.
 */
export function lintProbes(manifest: unknown, options: LintOptions = {}): Finding[] {
  expectOptions('options', options, ['startupSeconds', 'busySeconds', 'container']);
  if (options.startupSeconds !== undefined) expectNumber('startupSeconds', options.startupSeconds);
  if (options.busySeconds !== undefined) expectNumber('busySeconds', options.busySeconds);
  if (options.container !== undefined) expectText('container', options.container);

  const mergeKey = unresolvedMergeKey(manifest);
  if (mergeKey) return [mergeKey];

  const pod = findPod(manifest);
  const { containers } = pod;
  if (!containers.some(({ role }) => role === 'regular')) {
    return [
      {
        rule: 'no-containers',
        severity: 'error',
        path: '',
        message: 'There is no container here that could be the worker.',
        fix: 'Pass one parsed container, pod spec, pod or workload, not a list or YAML text.',
      },
    ];
  }
  const worker = findWorker(pod, options.container);
  if (worker && worker.role !== 'regular') {
    return [
      {
        rule: 'container-not-found',
        severity: 'error',
        path: worker.path,
        message: `The client looks for the worker only in \`containers\`, and ${options.container} is not there.`,
        fix: 'Set `container` to the one that does the work. It cannot be an init container or a native sidecar.',
      },
    ];
  }
  return [
    ...probeOnPod(pod),
    ...containers.flatMap((container) => [...lintContainer(container, pod, container === worker, options)]),
    ...(worker ? readinessOnOtherPort(worker, containers) : []),
  ].sort(bySeverity);
}
