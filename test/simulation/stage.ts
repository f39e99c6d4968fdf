// What every part of one run shares.
import { InMemoryPodOps } from '../../src/testing/index.js';
import type { Version } from '../compat/release.js';
import type { Machine } from './machine.js';
import { Random } from './random.js';
import { Scheduler, type Process } from './scheduler.js';

export const NAMESPACE = 'workers';
export const LABELS = { app: 'worker' };
/** The pool that a router falls back on. */
export const SPARE_LABELS = { app: 'spare' };
export const KEYS = ['order-1', 'order-2'];
export const OWNERS = ['owner-1', 'owner-2'];
/** Jobs and faults begin within this time. */
export const CHAOS_MS = 20_000;
export const LEASE_TTLS_MS = [6000, 9000];

/** The five guarantees come first. docs/internals/testing.md says what each of the others means. */
export type Rule =
  | 'exclusive'
  | 'warm'
  | 'no leak'
  | 'told'
  | 'contained'
  | 'not gone'
  | 'not reaped'
  | 'no own loss'
  | 'no waste'
  | 'refills'
  | 'released image'
  | 'outlives a node'
  | 'one boot'
  | 'lets it boot'
  | 'shrugs off an eviction'
  | 'well-behaved';

export interface Violation {
  readonly rule: Rule;
  readonly atMs: number;
  readonly message: string;
}

/** The sender of requests: one client, from its start to its close or crash. */
export interface Actor {
  readonly process: Process;
  readonly machine: Machine;
  /** It only calls `reap()`, so it cannot know of an earlier outage. */
  readonly isCronJob: boolean;
  /** The release that it runs beside the code under test, if any. It is not blamed for that release's known faults. */
  readonly oldRelease?: Version | undefined;
}

export interface RunOptions {
  /** The release to run as the code under test. Default: today's source. */
  readonly release?: Version | undefined;
  /** Receives a line for each thing that happens. */
  readonly trace?: ((line: string) => void) | undefined;
}

export class Stage {
  readonly scheduler = new Scheduler();
  readonly fake = new InMemoryPodOps();
  readonly random: Random;
  /** How often each thing has happened, to show that a run did not pass by doing nothing. */
  readonly counts: Record<string, number> = {};
  /** The end of the last outage of the API server. */
  outageUntil = -Infinity;
  violation?: Violation;

  constructor(
    seed: number,
    readonly options: RunOptions,
  ) {
    this.random = new Random(seed);
  }

  get now() {
    return this.scheduler.now;
  }

  log(text: string) {
    this.options.trace?.(`${String(this.now).padStart(6)} ${this.scheduler.current.name.padEnd(6)} ${text}`);
  }

  count(what: string, detail = '') {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
    this.log(`${what} ${detail}`);
  }

  /** Records a broken rule. The first violation ends the run. */
  violate(rule: Rule, message: string) {
    this.log(`VIOLATION ${rule}: ${message}`);
    this.violation ??= { rule, atMs: this.now, message };
  }

  /** Runs an action after a delay, in the process that never pauses or crashes. */
  later(delayMs: number, action: () => void) {
    this.scheduler.after(delayMs, this.scheduler.world, action);
  }
}
