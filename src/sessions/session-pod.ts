// This replica's view of one pod that is claimed for a session. Nobody holds such a pod: every replica writes under the
// token that the claim was made with, and each write is guarded by the pod's version.
import { afterUnref, atMost } from '../model/async/time.js';
import type { LeaseLostReason } from '../model/errors.js';
import { MAX_DELAY_MS } from '../model/input/expect.js';
import type { MetadataChange } from '../model/pod-ops.js';
import type { Pod } from '../model/pod.js';
import {
  damageOf,
  detached,
  isStillOwned,
  lossError,
  overlap,
  type Claim,
  type ClaimedPod,
  type PendingTasks,
  type PoolInternals,
  type RequestLimit,
} from '../pool/internal.js';
import { Activity } from './activity.js';
import {
  CLOCK_ERROR_MS,
  endedPatch,
  graceFor,
  readSession,
  readyPatch,
  type EndReason,
  type ReadyRecord,
  type SessionRecord,
} from './record.js';

/** A delete that has to wait for the ReplicaSet can take over a minute. The pod's key is free again after this long. */
const DEFERRED_DELETE_MS = 1000;
const MIN_RESEND_MS = 250;

export interface PodDeps {
  readonly pool: PoolInternals;
  /** The writes that `close()` waits for. */
  readonly writes: PendingTasks;
  readonly renewals: RequestLimit;
  /** Wakes the calls that are waiting on a key. */
  readonly notify: (key: string) => void;
}

export class SessionPod {
  readonly key: string;
  /** The first version of the pod that was seen with this claim. The claim was made at this version or before. */
  readonly firstVersion: string;
  /** A version of the pool at which the claim had not been made yet. It is empty if none is known. */
  readonly absentAt: string;
  /** Aborts with a `LeaseLostError` once no call may use the pod. */
  readonly lost = new AbortController();
  pod: Pod;
  claim: Claim;
  record: SessionRecord;
  /** Present once the session is ready. */
  activity?: Activity;
  /** This replica has ended the session, so the pod no longer holds its key, although the cache may still show it. */
  isGone = false;
  /** When a list showed the claim to have gone unrenewed for its whole TTL, if it has not been renewed since. */
  overdueSince?: number;

  readonly #deps: PodDeps;
  /** When the last renewal by any replica was made, as nearly as can be told. All times here are `performance.now()`'s. */
  #renewedAt = -Infinity;
  /** When this replica first sent the write that made the session ready, if it was the one that set the pod up. */
  #publishedAt = -Infinity;
  #expiresAt?: number;
  #cancelExpiry?: () => void;
  #ending?: Promise<boolean>;

  constructor(deps: PodDeps, { pod, claim }: ClaimedPod, record: SessionRecord, absentAt: string) {
    this.#deps = deps;
    this.key = record.key;
    this.firstVersion = pod.metadata.resourceVersion;
    this.absentAt = absentAt;
    this.pod = pod;
    this.claim = claim;
    this.record = record;
  }

  /** Whether the session was renewed too recently for a reaper to have deleted its pod unseen. */
  get isRecentlyRenewed(): boolean {
    const renewedAt = Math.max(this.#renewedAt, this.activity?.renewedAt ?? -Infinity);
    return performance.now() - renewedAt < (this.claim.ttlMs ?? Infinity) - this.graceMs;
  }

  get graceMs(): number {
    return this.claim.tenure?.graceMs ?? 0;
  }

  /** Takes in a version of the pod that carries this session's claim. */
  update(latest: ClaimedPod, record: SessionRecord): void {
    if (this.#renewedAt === -Infinity || latest.claim.renewedAt !== this.claim.renewedAt) {
      this.#noteRenewal(latest);
    }
    this.pod = latest.pod;
    this.claim = latest.claim;
    this.record = record;
    const damage = damageOf(this.pod, this.claim, this.#deps.pool.settings.container);
    if (record.state === 'ended')
      this.revoke(damage ?? (record.reason === 'failed' ? 'deleted' : record.reason));
    else if (damage) this.abandon('failed', damage);
    else if (record.state === 'ready' && !this.activity && !this.lost.signal.aborted) this.#open(record);
  }

  /** Ends the session if it has reached its greatest age. Its timer may be late, so each call checks too. */
  checkAge(): void {
    if (performance.now() >= (this.#expiresAt ?? Infinity)) this.abandon('expired', 'expired');
  }

  /** Tells this replica's calls that the pod is no use any more. It writes nothing. */
  revoke(reason: LeaseLostReason): void {
    if (this.lost.signal.aborted) return;
    this.stop();
    this.lost.abort(lossError(this.pod, reason));
    this.#deps.notify(this.key);
  }

  stop(): void {
    this.activity?.stop();
    this.#cancelExpiry?.();
  }

  /** Opens a pod that this replica has set up to the calls of every replica. Says whether the pod was still there. */
  async publish({ idleMs, expiresAt }: { idleMs: number; expiresAt: number }): Promise<boolean> {
    const { cache, claimWriter, settings, stopped } = this.#deps.pool;
    const sentAt = performance.now();
    const expiresAtMs =
      expiresAt === Infinity ? undefined : Math.round(cache.serverNow() + expiresAt - sentAt);
    const record: ReadyRecord = { key: this.key, id: this.record.id, state: 'ready', idleMs, expiresAtMs };
    const graceMs = graceFor(idleMs, settings.leaseTtlMs);
    const decide = (own: ClaimedPod): MetadataChange | undefined =>
      readSession(own.claim)?.state === 'starting' && !this.lost.signal.aborted
        ? readyPatch(own, record, { graceMs, serverNowMs: cache.serverNow() })
        : undefined;
    this.#expiresAt = expiresAt;
    this.#publishedAt = sentAt;
    await this.#write(() => claimWriter.amend(this.claim, decide, stopped));
    return this.record.state === 'ready';
  }

  /** Ends the session everywhere, and deletes its pod. Says whether it was this replica's write that ended it. */
  end(reason: EndReason): Promise<boolean> {
    this.revoke(reason === 'failed' ? 'deleted' : reason);
    return (this.#ending ??= this.#write(() => this.#end(reason)).catch((error: unknown) => {
      this.#ending = undefined;
      throw error;
    }));
  }

  /** Ends the session with nobody waiting for the result, so a failure becomes a warning. */
  abandon(reason: EndReason, loss: LeaseLostReason): void {
    if (this.lost.signal.aborted) return;
    this.revoke(loss);
    this.end(reason).catch(this.#deps.pool.warn);
  }

  /** Marks the session as expired, unless some replica has renewed it after all. */
  async expire(): Promise<void> {
    const { claimWriter, settings, stopped } = this.#deps.pool;
    const { renewedAt } = this.claim;
    const decide = (own: ClaimedPod): MetadataChange | undefined =>
      own.claim.renewedAt === renewedAt ? endedPatch(own, 'expired', settings.leaseTtlMs) : undefined;
    await this.#write(() => claimWriter.amend(this.claim, decide, stopped));
  }

  #write<T>(write: () => Promise<T>): Promise<T> {
    return detached(() => this.#deps.writes.add(Promise.resolve().then(write)));
  }

  async #end(reason: EndReason): Promise<boolean> {
    const { claimWriter, cache, settings, warn } = this.#deps.pool;
    let wasLive = false;
    // A write with no reply may have landed, so finding the mark there on a later try does not show that it is another's.
    const decide = (own: ClaimedPod): MetadataChange | undefined => {
      if (readSession(own.claim)?.state === 'ended') return undefined;
      wasLive = true;
      return endedPatch(own, reason, settings.leaseTtlMs);
    };
    const hasLanded = await claimWriter.persist(this.claim, decide);
    const isMarked = this.record.state === 'ended' && this.record.reason === reason;
    const deleting = this.#deps.writes.add(claimWriter.delete(this.claim));
    if (isStillOwned(cache.get(this.claim.uid))) await atMost(DEFERRED_DELETE_MS, deleting.catch(warn));
    else await deleting;
    this.isGone = true;
    this.#deps.notify(this.key);
    return hasLanded || (wasLive && isMarked);
  }

  #noteRenewal({ claim, recordedAtMs, silentForMs }: ClaimedPod): void {
    const now = performance.now();
    const leastAgeMs = Math.max(
      0,
      this.#deps.pool.cache.serverNow() - (recordedAtMs ?? Infinity) - CLOCK_ERROR_MS,
    );
    // The watch brings a renewal as it happens. For one that came in a list, both clock readings may be off.
    this.#renewedAt = now - (silentForMs === undefined ? leastAgeMs : silentForMs + 2 * CLOCK_ERROR_MS);
    this.overdueSince = (silentForMs ?? 0) >= (claim.ttlMs ?? Infinity) ? now : undefined;
  }

  #open({ idleMs, expiresAtMs = Infinity }: ReadyRecord): void {
    const { cache, warn } = this.#deps.pool;
    this.activity = new Activity({ idleMs, graceMs: this.graceMs, renew: () => this.#renew(), warn });
    this.activity.renewedAt = this.#publishedAt;
    this.#expiresAt ??= performance.now() + expiresAtMs - cache.serverNow() + CLOCK_ERROR_MS;
    this.#watchAge();
  }

  #watchAge(): void {
    this.checkAge();
    const leftMs = this.#expiresAt! - performance.now();
    if (leftMs === Infinity || this.lost.signal.aborted) return;
    this.#cancelExpiry = afterUnref(Math.min(Math.ceil(leftMs), MAX_DELAY_MS), () => this.#watchAge());
  }

  #renew(): Promise<boolean> {
    const { claimWriter, cache, stopped } = this.#deps.pool;
    const decide = (own: ClaimedPod): MetadataChange | undefined => {
      const record = readSession(own.claim);
      if (record?.state !== 'ready' || this.lost.signal.aborted) return undefined;
      return readyPatch(own, record, { graceMs: this.graceMs, serverNowMs: cache.serverNow() });
    };
    // A request that is lost must leave time for another before a reaper's grace is over.
    const options = {
      everyMs: Math.max(this.graceMs / 3, MIN_RESEND_MS),
      signal: stopped,
      mayRepeat: () => true,
    };
    if (stopped.aborted) return Promise.resolve(false);
    return this.#deps.renewals(() =>
      overlap((signal) => claimWriter.write(this.claim, decide, signal), options),
    );
  }
}
