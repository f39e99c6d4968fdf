// Reports a Service that selects the pool's pods, because its traffic reaches them without a lease.
import { fieldsOf } from '../../../probes/loose.js';
import { coverageOf } from '../coverage.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { ofKind, selectorOf, titleOf } from '../objects.js';

export function* checkServices(design: PoolDesign): Iterable<ObjectFinding> {
  for (const object of ofKind(design.neighbours, 'Service')) {
    const { selector: matchLabels, type, clusterIP } = fieldsOf(object.spec);
    const selector = selectorOf({ matchLabels });
    // Kubernetes gives neither of these any endpoints.
    if (selector.length === 0 || type === 'ExternalName') continue;
    const { idle, claimed } = coverageOf(design, selector);
    if (!idle && !claimed) continue;
    const pods = titleOf(design.workload);
    yield {
      rule: 'service-selects-pool',
      // A headless Service balances no traffic, and is the usual way to have pods scraped for metrics.
      severity: clusterIP === 'None' ? 'info' : 'warning',
      object,
      path: 'spec.selector',
      message: claimed
        ? `Claimed pods of ${pods} are endpoints of this Service, so anyone's request can reach a pod that a caller holds.`
        : `Idle pods of ${pods} are endpoints of this Service, so a pod can be used before its claim, and over an open connection after it.`,
      fix: "Delete the Service, or select by a label that the pool's pods lack. Reach a pod through its lease.",
    };
  }
}
