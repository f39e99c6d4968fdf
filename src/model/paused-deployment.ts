import type { DeploymentRef } from './deployment-ops.js';
import { PodOpsError } from './errors.js';

/** The failure of `getPodTemplate` for a paused Deployment whose template may not be what its pods run. */
export function pausedDeploymentError({ namespace, name }: DeploymentRef): PodOpsError {
  return new PodOpsError(
    `Deployment ${namespace}/${name} is paused with a template that is not rolled out. ` +
      `Resume it with \`kubectl rollout resume deployment/${name} -n ${namespace}\`.`,
    { status: 409 },
  );
}
