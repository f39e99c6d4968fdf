// Checks that a Deployment makes pods for the pool, and that the API server lets it.
import type { Deployment } from '../../../kube/api/inspection.js';
import type { Finding } from '../../../model/finding.js';
import type { Pod } from '../../../model/pod.js';
import type { Scope } from '../../../model/scope.js';
import type { PoolSnapshot } from '../read-pool.js';
import { namesOf, pathOf, severalDeployments } from '../../wording.js';

export function* checkDeployments({
  scope,
  deployments,
  feeding,
  pods = [],
}: PoolSnapshot): Iterable<Finding> {
  if (deployments && feeding.length === 0)
    yield noDeployment(
      scope,
      deployments,
      pods.map(({ pod }) => pod),
    );
  if (feeding.length > 1) yield severalDeployments(feeding);
  for (const deployment of feeding) yield* checkRefusal(deployment);
}

function noDeployment(
  { namespace, query }: Scope,
  all: readonly Deployment[],
  pods: readonly Pod[],
): Finding {
  // A bare ReplicaSet refills a pool just as well.
  const controlled = pods.some(({ metadata }) =>
    metadata.ownerReferences?.some(({ kind }) => kind === 'ReplicaSet'),
  );
  return {
    rule: 'no-deployment',
    severity: controlled ? 'warning' : 'error',
    path: 'deployments',
    message:
      `No Deployment in namespace "${namespace}" makes pods that match ${query.labelSelector}. ` +
      (all.length > 0 ? `It has ${namesOf(all)}.` : 'It has none at all.'),
    fix: "Make `namespace` and `selector` match the labels of a Deployment's template, or create one with poolDeployment().",
  };
}

function* checkRefusal(deployment: Deployment): Iterable<Finding> {
  const failure = deployment.status?.conditions?.find(
    ({ type, status }) => type === 'ReplicaFailure' && status === 'True',
  );
  if (failure) {
    yield {
      rule: 'pods-refused',
      severity: 'error',
      path: pathOf(deployment),
      message: `The API server refuses the ReplicaSet's requests: ${failure.message ?? failure.reason}`,
      fix: 'Meet the quota or policy that it names. A quota has to hold the claimed pods as well as the warm ones.',
    };
  }
}
