// A hold that no other caller shares, from a won claim to the last write. It ends exactly once: by a discard, a release,
// a detach or a loss, whichever comes first.
import createDebug from 'debug';
import type { LeaseLostError, LeaseLostReason } from '../../model/errors.js';
import type { Lease } from '../../model/lease.js';
import { isWarm } from '../../model/pod-health.js';
import type { ClaimedPod } from '../cache/cached-pod.js';
import type { CacheLayer } from '../cache/layer.js';
import { claimPatch, renewalPatch } from '../claim/claim-patches.js';
import type { Claim } from '../claim/claim-record.js';
import type { ClaimOptions } from '../config/call-options.js';
import { detached } from '../runtime/detached.js';
import type { ClaimWriter, Decision } from './claim-writer.js';
import { Hold } from './hold.js';
import { createLease, type Ending } from './lease-handle.js';
import type { Releaser } from './releaser.js';
import { Renewal, RENEWAL_SHARE } from './renewal.js';
import type { Renewer } from './renewer.js';

const debug = createDebug('kube-idle-pool:lease');

const POD_IS_GONE: readonly LeaseLostReason[] = ['deleted', 'evicted', 'failed', 'restarted'];

export interface LeaseDeps extends CacheLayer {
  readonly claimWriter: ClaimWriter;
  readonly releaser: Releaser;
  readonly renewer: Renewer;
}

/** How a claim was won. */
export interface Win {
  /** When the claim was first sent, by `performance.now()`. */
  readonly sentAt: number;
  /** The claim that it replaced, if it was a takeover. */
  readonly previous?: Claim;
}

export class LeaseState extends Hold<LeaseDeps> {
  claim: Claim;
  /** The claim that this one replaced, if it was a takeover. */
  readonly previous: Claim | undefined;
  /** Absent until a caller has the pod. */
  waitedMs?: number;
  /** The caller knows the pod's key, and may come back for the pod after this client has closed. */
  resumable = false;
  /** Absent while the pod is held. It settles when the last write has been answered. */
  ending?: Promise<Ending>;
  /** What the caller gets. */
  readonly lease: Lease;

  readonly #renewal: Renewal;

  constructor(deps: LeaseDeps, { pod, claim }: ClaimedPod, { sentAt, previous }: Win) {
    super(deps, pod);
    this.claim = claim;
    this.previous = previous;
    this.grant((this.lease = createLease(this, deps)));

    const periodMs = deps.settings.leaseTtlMs * RENEWAL_SHARE;
    const decide: Decision = (own) =>
      this.isOver || own.claim.owner ? undefined : renewalPatch(own.pod, own.claim);
    this.#renewal = new Renewal(deps, { claim, decide, periodMs, marginMs: periodMs }, sentAt);
    this.#renewal.begin();
    this.onEnd(() => this.#renewal.stop());
  }

  get podLoss(): LeaseLostError | undefined {
    return this.loss && POD_IS_GONE.includes(this.loss.reason) ? this.loss : undefined;
  }

  get isClientClosing(): boolean {
    return this.deps.closing.aborted;
  }

  /** Whether the pod is still held, and too recently renewed for another client to have reaped it unseen. */
  get isRecentlyRenewed(): boolean {
    return !this.isOver && performance.now() - this.#renewal.renewedAt < (this.claim.ttlMs ?? Infinity);
  }

  /** Whether the pod can be given to a new caller. */
  get isFit(): boolean {
    return this.isRecentlyRenewed && isWarm(this.pod);
  }

  override revoke(reason: LeaseLostReason, cause?: unknown): void {
    if (this.isOver) return;
    debug('%s is lost: %s', this.pod.metadata.name, reason);
    const wasCheckedOut = this.waitedMs !== undefined;
    let lastWrite = (): Promise<Ending> => this.#delete();
    if (reason === 'closed' && !wasCheckedOut) lastWrite = () => this.#restore();
    else if (reason === 'closed' && this.resumable)
      lastWrite = () => this.#detach(this.claim.tenure?.formerTtlMs);
    this.#writeLast(lastWrite).catch(this.deps.warn);
    super.revoke(reason, cause);
    if (wasCheckedOut) this.deps.events.emit('lost', this.lease, this.loss!);
  }

  /** Adds a caller's options to a claim that was made before that caller came. */
  async amend(claimOptions: ClaimOptions | undefined, signal: AbortSignal): Promise<void> {
    const { settings, claimWriter } = this.deps;
    const decide: Decision = (own) =>
      this.isFit ? claimPatch(settings, own, { token: own.claim.token, claimOptions }) : undefined;
    if (!(await claimWriter.amend(this.claim, decide, signal))) this.returnUnused();
  }

  /** Ends a lease that no work has used, and leaves the pod as it was found. A failure becomes a warning. */
  returnUnused(): void {
    if (!this.isOver) detached(() => this.#end(() => this.#restore())).catch(this.deps.warn);
  }

  /** Ends the lease and writes nothing, for a pod that is a session's from here on. Listeners still get an event. */
  stopHolding(event: 'discard' | 'detach'): void {
    void this.#end(() => Promise.resolve('detached'), event);
  }

  discard(): Promise<Ending> {
    return this.#end(() => this.#delete(), 'discard');
  }

  /** Discards the pod with nobody waiting for the result, so a failure becomes a warning. */
  discardInBackground(): void {
    if (!this.isOver) this.discard().catch(this.deps.warn);
  }

  release(): Promise<Ending> {
    return this.#end(() => this.#release());
  }

  detach(ttlMs?: number): Promise<Ending> {
    return this.#end(() => this.#detach(ttlMs), 'detach');
  }

  #end(lastWrite: () => Promise<Ending>, event?: 'discard' | 'detach'): Promise<Ending> {
    if (this.ending) return this.ending;
    const ending = this.#writeLast(lastWrite);
    this.finish();
    if (event) this.#announce(event);
    return ending;
  }

  #writeLast(lastWrite: () => Promise<Ending>): Promise<Ending> {
    return (this.ending = this.deps.tasks.add(Promise.resolve().then(lastWrite)));
  }

  #announce(event: 'discard' | 'release' | 'detach'): void {
    debug('%s %s', event, this.pod.metadata.name);
    if (this.waitedMs !== undefined) this.deps.events.emit(event, this.lease);
  }

  #restore(): Promise<Ending> {
    if (!this.previous) return this.#release();
    this.#announce('detach');
    return this.#detach(this.previous.ttlMs);
  }

  async #release(): Promise<Ending> {
    const isReturned = await this.deps.releaser
      .release(this, this.waitedMs === undefined)
      .catch(this.deps.warn);
    this.#announce(isReturned ? 'release' : 'discard');
    return isReturned ? 'returned' : this.#delete();
  }

  async #delete(): Promise<Ending> {
    await this.deps.claimWriter.delete(this.claim);
    return 'discarded';
  }

  async #detach(ttlMs?: number): Promise<Ending> {
    await this.deps.claimWriter.detach(this.claim, ttlMs);
    return 'detached';
  }
}
