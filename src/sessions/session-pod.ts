// This replica's hold on one pod that is claimed for a session. Every replica has one: each writes under the token that
// the claim was made with, and each write is guarded by the pod's version. A pod that goes on to its last save gets a
// new hold for that, because the one that its calls shared has ended.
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
import type { SessionEndReason } from './events.js';
import { CLOCK_ERROR_MS, endedPatch, graceFor, readyPatch, savingPatch } from './patches.js';
import {
  ageLimitOf,
  isLastSaveReason,
  lossIn,
  openForMs,
  readSession,
  termOf,
  type EndReason,
  type LastSaveReason,
  type ReadyRecord,
  type SessionRecord,
} from './record.js';
import type { Shared } from './shared.js';

/** A delete that has to wait for the ReplicaSet can take over a minute. The pod's key is free again after this long. */
const DEFERRED_DELETE_MS = 1000;
/** Every replica sees a session's end coming, and one write is enough. So all but the one that started it wait this long. */
const STAND_BACK_MS = { least: 50, random: 700 };

/** The ends that a replica decides on. With `failed`, the hold's loss says what is wrong with the pod. */
type Ending = Exclude<EndReason, 'saved' | 'discarded'>;

export type Sighting = Pick<SessionPod, 'firstVersion' | 'absentAt'>;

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
  /** Whether use at this time needs a renewal for the sake of the saves. */
  mustRecord?: (usedAt: number) => boolean;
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
  #endReason?: Ending;
  #ending?: Promise<boolean>;

  constructor(shared: Shared, { pod, claim }: ClaimedPod, record: SessionRecord, seen: Sighting) {
    super(shared.pool, pod);
    this.#shared = shared;
    this.key = record.key;
    this.firstVersion = seen.firstVersion;
    this.absentAt = seen.absentAt;
    this.claim = claim;
    this.record = record;
  }

  get podLoss(): LeaseLostError | undefined {
    return this.loss;
  }

  /** What every event says of the session. */
  get names(): { key: string; pod: string } {
    return { key: this.key, pod: this.pod.metadata.name };
  }

  get description(): string {
    const { namespace, name } = this.pod.metadata;
    return `session ${JSON.stringify(this.key)} on pod ${namespace}/${name}`;
  }

  get renewedAt(): number {
    return Math.max(this.#renewedAt, this.renewal?.renewedAt ?? -Infinity);
  }

  /** Whether the session was renewed too recently for a reaper to have deleted its pod unseen. */
  get isRecentlyRenewed(): boolean {
    return performance.now() - this.renewedAt < openForMs(this.claim);
  }

  get graceMs(): number {
    return termOf(this.claim).graceMs;
  }

  /** Takes in a version of the pod that carries this session's claim. */
  update(latest: ClaimedPod, record: SessionRecord): void {
    if (this.#renewedAt === -Infinity || latest.claim.renewedAt !== this.claim.renewedAt)
      this.#noteRenewal(latest);
    this.see(latest.pod);
    this.claim = latest.claim;
    this.record = record;
    const damage = damageOf(this.pod, this.claim, this.deps.settings.container);
    // A pod's volumes outlast a restart, so its last save goes on.
    const isDamaged = damage && !(damage === 'restarted' && record.state === 'saving');
    if (record.state === 'ended') this.revoke(damage ?? lossIn(record) ?? 'deleted');
    else if (isDamaged) this.abandon('failed', damage);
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
    const { idleMs, saveTimeoutMs } = this.#shared.settings;
    const save = this.#shared.settings.save && { timeoutMs: saveTimeoutMs };
    const sentAt = performance.now();
    const keptForMs = expiresAt - sentAt + (save?.timeoutMs ?? 0);
    const expiresAtMs = keptForMs === Infinity ? undefined : Math.round(pods.serverNow() + keptForMs);
    const record: ReadyRecord = {
      key: this.key,
      id: this.record.id,
      state: 'ready',
      idleMs,
      expiresAtMs,
      save,
    };
    const graceMs = graceFor(idleMs, settings.leaseTtlMs);
    const decide: Decision = (own) =>
      readSession(own.claim)?.state === 'starting' && !this.loss
        ? readyPatch(own, record, { graceMs, serverNowMs: pods.serverNow() })
        : undefined;
    this.#expiresAt = expiresAt;
    this.#publishedAt = sentAt;
    await this.#write(() => claimWriter.amend(this.claim, decide, stopped));
  }

  /**
   * Ends the session everywhere, and deletes its pod unless a last save comes first. With `discard` that save is called
   * off at once. Says whether it was this replica's write that ended the session.
   */
  end(reason: Ending, discard = false): Promise<boolean> {
    const first = (this.#endReason ??= reason);
    this.revoke(reason === 'failed' ? 'deleted' : reason);
    return (this.#ending ??= this.#write(() => this.#end(first, discard)).catch((error: unknown) => {
      this.#ending = undefined;
      throw error;
    }));
  }

  /** Tells this replica's calls at once, and ends the session with nobody waiting, so a failure becomes a warning. */
  abandon(reason: Ending, loss: LeaseLostReason, cause?: unknown): void {
    if (this.isOver) return;
    this.#endReason = reason;
    this.revoke(loss, cause);
    const end = (): void => {
      if (this.record.state !== 'ended' && !this.deps.stopped.aborted) this.end(reason).catch(this.deps.warn);
    };
    if (this.isOwn) end();
    else detached(() => afterUnref(STAND_BACK_MS.least + Math.random() * STAND_BACK_MS.random, end));
  }

  /** Ends the session for idleness, unless some replica has renewed it after all. */
  async expire(): Promise<void> {
    const { claimWriter, settings, stopped } = this.deps;
    const { renewedAt } = this.claim;
    const { save } = this.record;
    const decide: Decision = (own) => {
      if (own.claim.renewedAt !== renewedAt) return undefined;
      return save ? savingPatch(own, { reason: 'idle' }) : endedPatch(own, 'expired', settings.leaseTtlMs);
    };
    if ((await this.#write(() => claimWriter.amend(this.claim, decide, stopped))) && !save)
      this.announceEnd('idle');
  }

  announceEnd(reason: SessionEndReason, saved = false): void {
    this.#shared.events.emit('end', { ...this.names, reason, saved });
  }

  #write<T>(write: () => Promise<T>): Promise<T> {
    return detached(() => this.#shared.writes.add(Promise.resolve().then(write)));
  }

  async #end(reason: Ending, discard: boolean): Promise<boolean> {
    const { claimWriter, pods, settings, warn } = this.deps;
    const why = (reason === 'failed' ? this.loss?.reason : reason) as SessionEndReason | 'deleted';
    // A write with no reply may have landed, so finding the mark there on a later try does not show that it is another's.
    let from: SessionRecord | undefined;
    const isSaveDue = (): boolean =>
      from?.state === 'ready' && from.save !== undefined && isLastSaveReason(why);
    const decide: Decision = (own) => {
      const record = readSession(own.claim);
      if (record?.state === 'ended' || (record?.state === 'saving' && this.record.state !== 'saving'))
        return undefined;
      from = record;
      if (!isSaveDue()) return endedPatch(own, reason, settings.leaseTtlMs);
      return savingPatch(own, { reason: why as LastSaveReason, discard: discard || undefined });
    };
    const hasLanded = await claimWriter.persist(this.claim, decide);
    const latest = readSession(claimWriter.own(this.claim)?.claim) ?? this.record;
    const isMarked = (latest.save?.reason ?? (latest.state === 'ended' && latest.reason)) === reason;
    const wasOwnWrite = hasLanded || (from !== undefined && isMarked);
    if (latest.state === 'saving' || (hasLanded && isSaveDue())) return wasOwnWrite;
    if (hasLanded && from && from.state !== 'starting')
      this.announceEnd(from.save?.reason ?? (why === 'deleted' ? 'failed' : why));

    const deleting = this.#shared.writes.add(claimWriter.delete(this.claim));
    if (isStillOwned(pods.get(this.claim.uid))) await atMost(DEFERRED_DELETE_MS, deleting.catch(warn));
    else await deleting;
    this.isGone = true;
    return wasOwnWrite;
  }

  #noteRenewal({ claim, recordedAtMs, silentForMs }: ClaimedPod): void {
    const now = performance.now();
    const leastAgeMs = Math.max(0, this.deps.pods.serverNow() - (recordedAtMs ?? Infinity) - CLOCK_ERROR_MS);
    // The watch brings a renewal as it happens. For one that came in a list, both clock readings may be off.
    this.#renewedAt = now - (silentForMs === undefined ? leastAgeMs : silentForMs + 2 * CLOCK_ERROR_MS);
    this.overdueSince = (silentForMs ?? 0) >= termOf(claim).ttlMs ? now : undefined;
  }

  #open(opened: ReadyRecord): void {
    const { pods } = this.deps;
    const decide: Decision = (own) => {
      const record = readSession(own.claim);
      if (record?.state !== 'ready' || this.isOver) return undefined;
      return readyPatch(own, record, { graceMs: this.graceMs, serverNowMs: pods.serverNow() });
    };
    const mustRecord = (usedAt: number): boolean => Boolean(this.mustRecord?.(usedAt));
    const times = { periodMs: opened.idleMs * RENEWAL_SHARE, marginMs: this.graceMs / 2 };
    const terms = { claim: this.claim, decide, mustRecord, ...times };
    const renewal = (this.renewal = new Renewal(this.deps, terms, this.#publishedAt));
    this.onEnd(() => renewal.stop());
    this.#expiresAt ??= performance.now() + ageLimitOf(opened) - pods.serverNow() + CLOCK_ERROR_MS;
    this.#watchAge();
  }

  #watchAge(): void {
    this.checkAge();
    const leftMs = this.#expiresAt! - performance.now();
    if (leftMs !== Infinity)
      this.onEnd(afterUnref(Math.min(Math.ceil(leftMs), MAX_DELAY_MS), () => this.#watchAge()));
  }
}
