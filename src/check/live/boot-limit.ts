// Decides how long a pod may stay unready and still count as booting. A check reads the pool once and measures no boot,
// so it goes by what the user, the manifest and the kubelet say.
import { bootLimits } from '../../model/pod-outlook.js';
import type { Pod } from '../../model/pod.js';
import { findPod } from '../../probes/containers.js';
import { probeTiming, settingsOf } from '../../probes/timing.js';
import type { PoolSnapshot } from './read-pool.js';

/** Kubernetes' default `progressDeadlineSeconds`. */
const PROGRESS_DEADLINE_MS = 600_000;
/** A server may listen a little before it has its routes, and a busy node slows any boot. */
const GRACE_MS = 30_000;
/** The server is up, and says that the request is wrong. */
const WRONG_REQUEST = /statuscode: 40[0-5]\b/;
/** The server is not up, or says that it is not ready. */
const NOT_YET = /connection refused|statuscode: 503\b|NOT_SERVING/;

export interface BootLimit {
  readonly ms: number;
  /** How a finding words the limit. */
  readonly name: string;
}

/** The longest boot that the pod's own probes provide for. */
function probedBootMs(pod: Pod): number {
  const seconds = findPod(pod).containers.flatMap(({ probes: { startup, readiness } }) => [
    startup ? probeTiming(startup.fields).failedBoot.latestSeconds : 0,
    settingsOf(readiness?.fields).delay,
  ]);
  return Math.max(0, ...seconds) * 1000;
}

export function bootLimitOf(pod: Pod, { feeding, options, probeFailures }: PoolSnapshot): BootLimit {
  const deadlineMs = (feeding[0]?.spec.progressDeadlineSeconds ?? PROGRESS_DEADLINE_MS / 1000) * 1000;
  const deadline = { ms: deadlineMs, name: "the Deployment's progress deadline" };
  const after = (ms: number): BootLimit => ({ ms, name: `${Math.round(ms / 1000)} s` });
  const orDeadline = (ms: number): BootLimit => (ms < deadlineMs ? after(ms) : deadline);
  // Image pulls and init containers are no part of the worker's boot, and can take far longer.
  if (pod.status?.phase !== 'Running') return deadline;

  const { startupSeconds } = options.probes ?? {};
  const failure = probeFailures.get(pod.metadata.uid) ?? '';
  const bootMs = Math.max((startupSeconds ?? 0) * 1000, probedBootMs(pod));
  if (startupSeconds !== undefined && bootMs >= deadlineMs) return after(bootMs + GRACE_MS);
  if (WRONG_REQUEST.test(failure)) return orDeadline(bootMs + GRACE_MS);
  if (startupSeconds !== undefined) return orDeadline(bootLimits(bootMs).stuckMs);
  // Whoever has raised the deadline expects a long boot.
  if (NOT_YET.test(failure) || deadlineMs > PROGRESS_DEADLINE_MS) return deadline;
  return orDeadline(bootMs + bootLimits(undefined).stuckMs);
}
