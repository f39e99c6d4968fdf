// Reports a pool that has no idle pod when nothing in its Deployment explains that.
import type { Finding } from '../../../model/finding.js';
import { DELETION_COST, FORMER_COST, isRetiring, isTerminating } from '../../../model/pod-health.js';
import type { PoolSnapshot } from '../read-pool.js';
import { namesOf, pathOf } from '../../wording.js';

/** Each of these findings says why there is no idle pod. */
const EXPLANATIONS = [
  'state-label-not-in-template',
  'state-label-not-in-selector',
  'no-replicas',
  'pods-refused',
];

export function* checkRefill(pool: PoolSnapshot, earlier: readonly Finding[]): Iterable<Finding> {
  const { scope, pods, deployments, feeding } = pool;
  if (!pods) return;
  const hasIdle = pods.some(({ state }) => state === 'ready' || state === 'starting');
  const retiring = pods
    .filter(({ state, pod }) => state === 'terminating' && isRetiring(pod) && !isTerminating(pod))
    .map(({ pod }) => pod);
  if (retiring[0]) {
    yield {
      rule: 'pods-retiring',
      severity: hasIdle ? 'info' : 'error',
      path: `pods/${retiring[0].metadata.name}`,
      message: `This library has marked these pods for a scale-down, so no client claims them: ${namesOf(retiring)}.`,
      fix: `The marks go when the scale-down ends. If they stay, delete the pods. The mark is ${FORMER_COST} with a negative ${DELETION_COST}.`,
    };
    return;
  }
  if (hasIdle) return;

  if (feeding[0]) {
    if (earlier.some(({ rule }) => EXPLANATIONS.includes(rule))) return;
    yield {
      rule: 'no-idle-pods',
      severity: 'warning',
      path: pathOf(feeding[0]),
      message: 'The Deployment has replicas, but no idle pod, not even one that is starting.',
      fix: 'If it lasts, check that the Deployment is not paused, and run `kubectl rollout restart` on it.',
    };
  } else if (!deployments) {
    const { namespace, query, state } = scope;
    const labels =
      pods.length === 0 ? query.labelSelector : `${query.labelSelector},${state.label}=${state.ready}`;
    yield {
      rule: 'no-idle-pods',
      severity: 'warning',
      path: 'pods',
      message: `No idle pod in namespace "${namespace}" matches ${labels}.`,
      fix: 'Check `namespace`, `selector` and `state` for a typo. An identity that may list Deployments can tell the cause.',
    };
  }
}
