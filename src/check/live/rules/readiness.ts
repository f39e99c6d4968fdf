// Reports why idle pods are not warm. Pods that share a cause share one finding.
import type { Finding } from '../../../model/finding.js';
import { isWarm } from '../../../model/pod-health.js';
import { bootLimits, outlookOf, type Holdup, type Outlook } from '../../../model/pod-outlook.js';
import { bootLimitOf } from '../boot-limit.js';
import type { PoolSnapshot } from '../read-pool.js';
import { namesOf } from '../../wording.js';

type Cause = Holdup['reason'] | 'starting';

const CAUSES: Record<Cause, { rule: string; what: string; fix: string }> = {
  gated: {
    rule: 'pods-gated',
    what: 'wait on a scheduling gate',
    fix: 'Find the controller that adds the gate, such as Kueue, and see why it has not removed it. More nodes will not help.',
  },
  unschedulable: {
    rule: 'pods-unschedulable',
    what: 'cannot be scheduled',
    fix: "Add nodes, or relax the pod's requests, node selector and affinity. Claimed pods take room too.",
  },
  'image-pull': {
    rule: 'pods-image-pull',
    what: 'cannot get an image',
    fix: "Check the image's name and tag, imagePullPolicy and imagePullSecrets.",
  },
  'out-of-memory': {
    rule: 'pods-crashing',
    what: 'run out of memory',
    fix: "Raise that container's memory limit and request, or make it use less.",
  },
  crashing: {
    rule: 'pods-crashing',
    what: 'cannot stay up',
    fix: 'See `kubectl describe pod` and `kubectl logs --previous`. A probe may be killing a worker that is still booting.',
  },
  'node-lost': {
    rule: 'pods-not-ready',
    what: 'are on a node that has stopped answering',
    fix: 'See `kubectl get nodes`. Kubernetes replaces such pods after five minutes, or at once if you delete them.',
  },
  'not-created': {
    rule: 'pods-not-ready',
    what: 'have a container that has not been created',
    fix: 'See `kubectl describe pod` for a Secret, a ConfigMap or a volume that is missing.',
  },
  booting: {
    rule: 'pods-not-ready',
    what: 'did not become Ready',
    fix: "Check the readiness probe's path and port, and see `kubectl describe pod`. If a boot takes this long, say so with --boot or `probes.startupSeconds`.",
  },
  starting: {
    rule: 'pods-starting',
    what: 'cannot be claimed until Ready',
    fix: 'Check again after a boot. If it lasts, see `kubectl describe pod` for a failing readiness probe.',
  },
};

export function* checkReadiness(pool: PoolSnapshot): Iterable<Finding> {
  const { pods = [], probeFailures, serverTimeMs: nowMs = Date.now() } = pool;
  const idle = pods.filter(({ state }) => state === 'ready' || state === 'starting').map(({ pod }) => pod);
  const cold = idle.filter((pod) => !isWarm(pod));
  const noneWarm = cold.length === idle.length;
  const causes = cold.map((pod) => {
    const limit = bootLimitOf(pod, pool);
    const outlook = outlookOf(pod, { nowMs, deadlineMs: limit.ms });
    const failure = outlook.reason === 'booting' ? probeFailures.get(pod.metadata.uid) : undefined;
    return { pod, limit, ...outlook, detail: failure ?? outlook.detail };
  });

  for (const [cause, { rule, what, fix }] of Object.entries(CAUSES)) {
    const found = causes.filter((each) => causeOf(each) === cause);
    const [first] = found;
    if (!first) continue;
    const [mild, grave] =
      cause === 'starting' ? (['info', 'warning'] as const) : (['warning', 'error'] as const);
    const names = namesOf(found.map(({ pod }) => pod));
    const within = cause === 'booting' ? ` within ${first.limit.name}` : '';
    yield {
      rule,
      severity: noneWarm ? grave : mild,
      path: `pods/${first.pod.metadata.name}`,
      message: `${found.length} of ${idle.length} idle pods ${what}${within} (${names})${first.detail ? `: ${first.detail}` : '.'}`,
      fix,
    };
  }
}

function causeOf({ isComing, reason, hasFailed, waitedMs }: Outlook): Cause {
  // A pod may still be coming after one crash, but the crash is worth knowing of.
  if (isComing && reason !== 'crashing' && reason !== 'out-of-memory') return 'starting';
  // A short progress deadline can pass while a container is being created in the ordinary way.
  return reason === 'not-created' && !hasFailed && waitedMs < bootLimits(undefined).lateMs
    ? 'booting'
    : reason;
}
