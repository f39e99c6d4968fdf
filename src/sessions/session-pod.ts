// This replica's hold on one pod that is claimed for a session. Every replica has one: each writes under the token that
// the claim was made with, and each write is guarded by the pod's version.
import { afterUnref, atMost } from '../model/async/time.js';
import type { LeaseLostError, LeaseLostReason } from '../model/errors.js';
import { MAX_DELAY_MS } from '../model/input/expect.js';
import type { Claim } from '../pool/claim/claim-record.js';
import {
  damageOf,
  Hold,
  isStillOwned,
  Renewal,
  RENEWAL_SHARE,
  type ClaimedPod,
  type Decision,
  type SessionPool,
} from '../pool/internal/for-sessions.js';
import { detached } from '../pool/runtime/detached.js';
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
import type { Shared } from './shared.js';

/** A delete that has to wait for the ReplicaSet can take over a minute. The pod's key is free again after this long. */
const DEFERRED_DELETE_MS = 1000;
/** Every replica sees a session's end coming, and one write is enough. So all but the one that started it wait this long. */
const STAND_BACK_MS = { least: 50, random: 700 };

export class SessionPod extends Hold<SessionPool> {
  readonly key: string;
  /** The first version of the pod that was seen with this claim. The claim was made at this version or before. */
  readonly firstVersion: string;
  /** A version of the pool at which the claim had not been made yet. It is empty if none is known. */
  readonly absentAt: string;
  claim: Claim;
  record: SessionRecord;
  /** Present once the session is ready. Only this replica's own renewals cover its calls, since it may hear late of others. */
  renewal?: Renewal;
  /** This replica started the session. */
  isOwn = false;
  /** This replica has ended the session, so the pod no longer holds its key, although the cache may still show it. */
  isGone = false;
  /** When a list showed the claim to have gone unrenewed for its whole TTL, if it has not been renewed since. */
  overdueSince?: number;

  readonly #shared: Shared;
  /** When the last renewal by any replica was made, as nearly as can be told. All times here are `performance.now()`'s. */
  #renewedAt = -Infinity;
  /** When this replica first sent the write that made the session ready, if it was the one that set the pod up. */
  #publishedAt = -Infinity;
  #expiresAt?: number;
  #endReason?: EndReason;
  #ending?: Promise<boolean>;

  constructor(shared: Shared, { pod, claim }: ClaimedPod, record: SessionRecord, absentAt: string) {
    super(shared.pool, pod);
    this.#shared = shared;
    this.key = record.key;
    this.firstVersion = pod.metadata.resourceVersion;
    this.absentAt = absentAt;
    this.claim = claim;
    this.record = record;
  }

  get podLoss(): LeaseLostError | undefined {
    return this.loss;
  }

  /** Whether the session was renewed too recently for a reaper to have deleted its pod unseen. */
  get isRecentlyRenewed(): boolean {
    const renewedAt = Math.max(this.#renewedAt, this.renewal?.renewedAt ?? -Infinity);
    return performance.now() - renewedAt < (this.claim.ttlMs ?? Infinity) - this.graceMs;
  }

  get graceMs(): number {
    return this.claim.tenure?.graceMs ?? 0;
  }

  /** Takes in a version of the pod that carries this session's claim. */
  update(latest: ClaimedPod, record: SessionRecord): void {
    if (this.#renewedAt === -Infinity || latest.claim.renewedAt !== this.claim.renewedAt)
      this.#noteRenewal(latest);
    this.see(latest.pod);
    this.claim = latest.claim;
    this.record = record;
    const damage = damageOf(this.pod, this.claim, this.deps.settings.container);
    if (record.state === 'ended')
      this.revoke(damage ?? (record.reason === 'failed' ? 'deleted' : record.reason));
    else if (damage) this.abandon('failed', damage);
    else if (record.state === 'ready' && !this.renewal && !this.isOver) this.#open(record);
  }

  /** Ends the session if it has reached its greatest age. Its timer may be late, so each call checks too. */
  checkAge(): void {
    if (performance.now() >= (this.#expiresAt ?? Infinity)) this.abandon('expired', 'expired');
  }

  /** Stops this replica's timers, and leaves the session to the others. */
  letGo(): void {
    this.finish();
  }

  /** Opens a pod that this replica has set up to the calls of every replica. */
  async publish(expiresAt: number): Promise<void> {
    const { pods, claimWriter, settings, stopped } = this.deps;
    const { idleMs } = this.#shared.settings;
    const sentAt = performance.now();
    const expiresAtMs =
      expiresAt === Infinity ? undefined : Math.round(pods.serverNow() + expiresAt - sentAt);
    const record: ReadyRecord = { key: this.key, id: this.record.id, state: 'ready', idleMs, expiresAtMs };
    const graceMs = graceFor(idleMs, settings.leaseTtlMs);
    const decide: Decision = (own) =>
      readSession(own.claim)?.state === 'starting' && !this.loss
        ? readyPatch(own, record, { graceMs, serverNowMs: pods.serverNow() })
        : undefined;
    this.#expiresAt = expiresAt;
    this.#publishedAt = sentAt;
    await this.#write(() => claimWriter.amend(this.claim, decide, stopped));
  }

  /** Ends the session everywhere, and deletes its pod. Says whether it was this replica's write that ended it. */
  end(reason: EndReason): Promise<boolean> {
    this.revoke(reason === 'failed' ? 'deleted' : reason);
    return (this.#ending ??= this.#write(() => this.#end(this.#endReason ?? reason)).catch(
      (error: unknown) => {
        this.#ending = undefined;
        throw error;
      },
    ));
  }

  /** Tells this replica's calls at once, and ends the session with nobody waiting, so a failure becomes a warning. */
  abandon(reason: EndReason, loss: LeaseLostReason, cause?: unknown): void {
    if (this.isOver) return;
    this.#endReason = reason;
    this.revoke(loss, cause);
    const end = (): void => {
      if (this.record.state !== 'ended' && !this.deps.stopped.aborted) this.end(reason).catch(this.deps.warn);
    };
    if (this.isOwn) end();
    else detached(() => afterUnref(STAND_BACK_MS.least + Math.random() * STAND_BACK_MS.random, end));
  }

  /** Marks the session as expired, unless some replica has renewed it after all. */
  async expire(): Promise<void> {
    const { claimWriter, settings, stopped } = this.deps;
    const { renewedAt } = this.claim;
    const decide: Decision = (own) =>
      own.claim.renewedAt === renewedAt ? endedPatch(own, 'expired', settings.leaseTtlMs) : undefined;
    await this.#write(() => claimWriter.amend(this.claim, decide, stopped));
  }

  #write<T>(write: () => Promise<T>): Promise<T> {
    return detached(() => this.#shared.writes.add(Promise.resolve().then(write)));
  }

  async #end(reason: EndReason): Promise<boolean> {
    const { claimWriter, pods, settings, warn } = this.deps;
    let wasLive = false;
    // A write with no reply may have landed, so finding the mark there on a later try does not show that it is another's.
    const decide: Decision = (own) => {
      if (readSession(own.claim)?.state === 'ended') return undefined;
      wasLive = true;
      return endedPatch(own, reason, settings.leaseTtlMs);
    };
    const hasLanded = await claimWriter.persist(this.claim, decide);
    const isMarked = this.record.state === 'ended' && this.record.reason === reason;
    const deleting = this.#shared.writes.add(claimWriter.delete(this.claim));
    if (isStillOwned(pods.get(this.claim.uid))) await atMost(DEFERRED_DELETE_MS, deleting.catch(warn));
    else await deleting;
    this.isGone = true;
    return hasLanded || (wasLive && isMarked);
  }

  #noteRenewal({ claim, recordedAtMs, silentForMs }: ClaimedPod): void {
    const now = performance.now();
    const leastAgeMs = Math.max(0, this.deps.pods.serverNow() - (recordedAtMs ?? Infinity) - CLOCK_ERROR_MS);
    // The watch brings a renewal as it happens. For one that came in a list, both clock readings may be off.
    this.#renewedAt = now - (silentForMs === undefined ? leastAgeMs : silentForMs + 2 * CLOCK_ERROR_MS);
    this.overdueSince = (silentForMs ?? 0) >= (claim.ttlMs ?? Infinity) ? now : undefined;
  }

  #open({ idleMs, expiresAtMs = Infinity }: ReadyRecord): void {
    const { pods } = this.deps;
    const decide: Decision = (own) => {
      const record = readSession(own.claim);
      if (record?.state !== 'ready' || this.isOver) return undefined;
      return readyPatch(own, record, { graceMs: this.graceMs, serverNowMs: pods.serverNow() });
    };
    const terms = { claim: this.claim, decide, periodMs: idleMs * RENEWAL_SHARE, marginMs: this.graceMs / 2 };
    const renewal = (this.renewal = new Renewal(this.deps, terms, this.#publishedAt));
    this.onEnd(() => renewal.stop());
    this.#expiresAt ??= performance.now() + expiresAtMs - pods.serverNow() + CLOCK_ERROR_MS;
    this.#watchAge();
  }

  #watchAge(): void {
    this.checkAge();
    const leftMs = this.#expiresAt! - performance.now();
    if (leftMs !== Infinity)
      this.onEnd(afterUnref(Math.min(Math.ceil(leftMs), MAX_DELAY_MS), () => this.#watchAge()));
  }
}
