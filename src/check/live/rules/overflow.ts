// Checks that the Deployment named by `overflow` exists, and that pods made from its template belong to the pool.
import type { Finding } from '../../../model/finding.js';
import { feedsPool, type PoolSnapshot } from '../read-pool.js';
import { namesOf, pathOf } from '../../wording.js';

export function* checkOverflow({
  scope,
  options,
  feeding,
  overflowDeployment,
}: PoolSnapshot): Iterable<Finding> {
  const name = options.overflow?.deployment;
  const fix = `Set \`overflow.deployment\` to the pool's Deployment${feeding.length > 0 ? `: ${namesOf(feeding)}` : ''}.`;
  if (overflowDeployment === null) {
    yield {
      rule: 'overflow-deployment-not-found',
      severity: 'error',
      path: `deployments/${name}`,
      message: `Namespace "${scope.namespace}" has no Deployment "${name}", so no overflow pod can be created.`,
      fix,
    };
  } else if (overflowDeployment && !feedsPool(scope, overflowDeployment)) {
    yield {
      rule: 'overflow-outside-pool',
      severity: 'error',
      path: `${pathOf(overflowDeployment)}:spec.template.metadata.labels`,
      message: `This template's labels do not match ${scope.query.labelSelector}, so its pods would not belong to the pool.`,
      fix,
    };
  }
}
