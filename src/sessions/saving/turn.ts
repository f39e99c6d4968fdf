// One replica's right to run one save, kept in the pod's record. Its holder counts it as lost one TTL after it sent the
// last write that landed, and the others wait longer than that from when they saw the write. So only the rates of the
// clocks have to agree. A frozen holder learns of the loss when it wakes.
import { randomUUID } from 'node:crypto';
import { afterUnref } from '../../model/async/time.js';
import { Renewal, RENEWAL_SHARE, type ClaimedPod, type Decision } from '../../pool/internal/for-sessions.js';
import { savePatch } from '../patches.js';
import { readSession, type SaveRecord, type TurnRecord } from '../record.js';
import type { SessionPod } from '../session-pod.js';
import type { Shared } from '../shared.js';

/** A dead holder delays the next try by a turn, so a turn is short enough for several to fit in `saveTimeoutMs`. */
const TTL = { share: 1 / 4, leastMs: 2000, mostMs: 10_000 };
/** How many TTLs a turn has to stand still before another replica takes it. The excess is its holder's time to stop. */
export const TAKE_OVER_AFTER = 5 / 4;

export class Turn {
  readonly ttlMs: number;
  /** Aborts when another replica may be about to take the turn. */
  readonly lapsed = new AbortController();

  readonly #shared: Shared;
  readonly #pod: SessionPod;
  readonly #id = randomUUID();
  #renewal?: Renewal;
  #cancelTimer?: () => void;

  constructor(shared: Shared, pod: SessionPod, { timeoutMs }: SaveRecord) {
    this.#shared = shared;
    this.#pod = pod;
    const wantedMs = Math.min(Math.max(timeoutMs * TTL.share, TTL.leastMs), TTL.mostMs);
    this.ttlMs = Math.ceil(Math.min(wantedMs, shared.pool.settings.leaseTtlMs));
  }

  /** Makes one try, for as long as `isDue` holds, and says whether it got the turn. It then keeps renewing the turn. */
  async take(isDue: () => boolean): Promise<boolean> {
    const { pool } = this.#shared;
    const [{ claim }, { ttlMs }, sentAt] = [this.#pod, this, performance.now()];
    const begin: Decision = (own) => {
      const turn = { id: this.#id, beat: 1, ttlMs, covers: own.claim.renewedAt };
      return isDue() ? savePatch(own, { turn }) : undefined;
    };
    if (!(await pool.claimWriter.write(claim, begin, pool.stopped))) return false;

    const decide = this.ifHeld((own, turn) => savePatch(own, { turn: { ...turn, beat: turn.beat + 1 } }));
    const periodMs = ttlMs * RENEWAL_SHARE;
    this.#renewal = new Renewal(pool, { claim, decide, periodMs, marginMs: ttlMs - periodMs }, sentAt);
    this.#renewal.begin();
    this.#watch();
    return true;
  }

  /** A decision that writes only while the record names this turn. */
  ifHeld(decide: (own: ClaimedPod, turn: TurnRecord) => ReturnType<Decision>): Decision {
    return (own) => {
      const record = readSession(own.claim);
      const turn = record?.state === 'ended' ? undefined : record?.save?.turn;
      return turn?.id === this.#id ? decide(own, turn) : undefined;
    };
  }

  /** Stops renewing the turn. It stays in the record until it is removed or taken over. */
  stop(): void {
    this.#renewal?.stop();
    this.#cancelTimer?.();
  }

  #watch(): void {
    const leftMs = this.#renewal!.renewedAt + this.ttlMs - performance.now();
    if (leftMs > 0) this.#cancelTimer = afterUnref(Math.ceil(leftMs), () => this.#watch());
    else this.lapsed.abort();
  }
}
