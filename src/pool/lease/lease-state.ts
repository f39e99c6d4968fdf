// This client's hold on one pod, from a won claim to the last write. It ends exactly once: by a discard, a release, a
// detach or a loss, whichever comes first.
import createDebug from 'debug';
import { afterUnref } from '../../model/async/time.js';
import type { LeaseLostReason } from '../../model/errors.js';
import type { Lease } from '../../model/lease.js';
import { grantAccess } from '../../model/pod-access.js';
import { isWarm } from '../../model/pod-health.js';
import type { PodOps } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { ClaimedPod } from '../cache/cached-pod.js';
import { claimPatch, nextStamp, renewalPatch } from '../claim/claim-patches.js';
import type { Claim } from '../claim/claim-record.js';
import type { ClaimOptions } from '../config/call-options.js';
import type { Events } from '../config/events.js';
import type { Settings } from '../config/options.js';
import { detached } from '../runtime/detached.js';
import type { PendingTasks } from '../runtime/pending-tasks.js';
import type { ClaimWriter, Decision } from './claim-writer.js';
import { createLease, type Ending } from './lease-handle.js';
import { lossError } from './loss.js';
import type { Releaser } from './releaser.js';
import type { Renewer } from './renewal.js';

const debug = createDebug('kube-idle-pool:lease');

export interface LeaseDeps {
  readonly settings: Settings;
  readonly podOps: PodOps;
  readonly claimWriter: ClaimWriter;
  readonly releaser: Releaser;
  readonly renewer: Renewer;
  readonly events: Events;
  readonly tasks: PendingTasks;
  readonly stopped: AbortSignal;
}

/** How a claim was won. */
export interface Win {
  /** When the claim was first sent, by `performance.now()`. */
  readonly sentAt: number;
  /** The claim that it replaced, if it was a takeover. */
  readonly previous?: Claim;
}

export class LeaseState {
  pod: Pod;
  claim: Claim;
  /** Absent until a caller has the pod. */
  waitedMs?: number;
  /** The caller knows the pod's key, and may come back for the pod after this client has closed. */
  resumable = false;
  /** Absent while the pod is held. It settles when the last write has been answered. */
  ending?: Promise<Ending>;
  readonly lost = new AbortController();
  /** Resolves as soon as the pod is no longer held. */
  readonly ended: Promise<void>;
  /** What the caller gets. */
  readonly lease: Lease;

  readonly #deps: LeaseDeps;
  readonly #previous: Claim | undefined;
  /** When the last write that is known to have landed was sent. No reaper's count began before that. */
  #confirmedAt: number;
  /** The last try at a renewal that is not confirmed yet, and when the first try was sent. */
  #renewal?: { readonly renewedAt: string; readonly sentAt: number; readonly firstSentAt: number };
  /** Each of these stops a timer when the lease ends. */
  readonly #timers: (() => void)[] = [];
  #markEnded!: () => void;

  constructor(deps: LeaseDeps, { pod, claim }: ClaimedPod, { sentAt, previous }: Win) {
    const { settings, podOps, claimWriter, renewer } = deps;
    this.#deps = deps;
    this.pod = pod;
    this.claim = claim;
    this.#previous = previous;
    this.#confirmedAt = sentAt;
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    this.lease = createLease(this, {
      container: settings.container,
      warn: deps.events.warn,
      stopped: deps.stopped,
    });
    grantAccess(this.lease, {
      podOps,
      container: settings.container,
      isOver: () => this.ending !== undefined,
    });
    this.#timers.push(renewer.start(sentAt, (signal) => claimWriter.write(claim, this.#renew, signal)));
  }

  /** Whether the pod is still held, and too recently renewed for another client to have reaped it unseen. */
  get isRecentlyRenewed(): boolean {
    return !this.ending && performance.now() - this.#confirmedAt < (this.claim.ttlMs ?? Infinity);
  }

  /** Whether the pod can be given to a new caller. */
  get isFit(): boolean {
    return this.isRecentlyRenewed && isWarm(this.pod);
  }

  /** Takes in a newer version of the pod that still carries this lease's claim. */
  update({ pod, claim }: ClaimedPod): void {
    if (this.#renewal && claim.renewedAt !== this.claim.renewedAt) {
      const { renewedAt, sentAt, firstSentAt } = this.#renewal;
      this.#confirmedAt = claim.renewedAt === renewedAt ? sentAt : firstSentAt;
      this.#renewal = undefined;
    }
    this.pod = pod;
    this.claim = claim;
  }

  /** Loses the lease if it has not ended after this long. */
  expireAfter(delayMs: number): void {
    if (delayMs === Infinity || this.ending) return;
    this.#timers.push(detached(() => afterUnref(delayMs, () => this.revoke('expired'))));
  }

  /** Ends the lease against the holder's will, and tells the holder. */
  revoke(reason: LeaseLostReason, cause?: unknown): void {
    if (this.ending) return;
    const { events } = this.#deps;
    debug('%s is lost: %s', this.pod.metadata.name, reason);
    const isClosing = reason === 'closed';
    if (isClosing && this.waitedMs === undefined) this.returnUnused();
    else if (isClosing && this.resumable)
      this.#end(() => this.#detach(this.claim.tenure?.formerTtlMs)).catch(events.warn);
    else this.#end(() => this.#delete()).catch(events.warn);
    const error = lossError(this.pod, reason, cause);
    this.lost.abort(error);
    if (this.waitedMs !== undefined) events.emit('lost', this.lease, error);
  }

  /** Adds a caller's options to a claim that was made before that caller came. */
  async amend(claimOptions: ClaimOptions | undefined, signal: AbortSignal): Promise<void> {
    const { settings, claimWriter } = this.#deps;
    const decide: Decision = (own) =>
      this.isFit ? claimPatch(settings, own, { token: own.claim.token, claimOptions }) : undefined;
    if (!(await claimWriter.amend(this.claim, decide, signal))) this.returnUnused();
  }

  /** Ends a lease that no caller got, and leaves the pod as it was found. A failure becomes a warning. */
  returnUnused(): void {
    if (this.ending) return;
    detached(() => (this.#previous ? this.detach(this.#previous.ttlMs) : this.release())).catch(
      this.#deps.events.warn,
    );
  }

  /** Stops holding the pod and writes nothing, for a pod whose claim is kept up by other means from here on. */
  stopHolding(): void {
    void this.#end(() => Promise.resolve('detached'));
  }

  discard(): Promise<Ending> {
    return this.#end(() => this.#delete(), 'discard');
  }

  /** Discards the pod with nobody waiting for the result, so a failure becomes a warning. */
  discardInBackground(): void {
    if (!this.ending) this.discard().catch(this.#deps.events.warn);
  }

  release(): Promise<Ending> {
    return this.#end(async () => {
      if (
        await this.#deps.releaser.release(this, this.waitedMs === undefined).catch(this.#deps.events.warn)
      ) {
        this.#announce('release');
        return 'returned';
      }
      this.#announce('discard');
      return this.#delete();
    });
  }

  detach(ttlMs?: number): Promise<Ending> {
    return this.#end(() => this.#detach(ttlMs), 'detach');
  }

  readonly #renew: Decision = ({ pod, claim }) => {
    if (this.ending || claim.owner) return undefined;
    const sentAt = performance.now();
    this.#renewal = {
      renewedAt: nextStamp(claim),
      sentAt,
      firstSentAt: this.#renewal?.firstSentAt ?? sentAt,
    };
    return renewalPatch(pod, claim, { renewedAt: this.#renewal.renewedAt });
  };

  #end(finish: () => Promise<Ending>, event?: 'discard' | 'detach'): Promise<Ending> {
    if (this.ending) return this.ending;
    this.#timers.forEach((stop) => stop());
    this.ending = this.#deps.tasks.add(Promise.resolve().then(finish));
    this.#markEnded();
    if (event) this.#announce(event);
    return this.ending;
  }

  #announce(event: 'discard' | 'release' | 'detach'): void {
    debug('%s %s', event, this.pod.metadata.name);
    if (this.waitedMs !== undefined) this.#deps.events.emit(event, this.lease);
  }

  async #delete(): Promise<Ending> {
    await this.#deps.claimWriter.delete(this.claim);
    return 'discarded';
  }

  async #detach(ttlMs?: number): Promise<Ending> {
    await this.#deps.claimWriter.detach(this.claim, ttlMs);
    return 'detached';
  }
}
