// Runs a caller's work on a pod, and deletes the pod whatever happens. The delete is left to the background, so it can
// neither delay the result nor replace the work's error.
import type { Lease } from '../../model/lease.js';
import type { LeaseState } from './lease-state.js';

/** Rejects if the lease reaches `maxHoldMs`, since work that hangs would never settle by itself. */
function expiry(held: LeaseState): Promise<never> {
  return new Promise((_, reject) => held.onEnd(() => held.loss?.reason === 'expired' && reject(held.loss)));
}

export async function use<T>(
  acquire: () => Promise<LeaseState | undefined>,
  work: (lease: Lease) => T | Promise<T>,
  { retries, signal }: { retries: number; signal: AbortSignal | undefined },
): Promise<T> {
  for (let retriesLeft = retries; ; retriesLeft--) {
    const held = (await acquire())!;
    held.resumable = false;
    try {
      return await held.run(() => Promise.race([work(held.lease), expiry(held)]), signal, retriesLeft > 0);
    } catch (error) {
      if (!held.podLoss || retriesLeft === 0 || signal?.aborted || held.isClientClosing) throw error;
    } finally {
      held.discardInBackground();
    }
  }
}
