import type { InMemoryPodOps } from '../../src/testing/index.js';

/** Where a client runs, and its successors after it: one way to the cluster, and what is wrong with that. */
export class Machine {
  /** Until then about half of the requests go wrong, each in its own way. */
  lossyUntil = 0;
  /** Until then requests vanish, and their callers wait for a timeout. */
  mutedUntil = 0;
  /** The end of the last trouble of its own that could keep it from renewing. A fault of the watch is none. */
  cutOffUntil = -Infinity;
  /** The end of the last trouble of any kind. */
  troubledUntil = 0;

  constructor(
    readonly name: string,
    readonly connection: InMemoryPodOps,
  ) {}

  trouble(until: number) {
    this.troubledUntil = Math.max(this.troubledUntil, until);
  }

  cutOff(until: number) {
    this.cutOffUntil = Math.max(this.cutOffUntil, until);
    this.trouble(until);
  }
}
