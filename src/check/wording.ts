// How a finding names the objects that it is about, and the wording that the live check shares with that of files.
import type { Deployment } from '../kube/api/inspection.js';
import type { Finding } from '../model/finding.js';

export function pathOf(deployment: Deployment): string {
  return `deployments/${deployment.metadata.name}`;
}

/** Lists the first five names, and counts the rest. */
export function namesOf(objects: readonly { metadata: { name: string } }[]): string {
  const shown = objects.slice(0, 5).map(({ metadata }) => metadata.name);
  return (
    shown.join(', ') + (objects.length > shown.length ? ` and ${objects.length - shown.length} more` : '')
  );
}

export function severalDeployments(deployments: readonly { metadata: { name: string } }[]): Finding {
  return {
    rule: 'several-deployments',
    severity: 'info',
    path: 'deployments',
    message: `Claims can take pods from each of ${namesOf(deployments)}.`,
    fix: 'If their pods are not interchangeable, add a label to `selector` that tells them apart.',
  };
}
