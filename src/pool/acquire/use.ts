// Runs a caller's work on a pod, and deletes the pod whatever happens. The delete is left to the background, so it can
// neither delay the result nor replace the work's error.
import { LeaseLostError, messageOf } from '../../model/errors.js';
import type { Lease } from '../../model/lease.js';
import { abortable, atMost, onAbort } from '../../model/async/time.js';
import type { LeaseState } from '../lease/lease-state.js';

/** A dying container drops its connections a second or so before the kubelet reports it. */
export const VERDICT_MS = 3000;
const DROPPED = ['ECONNRESET', 'ECONNREFUSED', 'EPIPE', 'EHOSTUNREACH', 'UND_ERR_SOCKET'];
const POD_IS_GONE = ['deleted', 'evicted', 'failed', 'restarted'];

export function isDroppedConnection(error: unknown): boolean {
  const { code, cause } = Object(error) as { code?: string; cause?: { code?: string } };
  return DROPPED.includes(code ?? '') || DROPPED.includes(cause?.code ?? '');
}

/** A pod for the work, and what `use` needs of the client that it came from. */
export interface Acquired {
  readonly held: LeaseState;
  /** Reads the pod from the API server, so that a loss shows without waiting for the watch. */
  readonly refresh: () => Promise<void>;
  readonly closing: AbortSignal;
}

/**
 * The loss of the pod that explains the work's error, if there is one. The work can fail before the watch shows the
 * loss, so this waits for news if the error suggests it, and reads the pod if a retry depends on the answer.
 */
async function lossBehind(
  { held, refresh }: Acquired,
  error: unknown,
  mayRetry: boolean,
): Promise<LeaseLostError | undefined> {
  if (!held.ending && (mayRetry || isDroppedConnection(error))) {
    const refreshed = refresh().catch(() => {});
    await atMost(VERDICT_MS, isDroppedConnection(error) ? held.ended : Promise.race([held.ended, refreshed]));
  }
  const loss = held.lost.signal.reason as LeaseLostError | undefined;
  return loss && POD_IS_GONE.includes(loss.reason) ? loss : undefined;
}

/** Rejects if the lease reaches `maxHoldMs`, since work that hangs would never settle by itself. */
async function expiry({ ended, lost }: LeaseState): Promise<never> {
  await ended;
  const loss = lost.signal.reason as LeaseLostError | undefined;
  return loss?.reason === 'expired' ? Promise.reject(loss) : new Promise(() => {});
}

export async function use<T>(
  acquire: () => Promise<Acquired>,
  work: (lease: Lease) => T | Promise<T>,
  { retries, signal }: { retries: number; signal: AbortSignal | undefined },
): Promise<T> {
  for (let retriesLeft = retries; ; retriesLeft--) {
    const acquired = await acquire();
    const { held, closing } = acquired;
    held.resumable = false;
    const unsubscribe = onAbort(signal, () => held.revoke('aborted', signal?.reason));
    try {
      signal?.throwIfAborted();
      return await Promise.race([abortable(Promise.resolve(work(held.lease)), signal), expiry(held)]);
    } catch (error) {
      const loss = await abortable(lossBehind(acquired, error, retriesLeft > 0), signal);
      signal?.throwIfAborted();
      if (loss && retriesLeft > 0 && !closing.aborted) continue;
      if (!loss || loss === error) throw error;
      const message = `${loss.message} The work failed with: ${messageOf(error)}`;
      throw new LeaseLostError(message, { reason: loss.reason, cause: error });
    } finally {
      unsubscribe();
      held.discardInBackground();
    }
  }
}
