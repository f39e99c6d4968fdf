// Checks that a key keeps its place in its replica's queue while any of its calls waits. The order is read from the
// claims that the replica sends, because conflicts and the network change the order in which they land.
import type { Actor } from '../../simulation/stage.js';
import type { Referee } from './referee.js';

/**
 * How much later than the claim behind it a claim may be sent. One on a standby or overflow pod may have to wait for
 * a renewal of that pod to return.
 */
const SEND_DELAY_MS = { freePod: 10, heldPod: 250 };
/** The pool may pass over a caller who is about to leave, but never one who has this much time left. */
const AMPLE_MS = 15_000;

interface Call {
  readonly actor: Actor;
  readonly key: string;
  readonly madeAt: number;
  readonly timeoutMs: number;
  /** Whether the call may start a session. */
  readonly create: boolean;
  isSettled: boolean;
}

export class QueueChecks {
  /** Whether the replicas have standby or overflow pods. */
  mayHoldPods = false;

  /** The calls of `use()`, in the order in which they were made. */
  readonly #calls: Call[] = [];
  /** The keys that may have a reason to be out of a queue: a claim has been sent for them, or `end()` called. */
  readonly #underWay = new Set<string>();

  constructor(private readonly referee: Referee) {}

  /** Returns the callback for when the call settles. */
  called(actor: Actor, key: string, { timeoutMs, create }: { timeoutMs: number; create: boolean }) {
    const call = { actor, key, timeoutMs, create, madeAt: this.referee.stage.now, isSettled: false };
    this.#calls.push(call);
    return () => void (call.isSettled = true);
  }

  ending(key: string) {
    this.#underWay.add(key);
  }

  claiming(actor: Actor, key: string) {
    if (this.#underWay.has(key)) return;
    this.#underWay.add(key);
    if (actor.oldRelease) return;
    const { referee } = this;
    const own = this.#calls.filter((call) => call.actor === actor);
    const earlier = own
      .slice(
        0,
        own.findIndex((call) => call.key === key),
      )
      .filter(this.#isQueued);
    referee.stage.later(SEND_DELAY_MS[this.mayHoldPods ? 'heldPod' : 'freePod'], () => {
      const passed = earlier.find((call) => this.#isQueued(call) && referee.isCalm(actor, call.madeAt));
      if (!passed) return;
      const what = `${actor.process.name} claimed a pod for ${key}`;
      referee.violate(
        'keeps its place',
        `${what}, though ${passed.key} has waited since ${passed.madeAt} ms.`,
      );
    });
  }

  readonly #isQueued = ({ key, create, isSettled, madeAt, timeoutMs }: Call) =>
    create &&
    !isSettled &&
    !this.#underWay.has(key) &&
    madeAt + timeoutMs - this.referee.stage.now >= AMPLE_MS;
}
