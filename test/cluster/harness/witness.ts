// What the API server itself shows of each claim, through a watch that shares no code with the library.
import { isReady, listPods, until, watchPods } from './api.js';

/** The stored claim, as a later release would read it. */
export const claimOn = (pod: any) => JSON.parse(pod.metadata.annotations?.['kube-idle-pool/claim'] ?? 'null');

export async function startWitness(namespace: string) {
  const latest = new Map<string, any>();
  /** For each uid, every token that the pod has carried. */
  const tokens = new Map<string, Set<string>>();
  /** For each uid, whether the version that was claimed was warm. A claim during a break in the watch is absent. */
  const wasWarm = new Map<string, boolean>();

  const watch = watchPods(namespace, (type, pod) => {
    const { uid } = pod.metadata;
    const before = latest.get(uid);
    latest.set(uid, pod);
    const claim = claimOn(pod);
    if (!claim) return;
    tokens.set(uid, (tokens.get(uid) ?? new Set<string>()).add(claim.token));
    if (type === 'MODIFIED' && !claimOn(before))
      wasWarm.set(uid, isReady(before) && Boolean(before.status.podIP));
  });
  const pods = await listPods(namespace);
  await until('the watch to open', () => pods.every(({ metadata }) => latest.has(metadata.uid)));

  return {
    tokens,
    wasWarm,
    claimedTwice: () => [...tokens].filter(([, seen]) => seen.size > 1).map(([uid]) => uid),
    claimedCold: () => [...wasWarm].filter(([, warm]) => !warm).map(([uid]) => uid),
    [Symbol.dispose]: watch.stop,
  };
}
