// Sends the renewals of all of a client's leases and sessions. They have a limit of their own, so that a backlog of
// deletes costs no live pod.
import { PodOpsError } from '../../model/errors.js';
import type { CacheLayer } from '../cache/layer.js';
import { overlap } from '../runtime/overlap.js';
import { limitRequests, type RequestLimit } from '../runtime/request-limit.js';
import type { ClaimWriter, Decision, Ownership } from './claim-writer.js';

/** One client can keep this many leases for each round trip that fits in a third of the TTL. */
const RENEWALS_AT_ONCE = 48;
const MIN_RESEND_MS = 250;

/** How one claim is renewed. */
export interface RenewalTerms {
  readonly claim: Ownership;
  readonly decide: Decision;
  /** A renewal covers this long. It is a third of the time for which the pod is kept after its last use. */
  readonly periodMs: number;
  /** A renewal that has failed or got no reply has to be sent again within this time, or a reaper may come first. */
  readonly marginMs: number;
  /** Whether use at this time, by `performance.now()`, needs a renewal although the last one covers it. */
  readonly mustRecord?: (usedAt: number) => boolean;
}

export class Renewer {
  readonly #deps: CacheLayer;
  readonly #claimWriter: ClaimWriter;
  readonly #limit: RequestLimit;
  #failedAt = -Infinity;
  #warnedOfBacklogAt = -Infinity;

  constructor(deps: CacheLayer, claimWriter: ClaimWriter) {
    this.#deps = deps;
    this.#claimWriter = claimWriter;
    this.#limit = limitRequests(RENEWALS_AT_ONCE, deps.stopped);
  }

  /** Makes one try. Resolves with the time at which it was sent, or with `undefined` if there was nothing to renew. */
  async send(
    { claim, decide, periodMs, marginMs }: RenewalTerms,
    onTrouble: (error: unknown) => void,
  ): Promise<number | undefined> {
    const { retrier, stopped } = this.#deps;
    const queuedAt = performance.now();
    const everyMs = Math.round(Math.max(marginMs / 2, MIN_RESEND_MS));
    const write = (signal: AbortSignal): Promise<boolean> => this.#claimWriter.write(claim, decide, signal);
    const mayRepeat = (): boolean => {
      onTrouble(new PodOpsError(`A renewal got no reply within ${everyMs} ms, so it is sent again.`));
      return true;
    };
    try {
      return await this.#limit(async () => {
        const sentAt = performance.now();
        this.#noticeBacklog(queuedAt, periodMs);
        return (await overlap(write, { everyMs, signal: stopped, mayRepeat })) ? sentAt : undefined;
      });
    } catch (error) {
      if (stopped.aborted) return undefined;
      this.#failedAt = performance.now();
      retrier.noteFailure(error);
      onTrouble(error);
      throw error;
    }
  }

  /** A pod is reaped once its renewal is two periods late, so half a period gives early warning. */
  #noticeBacklog(queuedAt: number, periodMs: number): void {
    const now = performance.now();
    const isLate = now - queuedAt > periodMs / 2 && this.#failedAt < queuedAt;
    if (!isLate || now - this.#warnedOfBacklogAt < 30 * periodMs) return;
    this.#warnedOfBacklogAt = now;
    this.#deps.warn(
      `Renewals are falling behind: one waited ${Math.round(now - queuedAt)} ms for its turn. Other clients will ` +
        'reap pods that are in use if this grows. Raise `leaseTtlMs` and any `idleMs`, or hold fewer pods in each client.',
    );
  }
}
