// Renews each claim every third of its TTL. A failed renewal is retried for as long as the pod is held, because a
// holder never gives up a pod just because the API server is away.
import { afterUnref } from '../../model/async/time.js';
import { PodOpsError } from '../../model/errors.js';
import { detached } from '../runtime/detached.js';
import { overlap } from '../runtime/overlap.js';
import { limitRequests, type RequestLimit } from '../runtime/request-limit.js';
import { retry } from '../runtime/retry.js';

/** One client can keep this many leases for each round trip that fits in a third of the TTL. */
const RENEWALS_AT_ONCE = 48;

/** Makes one try, and says whether there was anything to renew. */
export type Renew = (signal: AbortSignal) => Promise<boolean>;

interface Deps {
  readonly leaseTtlMs: number;
  readonly warn: (problem: unknown) => void;
  /** Runs after each failed try. */
  readonly onFailure: (error: unknown) => void;
  readonly stopped: AbortSignal;
}

export class Renewer {
  readonly #deps: Deps;
  readonly #periodMs: number;
  /** Renewals have a limit of their own, so that a backlog of deletes costs no live pod. */
  readonly #limit: RequestLimit;
  #failedAt = -Infinity;
  #warnedOfBacklogAt = -Infinity;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#periodMs = deps.leaseTtlMs / 3;
    this.#limit = limitRequests(RENEWALS_AT_ONCE, deps.stopped);
  }

  /** Keeps calling `renew`, a period after each write was sent. Returns a callback that stops this. */
  start(claimSentAt: number, renew: Renew): () => void {
    const { warn, onFailure, stopped } = this.#deps;
    let isStopped = false;
    let cancel: () => void;
    const schedule = (sentAt: number): void => {
      cancel = afterUnref(Math.max(0, sentAt + this.#periodMs - performance.now()), () => void round());
    };

    const round = async (): Promise<void> => {
      let sentAt = performance.now();
      let hasWarned = false;
      const complain = (error: unknown): void => {
        if (!hasWarned && !isStopped) warn(error);
        hasWarned = true;
      };
      const once = (): Promise<boolean> => {
        const queuedAt = performance.now();
        return this.#limit(() => {
          sentAt = performance.now();
          this.#noticeBacklog(queuedAt);
          return this.#send(renew, complain);
        });
      };
      const giveUp = (error: unknown): boolean => {
        this.#failedAt = performance.now();
        onFailure(error);
        complain(error);
        return isStopped;
      };
      const options = { signal: stopped, giveUp, maxDelayMs: Math.min(this.#periodMs / 3, 5000) };
      const goesOn = await retry(once, options).catch(() => true);
      if (goesOn && !isStopped && !stopped.aborted) schedule(sentAt);
    };

    detached(() => schedule(claimSentAt));
    return () => {
      isStopped = true;
      cancel();
    };
  }

  /** A request that is lost must leave time for another before the TTL is over. */
  #send(renew: Renew, complain: (error: unknown) => void): Promise<boolean> {
    const everyMs = Math.round(Math.max(this.#periodMs / 2, 250));
    const mayRepeat = (): boolean => {
      complain(new PodOpsError(`A renewal got no reply within ${everyMs} ms, so it is sent again.`));
      return true;
    };
    return overlap(renew, { everyMs, signal: this.#deps.stopped, mayRepeat });
  }

  /** A pod is reaped once its renewal is two periods late, so half a period gives early warning. */
  #noticeBacklog(queuedAt: number): void {
    const now = performance.now();
    const isLate = now - queuedAt > this.#periodMs / 2 && this.#failedAt < queuedAt;
    if (!isLate || now - this.#warnedOfBacklogAt < 30 * this.#periodMs) return;
    this.#warnedOfBacklogAt = now;
    this.#deps.warn(
      `Renewals are falling behind: one waited ${Math.round(now - queuedAt)} ms for its turn. Other clients will ` +
        'reap pods that are in use if this grows. Raise `leaseTtlMs`, or hold fewer leases in each client.',
    );
  }
}
