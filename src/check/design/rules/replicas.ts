// Checks how many pods the Deployment keeps, and who else decides that.
import { fieldsOf } from '../../../probes/loose.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { fieldAt, ofKind, titleOf } from '../objects.js';

export function* checkReplicas({ workload }: PoolDesign): Iterable<ObjectFinding> {
  if (fieldAt(workload, 'spec.replicas') !== 0) return;
  yield {
    rule: 'no-replicas',
    severity: 'warning',
    object: workload,
    path: 'spec.replicas',
    message: 'The Deployment is scaled to zero, so it keeps no pod warm.',
    fix: 'Raise its replicas, unless an autoscaler is meant to do that on demand.',
  };
}

export function* checkOtherScalers({ workload, neighbours }: PoolDesign): Iterable<ObjectFinding> {
  // KEDA makes an HPA of each ScaledObject, and lets the target's kind default to Deployment.
  for (const object of [
    ...ofKind(neighbours, 'HorizontalPodAutoscaler'),
    ...ofKind(neighbours, 'ScaledObject'),
  ]) {
    const { kind = 'Deployment', name } = fieldsOf(fieldAt(object, 'spec.scaleTargetRef'));
    if (!name || kind !== workload.kind || name !== fieldAt(workload, 'metadata.name')) continue;
    yield {
      rule: 'hpa-scales-pool',
      severity: 'warning',
      object,
      path: 'spec.scaleTargetRef',
      message: `This sets the replicas of ${titleOf(workload)}. It undoes what a PoolAutoscaler sets, and its scale-down can delete a pod that has just been claimed.`,
      fix: 'Delete it, and size the pool with a PoolAutoscaler or with fixed replicas. Never run both.',
    };
  }
}
