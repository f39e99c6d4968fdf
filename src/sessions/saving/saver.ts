// Decides when this replica saves one pod, and makes each try. Every replica has one for each pod that is to be saved,
// and all that they know of each other is in the pod's record. So any of them carries on where another has stopped.
import { afterUnref } from '../../model/async/time.js';
import { messageOf } from '../../model/errors.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import { isWorkerDown } from '../../model/pod-health.js';
import type { Decision } from '../../pool/internal/for-sessions.js';
import { backoffMs } from '../../pool/runtime/retry.js';
import { endedPatch, savePatch } from '../patches.js';
import type { SaveRecord } from '../record.js';
import type { SessionPod } from '../session-pod.js';
import type { Shared } from '../shared.js';
import { SaveHold, type SaveResult } from './save-hold.js';
import { TAKE_OVER_AFTER, Turn } from './turn.js';

/** No pause here is longer than this share of `saveTimeoutMs`, and a save keeps its slot for no longer. */
const MAX_SHARE = 1 / 10;
/** The last save waits this long, so that every replica has heard of the end and has stopped its calls' commands. */
const SETTLE_MS = 250;
/** One replica's try is enough, so each is late by a random time of up to this, unless a caller is waiting. */
const STAND_BACK_MS = 500;
const BACKOFF = { firstMs: 500, maxMs: 5000 };
/** A failed save keeps its slot for this long, so that a store that is down costs few writes to the API server. */
const FAILED_SLOT_MS = 1000;
/** A call that ended this shortly before another replica's save was seen may have ended after the save began. */
const WATCH_LAG_MS = 1000;

/** Its times are those of `performance.now()`. */
export class Saver {
  /** Why this replica's latest try failed, if none has succeeded since. */
  failure?: unknown;

  readonly #shared: Shared;
  readonly #pod: SessionPod;
  readonly #seenAt = performance.now();
  readonly #chance = Math.random();
  #save: SaveRecord;
  /** When the record's turn was last seen to change, or to go. */
  #turnSeenAt = this.#seenAt;
  /** Since when the session has had use that no save covers. */
  #unsavedSince = Infinity;
  /** Since when the record has shown all use to be covered by a save, finished or not. */
  #coveredSince = Infinity;
  #failures = 0;
  #retryAt = -Infinity;
  #isAwaited = false;
  #isRunning = false;
  #hold?: SaveHold;
  #cancelTimer?: () => void;

  constructor(shared: Shared, pod: SessionPod, save: SaveRecord) {
    this.#shared = shared;
    this.#pod = pod;
    this.#save = save;
    // Only a renewal tells the replicas that there has been use since the latest save began.
    pod.mustRecord = (usedAt) => usedAt >= this.#coveredSince - WATCH_LAG_MS;
    pod.onEnd(() => this.#review());
  }

  /** Takes in the pod's latest record. */
  update(save: SaveRecord): void {
    const [now, before, { renewedAt }] = [performance.now(), this.#save, this.#pod.claim];
    this.#save = save;
    if (save.turn?.id !== before.turn?.id || save.turn?.beat !== before.turn?.beat) this.#turnSeenAt = now;
    if (save.covers !== before.covers)
      [this.#unsavedSince, this.#failures, this.failure] = [Infinity, 0, undefined];
    if (save.covers !== renewedAt) this.#unsavedSince = Math.min(this.#unsavedSince, this.#pod.renewedAt);
    const isCovered = renewedAt === save.covers || renewedAt === save.turn?.covers;
    this.#coveredSince = isCovered ? Math.min(this.#coveredSince, now) : Infinity;
    this.#pod.renewal?.check();
    if (save.discard) this.#hold?.revoke('ended');
    this.#review();
  }

  /** Calls off the last save. */
  async discard(signal: AbortSignal): Promise<void> {
    const decide: Decision = (own) =>
      this.#pod.isOver || this.#save.discard ? undefined : savePatch(own, { discard: true });
    await this.#shared.pool.claimWriter.amend(this.#pod.claim, decide, signal);
  }

  /** A caller is waiting for the last save. */
  hurry(): void {
    this.#isAwaited = true;
    this.#review();
  }

  get #isLast(): boolean {
    return this.#save.reason !== undefined;
  }

  get #dueAt(): number {
    const { pool, settings, closing, closed } = this.#shared;
    const { turn, discard } = this.#save;
    if (this.#pod.isOver || (this.#isAwaited ? closed : closing).aborted) return Infinity;
    const canSave = settings.save && !isWorkerDown(this.#pod.pod, pool.settings.container);
    if (!canSave && !discard) return Infinity;
    const lastAt = discard ? 0 : this.#seenAt + this.#capped(SETTLE_MS);
    const wantedAt = this.#isLast ? lastAt : this.#unsavedSince + settings.saveEveryMs;
    const freeAt = this.#turnSeenAt + (turn?.ttlMs ?? 0) * TAKE_OVER_AFTER;
    const standBackMs = this.#isAwaited ? 0 : this.#capped(STAND_BACK_MS) * this.#chance;
    return Math.max(wantedAt, freeAt, this.#retryAt) + standBackMs;
  }

  readonly #isDue = (): boolean => this.#dueAt <= performance.now();

  #capped(delayMs: number): number {
    return Math.min(delayMs, this.#save.timeoutMs * MAX_SHARE);
  }

  #review(): void {
    const { slots } = this.#shared;
    const waitMs = this.#isRunning ? Infinity : this.#dueAt - performance.now();
    this.#cancelTimer?.();
    if (waitMs <= 0) {
      return slots.request(this.#start, this.#isAwaited ? 'awaited' : this.#isLast ? 'last' : 'periodic');
    }
    slots.withdraw(this.#start);
    if (waitMs !== Infinity)
      this.#cancelTimer = afterUnref(Math.min(Math.ceil(waitMs), MAX_DELAY_MS), () => this.#review());
  }

  /** Resolves when the slot is free. A save that hangs gives it up early, so that one user's pod holds up no other. */
  readonly #start = (): Promise<void> =>
    new Promise((free) => {
      this.#isRunning = true;
      const cancel = afterUnref(this.#capped(Infinity), free);
      const trying = this.#try().catch((error: unknown) => this.#noteFailure({ outcome: 'failed', error }));
      void this.#shared.busy.add(trying).then(() => {
        cancel();
        if (this.#retryAt > performance.now()) afterUnref(this.#capped(FAILED_SLOT_MS), free);
        else free();
        this.#isRunning = false;
        this.#review();
      });
    });

  async #try(): Promise<void> {
    const { claimWriter, settings, stopped } = this.#shared.pool;
    if (this.#save.discard) {
      return this.#conclude(
        (own) => (this.#isDue() ? endedPatch(own, 'discarded', settings.leaseTtlMs) : undefined),
        false,
      );
    }
    const turn = new Turn(this.#shared, this.#pod, this.#save);
    let isSaved = false;
    try {
      if (await turn.take(() => this.#isDue() && !this.#save.discard)) isSaved = await this.#run(turn);
    } finally {
      // The turn is given back after a failed write too, because one that got no reply may have landed.
      turn.stop();
      const release = turn.ifHeld((own, { covers }) =>
        savePatch(own, { turn: undefined, ...(isSaved && { covers }) }),
      );
      if (isSaved && this.#isLast)
        await this.#conclude(
          turn.ifHeld((own) => endedPatch(own, 'saved', settings.leaseTtlMs)),
          true,
        );
      else await claimWriter.amend(this.#pod.claim, release, stopped);
    }
  }

  /** Marks the last save as over, and has the pod deleted. */
  async #conclude(mark: Decision, isSaved: boolean): Promise<void> {
    const { claimWriter, stopped, warn } = this.#shared.pool;
    const pod = this.#pod;
    if (await claimWriter.amend(pod.claim, mark, stopped)) pod.announceEnd(this.#save.reason!, isSaved);
    if (pod.record.state === 'ended') pod.end('failed').catch(warn);
  }

  /** Runs the user's function, reports how that went, and says whether it succeeded. */
  async #run(turn: Turn): Promise<boolean> {
    const { pool, settings, events } = this.#shared;
    const [startedAt, last] = [performance.now(), this.#isLast];
    const hold = (this.#hold = new SaveHold(this.#shared, this.#pod));
    if (this.#save.discard) hold.revoke('ended');
    const result = await hold.save(settings.save!, turn, this.#save.timeoutMs);
    const durationMs = performance.now() - startedAt;
    this.#hold = undefined;
    if (result.isLeftBehind) {
      pool.warn(
        `A save of ${this.#pod.description} is still running ${turn.ttlMs} ms after it was told to stop, so it may ` +
          'overwrite a later one. Make `save` obey `session.signal`.',
      );
    }
    pool.saves.notify({ outcome: result.outcome, last, durationMs });
    if (result.outcome === 'saved') events.emit('save', { ...this.#pod.names, durationMs, last });
    else this.#noteFailure(result);
    return result.outcome === 'saved';
  }

  #noteFailure({ outcome, error }: SaveResult): void {
    if (outcome === 'stopped') return;
    const maxMs = this.#isLast ? this.#capped(BACKOFF.maxMs) : this.#shared.settings.saveEveryMs;
    this.#retryAt = performance.now() + backoffMs({ ...BACKOFF, maxMs }, ++this.#failures, error);
    this.failure = error;
    if (this.#failures > 1) return;
    const what = `${this.#isLast ? 'The last' : 'A'} save of ${this.#pod.description}`;
    this.#shared.pool.warn(
      new Error(`${what} failed, and is tried again: ${messageOf(error)}`, { cause: error }),
    );
  }
}
