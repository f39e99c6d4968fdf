// A shrink step has to mark every pod that the ReplicaSet could pick, so it must not act on an old view of the pool.
// A watch that is behind, or a process that was paused, may hide a new pod.
import { sleep } from '../model/async/time.js';
import { PodOpsError } from '../model/errors.js';
import { isNewer } from '../model/pod-ops.js';
import type { ScaledPool } from '../pool/internal/for-autoscaler.js';

/** Lets the marks reach the controller's cache before the change does. */
const PROPAGATION_MS = 100;
/** A timer that fires this late means that the process was paused, and has yet to read what the watch has sent. */
const PAUSED_MS = 1000;
const WATCH_PATIENCE_MS = 2000;

/** Runs after the marks are written. Resolves once the watch has delivered all that the replies have shown, or rejects. */
export async function catchUp(pool: ScaledPool, hasMarks: boolean, signal: AbortSignal): Promise<void> {
  // With no mark of its own to look out for, the step compares the watch with a list.
  if (!hasMarks) await pool.relist(signal);

  let sleptAt: number;
  do {
    sleptAt = performance.now();
    await sleep(PROPAGATION_MS, signal);
  } while (performance.now() - sleptAt > PAUSED_MS);

  const versions = Array.from(pool.pods.all(), ({ pod }) => pod.metadata.resourceVersion);
  const newest = versions.reduce((latest, version) => (isNewer(version, latest) ? version : latest), '0');
  if (await pool.pods.catchUp(newest, WATCH_PATIENCE_MS, signal)) return;
  throw new PodOpsError(
    `The pool is not shrunk while its watch is behind by over ${WATCH_PATIENCE_MS} ms. ` +
      'Check the API server, and any proxy in front of it.',
  );
}
