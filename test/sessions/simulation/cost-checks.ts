// Checks what the code under test spends on a key that cannot start, and on a session that expires.
import type { Actor } from '../../simulation/stage.js';
import type { Referee } from './referee.js';

/** A key whose `setUp` keeps failing may use up this many pods in any stretch of this length. */
const FAILURES = { most: 6, withinMs: 2000 };
/** An expiry takes up to three writes. The rest is room for replicas that act before they hear of another's write. */
const MOST_EXPIRY_WRITES = 12;
/** A last save takes three more if it is quick and succeeds, and the same room again. */
const MOST_SAVE_WRITES = 12;

export class CostChecks {
  readonly #failures: { actor: Actor; at: number }[] = [];
  /** The writes that have been sent to each pod whose expiry is being counted. */
  readonly #writes = new Map<string, number>();

  constructor(private readonly referee: Referee) {}

  /** The key whose `setUp` always fails has used up another pod. */
  failed(actor: Actor) {
    const { referee } = this;
    const { now } = referee.stage;
    if (actor.oldRelease) return;
    this.#failures.push({ actor, at: now });
    const since = now - FAILURES.withinMs;
    // A replica backs off only for the failures that it has seen.
    const recent = this.#failures.filter(({ actor, at }) => at > since && referee.isCalm(actor, since));
    if (recent.length > FAILURES.most) {
      referee.violate('backs off', `One key has used up ${recent.length} pods in ${FAILURES.withinMs} ms.`);
    }
  }

  /** From now on nothing is left to do to this pod but to expire its session. */
  awaitExpiry(name: string) {
    this.#writes.set(name, 0);
  }

  writing(actor: Actor, name: string) {
    const before = this.#writes.get(name);
    if (before === undefined || actor.oldRelease) return;
    this.#writes.set(name, before + 1);
    this.referee.stage.count('write for an expiry', name);
    if (before === MOST_EXPIRY_WRITES + (this.referee.saves.isKept(name) ? MOST_SAVE_WRITES : 0)) {
      this.referee.violate('cheap expiry', `The expiry of ${name} takes more than ${before} writes.`);
    }
  }
}
