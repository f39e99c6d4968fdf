// Reads pods with none of the library's code, so that a mistake there cannot hide itself here.
import type { Pod } from '../../src/model/pod.js';
import { LABELS, NAMESPACE } from './stage.js';

export const CLAIM_ANNOTATION = 'kube-idle-pool/claim';

/** The fields of format 1 that the checks need. */
export interface Claim {
  readonly token: string;
  readonly key: string;
  readonly claimedAt: string;
  readonly renewedAt: string;
  readonly ttlMs?: number;
  readonly owner?: string;
}

export function claimOn(pod: Pod): Claim | undefined {
  const text = pod.metadata.annotations?.[CLAIM_ANNOTATION];
  const claim = text?.startsWith('{') ? JSON.parse(text) : undefined;
  return claim?.format === 1 ? claim : undefined;
}

/** Whether a patch changed nothing but the marks that anyone may write, which claim and renew nothing. */
export function isOnlyMarked(before: Pod, after: Pod) {
  const content = ({ metadata: { labels, annotations, ownerReferences } }: Pod) =>
    JSON.stringify([
      labels,
      { ...annotations, 'kube-idle-pool/overdue': undefined, 'kube-idle-pool/contested': undefined },
      ownerReferences,
    ]);
  return content(before) === content(after);
}

export const inPool = ({ metadata }: Pod) =>
  metadata.namespace === NAMESPACE && metadata.labels?.app === LABELS.app;

export const isIdle = (pod: Pod) => inPool(pod) && pod.metadata.labels?.status === 'ready';

export const isReachable = (pod: Pod) => Boolean(pod.status?.podIP) && !pod.metadata.deletionTimestamp;

export const isReady = (pod: Pod) =>
  pod.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') === true;

const restarts = (pod: Pod) => pod.status?.containerStatuses?.[0]?.restartCount ?? 0;

/** Whether the process that was running in `original` has died since. */
export const hasDied = (pod: Pod, original: Pod) =>
  pod.status?.phase === 'Failed' || restarts(pod) > restarts(original);
