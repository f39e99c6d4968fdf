// Tells the user when a pod goes with files that were to be saved.
import { messageOf } from '../../model/errors.js';
import { isTerminating } from '../../model/pod-health.js';
import { lacksLastSave, type SessionRecord } from '../record.js';
import type { SessionPod } from '../session-pod.js';
import type { Shared } from '../shared.js';

/** `record` is the last that was seen on the pod, and `failure` is why this replica's latest try failed, if it did. */
export function warnIfUnsaved(
  { pool, settings }: Shared,
  { pod, description }: SessionPod,
  record: SessionRecord,
  failure: unknown,
): void {
  if (!settings.save || !lacksLastSave(record)) return;
  // A pod that went unseen may have been saved meanwhile.
  if (!isTerminating(pod) && failure === undefined) return;
  const sentences = [
    isTerminating(pod)
      ? `The ${description} is gone with no last save, so what came after its latest save is lost.`
      : `The ${description} is gone, and may have had no last save.`,
    ...(record.state === 'saving' ? ["Check `save` and the pod's node, or raise `saveTimeoutMs`."] : []),
    ...(failure === undefined ? [] : [`The latest try here failed: ${messageOf(failure)}`]),
  ];
  pool.events.insist(sentences.join(' '), failure);
}
