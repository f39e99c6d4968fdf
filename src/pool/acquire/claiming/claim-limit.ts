// How many claims a client has in flight at once. Each picks from an older view of the pool than the last, so
// conflicts lower the limit, and wins raise it again.
import { afterUnref } from '../../../model/async/time.js';

const LIMIT = { most: 16, fewest: 2, afterWin: +0.25, afterConflict: -2 };
/** A claim that takes this long is held up, by a webhook for example. It stops counting, up to `MAX_SLOW` of them. */
const SLOW_MS = 1000;
const MAX_SLOW = 32;

export class ClaimLimit {
  readonly #onRoom: () => void;
  #limit = LIMIT.most;
  #inFlight = 0;
  #slow = 0;

  /** `onRoom` runs when a claim that is still in flight stops counting. */
  constructor(onRoom: () => void) {
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    return this.#inFlight - Math.min(this.#slow, MAX_SLOW) < this.#limit;
  }

  /** Counts a claim, and returns the callback for its end. */
  enter(): () => void {
    let isSlow = false;
    this.#inFlight++;
    const cancel = afterUnref(SLOW_MS, () => {
      isSlow = true;
      this.#slow++;
      this.#onRoom();
    });
    return () => {
      cancel();
      this.#inFlight--;
      if (isSlow) this.#slow--;
    };
  }

  adapt(hasWon: boolean): void {
    const { most, fewest, afterWin, afterConflict } = LIMIT;
    this.#limit = Math.max(fewest, Math.min(most, this.#limit + (hasWon ? afterWin : afterConflict)));
  }
}
