// The API server's handling of a client's create, patch and delete: preconditions, admission, validation and quota.
import { PodOpsError } from '../../../model/errors.js';
import { isDnsLabel } from '../../../model/input/names.js';
import type { MetadataChange, PodOps, PodRef } from '../../../model/pod-ops.js';
import type { NewPod, Pod } from '../../../model/pod.js';
import type { Cluster } from '../cluster.js';
import { timestamp } from '../managed-fields.js';
import type { PodSpec } from '../node/pod-spec.js';
import type { SlowWrite } from './admission.js';
import { applyEdit, editBetween, expectValid, invalidPod } from './metadata-patch.js';

const MANAGER = 'kube-idle-pool';

type DeleteGuard = Parameters<PodOps['delete']>[1];

/** The stored pod, if it exists and meets the guard. A field that is `undefined` guards nothing. */
function guarded({ store }: Cluster, ref: PodRef, guard: Partial<DeleteGuard>): Pod {
  const pod = store.get(ref);
  if (!pod)
    throw new PodOpsError(`There is no pod "${ref.name}" in namespace ${ref.namespace}.`, { status: 404 });
  for (const field of ['uid', 'resourceVersion'] as const) {
    if (guard[field] === undefined || guard[field] === pod.metadata[field]) continue;
    const message = `Pod "${ref.name}" has ${field} ${pod.metadata[field]}, not ${guard[field]}.`;
    throw new PodOpsError(message, { status: 409 });
  }
  return pod;
}

export function patchPod(cluster: Cluster, ref: PodRef, change: MetadataChange): Pod | SlowWrite<Pod> {
  // An empty version turns the guard off, here as in Kubernetes.
  const guard = { resourceVersion: change.resourceVersion || undefined };
  const oldPod = guarded(cluster, ref, guard);
  const pod = applyEdit(oldPod, change, MANAGER);
  return cluster.admission.review({ method: 'patch', pod, oldPod }, (admitted) => {
    // The pod may have changed while a webhook was slow.
    const current = guarded(cluster, ref, guard);
    if (current === oldPod && admitted === pod) return pod === oldPod ? pod : cluster.store.put(pod);
    return cluster.edit(current, editBetween(oldPod, admitted), MANAGER);
  });
}

export function deletePod(cluster: Cluster, ref: PodRef, guard: DeleteGuard): void | SlowWrite<void> {
  const { gracePeriodSeconds: seconds } = guard;
  if (seconds !== undefined && !Number.isInteger(seconds)) {
    throw new PodOpsError(`gracePeriodSeconds must be a whole number, not ${seconds}.`, { status: 400 });
  }
  const oldPod = guarded(cluster, ref, guard);
  return cluster.admission.review({ method: 'delete', pod: oldPod, oldPod }, () => {
    const pod = guarded(cluster, ref, guard);
    // Kubernetes reads a negative grace period as one second.
    cluster.store.batch(() =>
      cluster.kubelet.terminate(pod, seconds !== undefined && seconds < 0 ? 1 : seconds),
    );
  });
}

export function createPod(cluster: Cluster, sent: NewPod): Pod | SlowWrite<Pod> {
  const metadata = { ...sent.metadata, uid: '', resourceVersion: '', creationTimestamp: timestamp() };
  const proposed: Pod = { apiVersion: 'v1', kind: 'Pod', metadata, spec: sent.spec };
  return cluster.admission.review({ method: 'create', pod: proposed }, (pod) => {
    const { name, namespace, labels = {}, annotations = {}, ownerReferences: owners } = pod.metadata;
    const spec: PodSpec | undefined = pod.spec;
    if (name.length > 253 || !name.split('.').every(isDnsLabel))
      throw invalidPod(pod, 'metadata.name: must be a lowercase RFC 1123 subdomain');
    if (!spec?.containers?.length) throw invalidPod(pod, 'spec.containers: Required value');
    expectValid(pod);
    // The quota comes first, so a create that is sent again can get a 403 although its pod exists.
    const refusal = cluster.quotas.refusalOf(pod.metadata);
    if (refusal) throw new PodOpsError(refusal, { status: 403 });
    if (cluster.store.get(pod.metadata))
      throw new PodOpsError(`pods "${name}" already exists`, { status: 409 });

    const pool = cluster.deploymentLike(pod);
    const config = { startupMs: 0, shutdownMs: 0, ...pool?.config, namespace, labels, annotations, spec };
    const { finalizers } = pod.metadata as { finalizers?: readonly string[] };
    const by = { manager: MANAGER, owners, finalizers };
    return cluster.store.batch(() => {
      if (spec.schedulingGates?.length) return cluster.kubelet.create(name, config, 'gated', by);
      return pool ? pool.startPod(name, config, by) : cluster.kubelet.create(name, config, 'booting', by);
    });
  });
}
