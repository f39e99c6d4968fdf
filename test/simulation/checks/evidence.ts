// Reads pods with none of the library's code, so that a mistake there cannot hide itself here.
import type { Pod } from '../../../src/model/pod.js';
import { LABELS, NAMESPACE, SPARE_LABELS } from '../stage.js';

export const CLAIM_ANNOTATION = 'kube-idle-pool/claim';
const PENDING_CLAIM_ANNOTATION = 'kube-idle-pool/pending-claim';
/** Any client may write these on a claimed pod. They claim and renew nothing. */
const MARKS = ['kube-idle-pool/overdue', 'kube-idle-pool/contested', 'kube-idle-pool/fence'];

type Annotations = Readonly<Record<string, string | null>> | undefined;

/** The fields of format 1 that the checks need. */
export interface Claim {
  readonly token: string;
  readonly key: string;
  readonly claimedAt: string;
  readonly renewedAt: string;
  readonly ttlMs?: number;
  readonly owner?: string;
  readonly surplus?: boolean;
  readonly overflow?: boolean;
  readonly tenure?: object;
}

function recordIn(annotations: Annotations): Claim | undefined {
  const text = annotations?.[CLAIM_ANNOTATION] ?? annotations?.[PENDING_CLAIM_ANNOTATION];
  const claim = text?.startsWith('{') ? JSON.parse(text) : undefined;
  return claim?.format === 1 ? claim : undefined;
}

/** A holder's claim, or the pending claim that an overflow pod is created with. */
export function claimIn(annotations: Annotations): Claim | undefined {
  const claim = recordIn(annotations);
  return claim?.surplus ? undefined : claim;
}

export const claimOn = (pod: Pod) => claimIn(pod.metadata.annotations);

export const isOverflowPod = (pod: Pod) => claimOn(pod)?.overflow === true;

/** A client writes such a claim in place of a delete that has to wait. It has no holder, and no key that is known. */
export const isRetired = ({ token, key, tenure }: Claim) => key === token && !tenure;

/** The claim with which `release()` keeps callers off an idle pod that the ReplicaSet is about to delete. */
export function surplusMarkOn(pod: Pod): Claim | undefined {
  const claim = recordIn(pod.metadata.annotations);
  return claim?.surplus ? claim : undefined;
}

export const hasAutoscalerMark = (pod: Pod) =>
  pod.metadata.annotations?.['kube-idle-pool/former-deletion-cost'] !== undefined && !surplusMarkOn(pod);

/** Whether a patch changed nothing but `MARKS`. */
export function isOnlyMarked(before: Pod, after: Pod) {
  const content = ({ metadata: { labels, annotations = {}, ownerReferences } }: Pod) =>
    JSON.stringify([
      labels,
      Object.entries(annotations).filter(([key]) => !MARKS.includes(key)),
      ownerReferences,
    ]);
  return content(before) === content(after);
}

export const labelsOf = (pod: Pod) => JSON.stringify(Object.entries(pod.metadata.labels ?? {}).sort());

export const poolOf = (pod: Pod) => pod.metadata.labels?.app;

export const revisionOf = (pod: Pod) => pod.metadata.labels?.['pod-template-hash'];

export const hasReplicaSet = (pod: Pod) =>
  pod.metadata.ownerReferences?.some(({ kind }) => kind === 'ReplicaSet') === true;

export const inPool = (pod: Pod) =>
  pod.metadata.namespace === NAMESPACE && (poolOf(pod) === LABELS.app || poolOf(pod) === SPARE_LABELS.app);

export const isIdle = (pod: Pod) => inPool(pod) && pod.metadata.labels?.status === 'ready';

export const isReachable = (pod: Pod) => Boolean(pod.status?.podIP) && !pod.metadata.deletionTimestamp;

export const isReady = (pod: Pod) =>
  pod.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') === true;

export const isWarm = (pod: Pod) => isReady(pod) && isReachable(pod);

const restarts = (pod: Pod) =>
  pod.status?.containerStatuses?.find(({ name }) => name === 'worker')?.restartCount ?? 0;

/** Whether the worker that was running in `original` has died since. */
export const hasDied = (pod: Pod, original: Pod) =>
  pod.status?.phase === 'Failed' || restarts(pod) > restarts(original);
