// Why a pod is not Ready, in words that say what to do about it.
import type { ExhaustedReason } from '../../../model/errors.js';
import type { Holdup, Outlook } from '../../../model/pod-outlook.js';
import type { Pod } from '../../../model/pod.js';

/** Why a caller got no pod. `text` completes a sentence that says how long the caller waited. */
export interface Explanation {
  readonly reason: ExhaustedReason;
  readonly text: string;
  readonly cause?: unknown;
}

export function describeOutlook({ metadata: { name, namespace } }: Pod, outlook: Outlook): Explanation {
  const { reason, detail, waitedMs, isComing } = outlook;
  const said = detail ? ` (${detail})` : '';
  const time = `${Math.round(waitedMs / 1000)} s`;
  const describe = `\`kubectl describe pod -n ${namespace} ${name}\``;
  const slow = isComing ? 'starting' : 'not-ready';
  const wordings: Record<Holdup['reason'], [ExhaustedReason, string]> = {
    gated: [
      'gated',
      `waits on a scheduling gate${said}. The controller that owns the gate has to remove it.`,
    ],
    unschedulable: ['unschedulable', `is unschedulable${said}. Add nodes, or lower its requests.`],
    'image-pull': [
      'image-pull',
      `cannot pull its image${said}. Check the image's name and the pull secrets.`,
    ],
    'out-of-memory': ['crashing', `is crashing${said}. Raise its memory limit.`],
    crashing: ['crashing', `is crashing${said}. Read its logs.`],
    'node-lost': [
      'not-ready',
      'is on a node that has stopped answering. See `kubectl get nodes`, and delete the pod to get another.',
    ],
    'not-created': [
      slow,
      `has a container that has not been created after ${time}${said}. ${describe} shows why, such as a Secret or a ` +
        'volume that is missing, or an image that is still being pulled.',
    ],
    booting: [
      slow,
      `has been running for ${time} and is not Ready. ${isComing ? 'If that is longer than a boot,' : 'That is far longer than a boot, so'} ` +
        `check the readiness probe's path and port. ${describe} shows how it fails.`,
    ],
  };
  const [code, text] = wordings[reason];
  return { reason: code, text: `pod ${name} ${text}` };
}
