// Kills what a call has started, from another shell. The calls on one container that end together share one request.
import { abortable, sleep } from '../../model/async/time.js';
import { ExecError, statusOf } from '../../model/errors.js';
import { stopRequest, type Origin } from '../shell/operations/stop.js';
import type { PodShells } from '../shell/pod-shells.js';
import type { Target } from '../target.js';

/** How long a call that has ended early waits for its command to be stopped. */
export const STOP_TIMEOUT_MS = 5_000;
const PAUSE_MS = { first: 100, most: 500 };

interface Batch {
  /** Absent once the request is being sent. */
  origins: Origin[] | undefined;
  readonly isStopped: Promise<boolean>;
}

/** For each pod, the latest batch of each container. */
const batches = new WeakMap<PodShells, Map<string, Batch>>();

/** Resolves with whether it is certain that nothing from this origin runs any more. */
export function stop(target: Target, origin: Origin): Promise<boolean> {
  const byContainer = batches.get(target.shells) ?? new Map<string, Batch>();
  const last = byContainer.get(target.container);
  if (last?.origins?.push(origin)) return last.isStopped;

  const origins = [origin];
  const isStopped = Promise.resolve(last?.isStopped).then(() => {
    batch.origins = undefined;
    return target.whileInReach(STOP_TIMEOUT_MS, (signal) => persist(target, origins, signal));
  });
  const batch: Batch = { origins, isStopped };
  batches.set(target.shells, byContainer.set(target.container, batch));
  return isStopped;
}

/** Tries until the request is answered. A failure may be the first sign that the pod is lost, which ends the tries. */
async function persist(target: Target, origins: readonly Origin[], signal: AbortSignal): Promise<boolean> {
  for (let pauseMs = PAUSE_MS.first; ; pauseMs = Math.min(2 * pauseMs, PAUSE_MS.most)) {
    const isStopped = await send(target, origins, signal).catch((error: unknown) => {
      const isFinal = error instanceof ExecError ? error.reason !== 'failed' : statusOf(error) === 403;
      return isFinal ? false : undefined;
    });
    if (isStopped !== undefined) return isStopped;
    signal.throwIfAborted();
    void target.hold.refresh();
    await sleep(pauseMs, signal);
  }
}

/** Resolves with `undefined` if no answer came. */
async function send(
  target: Target,
  origins: readonly Origin[],
  signal: AbortSignal,
): Promise<boolean | undefined> {
  const shell = await target.takeShell({ audit: ['stop'], isUrgent: true }, signal);
  try {
    signal.throwIfAborted();
    const reply = shell.call({ request: stopRequest(origins), onOutput: () => {} });
    return (await abortable(reply.finished, signal)) === 'done' ? reply.exitCode === 0 : undefined;
  } finally {
    target.keep(shell);
  }
}
