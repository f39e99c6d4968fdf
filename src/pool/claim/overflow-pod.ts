// The pod that a client creates when the pool is empty. It is claimed from its first moment, so a crash leaks nothing.
import { REVISION_LABEL } from '../../model/pod-health.js';
import type { NewPod, PodTemplate } from '../../model/pod.js';
import type { Settings } from '../config/options.js';
import { nextStamp } from './claim-patches.js';
import { FORMAT, PENDING_ANNOTATION, type Claim } from './claim-record.js';
import { gitOpsAnnotations } from './gitops.js';

/** At most 63 characters, since a pod's name is also its host name. */
function nameFor(deployment: string): string {
  const suffix = Array.from({ length: 10 }, () => Math.floor(Math.random() * 36).toString(36)).join('');
  return `${deployment.slice(0, 43).replace(/[-.]+$/, '')}-overflow-${suffix}`;
}

/** The pod gets the annotations for node autoscalers at its hand-out. GKE Autopilot would give it a node of its own. */
export function overflowPod(settings: Settings, template: PodTemplate, token: string): NewPod {
  const { namespace, state, leaseTtlMs, holder, overflow } = settings;
  const name = nameFor(overflow!.deployment);
  const now = nextStamp();
  // Release 0.1.0 applies `restore` if it resumes the pod and releases it. An owner that does not exist has the garbage
  // collector delete the pod then.
  const nobody = { apiVersion: 'v1', kind: 'Pod', name: `${name}-released`, uid: token };
  const claim: Omit<Claim, 'uid'> & { name: string } = {
    format: FORMAT,
    name,
    token,
    key: token,
    claimedAt: now,
    renewedAt: now,
    ttlMs: leaseTtlMs,
    restarts: 0,
    restore: { labels: {}, annotations: {}, ownerReferences: [nobody] },
    overflow: true,
    tenure: { token, holder, unassigned: true },
  };
  const { [REVISION_LABEL]: revision, ...labels } = template.metadata?.labels ?? {};
  const annotations = {
    ...template.metadata?.annotations,
    ...gitOpsAnnotations(template.metadata),
    [PENDING_ANNOTATION]: JSON.stringify(claim),
  };
  // A ReplicaSet copies these from the template too.
  const { finalizers } = (template.metadata ?? {}) as { finalizers?: string[] };
  const metadata = { name, namespace, labels: { ...labels, [state.label]: state.busy }, annotations };
  return { metadata: { ...metadata, ...(finalizers && { finalizers }) }, spec: template.spec };
}
