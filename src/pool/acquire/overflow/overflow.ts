// Cold starts for the callers that no Ready or booting pod will serve. An overflow pod is for no caller in particular:
// the dispatcher takes it like a standby pod once it is Ready, and it is deleted if fewer callers wait than there are pods.
import { randomUUID } from 'node:crypto';
import { afterUnref } from '../../../model/async/time.js';
import { messageOf } from '../../../model/errors.js';
import { isWarm } from '../../../model/pod-health.js';
import type { Pod } from '../../../model/pod.js';
import { isClaimed, type ClaimedPod } from '../../cache/cached-pod.js';
import type { PodCache, PodChange } from '../../cache/pod-cache.js';
import type { Reflector } from '../../cache/reflector.js';
import type { LeaseRegistry } from '../../lease/lease-registry.js';
import type { LeaseState } from '../../lease/lease-state.js';
import type { PendingTasks } from '../../runtime/pending-tasks.js';
import { describeHoldup } from '../diagnosis/holdups.js';
import { CircuitBreaker } from './circuit-breaker.js';
import type { PodCreator } from './pod-creator.js';

/** Leaves half of the connections for claims and renewals. */
const CREATES_AT_ONCE = 32;
/** Stands in for the boot time until one has been measured. */
const ASSUMED_BOOT_MS = 60_000;
/** A pod is stuck after this many mean boots plus the grace, which allows for a node that has to pull the image. */
const STUCK_AFTER = { boots: 3, graceMs: 30_000 };

/** A pod that no caller has yet. */
interface Spare {
  readonly held: LeaseState;
  /** It was created to see whether a stall is over. */
  readonly isTrial: boolean;
  /** Something keeps it from becoming Ready, so no caller should count on it. */
  isStuck: boolean;
}

interface Deps {
  readonly maxStarting: number;
  readonly cache: PodCache;
  readonly reflector: Pick<Reflector, 'connected'>;
  readonly creator: PodCreator;
  readonly leases: LeaseRegistry;
  readonly boots: { readonly meanMs: number | undefined; isStalled(pod: Pod): boolean };
  /** When another client last claimed a pod. */
  readonly lastRivalAt: () => number;
  readonly tasks: PendingTasks;
  readonly warn: (problem: unknown) => void;
  readonly closing: AbortSignal;
  /** Runs when there may be a pod to take, or room to create one. */
  readonly onChange: () => void;
}

export class Overflow {
  served = 0;

  readonly #deps: Deps;
  readonly #breaker: CircuitBreaker;
  /** Each token begins with this, so that the client knows its own pod however late the create lands. */
  readonly #tokenPrefix = randomUUID().slice(0, 24);
  /** The creates whose pods have not been seen yet, by token. */
  readonly #creating = new Map<string, { readonly sentAt: number; readonly isTrial: boolean }>();
  /** By uid, the oldest first. */
  readonly #spares = new Map<string, Spare>();
  #created = 0;
  #waiting = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#breaker = new CircuitBreaker(deps.warn, deps.onChange);
    deps.cache.onChange((change) => this.#observe(change));
  }

  /** Why no pods are being created, if that is so. */
  get stall(): string | undefined {
    return this.#breaker.reason;
  }

  /** How many pods `take` can give. */
  get available(): number {
    return [...this.#spares.values()].filter(({ held }) => held.isFit).length;
  }

  stats(): { starting: number; created: number; served: number } {
    return { starting: this.#starting, created: this.#created, served: this.served };
  }

  /** Whether a caller with this timeout has a chance of seeing a new pod boot. */
  canServeWithin(timeoutMs: number): boolean {
    return timeoutMs >= Math.max(1, (this.#deps.boots.meanMs ?? 0) / 2);
  }

  /** A Ready pod. The caller has to amend its claim before it hands it out. */
  take(): LeaseState | undefined {
    for (const [uid, { held }] of this.#spares) if (held.isFit && this.#spares.delete(uid)) return held;
    return undefined;
  }

  /** `waiting` callers may have an overflow pod. `unserved` callers, of all, have no Ready pod in the pool or in standby. */
  adjust({ waiting, unserved }: { waiting: number; unserved: number }): void {
    const { maxStarting, reflector, tasks, closing } = this.#deps;
    this.#waiting = waiting;
    this.#deleteSurplus();
    if (unserved <= 0 || this.#breaker.isPaused || !reflector.connected || closing.aborted) return;

    const stuck = [...this.#spares.values()].filter(({ isStuck }) => isStuck);
    const sound = [
      ...this.#creating.values(),
      ...[...this.#spares.values()].filter(({ isStuck }) => !isStuck),
    ];
    const isTrial = this.stall !== undefined;
    if (isTrial && sound.some((each) => each.isTrial)) return;
    const missing = Math.min(waiting, unserved - this.#comingFromPool(), maxStarting) - sound.length;
    for (
      let count = Math.min(missing, isTrial ? 1 : CREATES_AT_ONCE - this.#creating.size);
      count > 0;
      count--
    ) {
      // A new pod replaces a stuck one, which may be from a template that has been mended since.
      const replaced = stuck.pop();
      if (replaced) this.#delete(replaced);
      void tasks.add(this.#create(isTrial));
    }
  }

  close(): void {
    this.#breaker.close();
    this.#waiting = 0;
    this.#deleteSurplus();
  }

  get #starting(): number {
    return this.#creating.size + this.#spares.size;
  }

  /** The pool's booting pods that this client can count on. With rivals it can count on none, since they may win all. */
  #comingFromPool(): number {
    const { cache, boots, lastRivalAt } = this.#deps;
    if (performance.now() - lastRivalAt() < (boots.meanMs ?? ASSUMED_BOOT_MS) + 1000) return 0;
    return [...cache.inState('starting')].filter(({ pod }) => !boots.isStalled(pod)).length;
  }

  /** Stuck pods go first, and then the youngest. */
  #deleteSurplus(): void {
    if (this.#spares.size <= this.#waiting) return;
    const rank = ({ held, isStuck }: Spare): number => (isStuck ? 2 : isWarm(held.pod) ? 0 : 1);
    const ranked = [...this.#spares.values()].sort((a, b) => rank(a) - rank(b));
    ranked.slice(this.#waiting).forEach((spare) => this.#delete(spare));
  }

  #delete({ held }: Spare): void {
    this.#spares.delete(held.claim.uid);
    held.discardInBackground();
  }

  async #create(isTrial: boolean): Promise<void> {
    const { creator, closing, onChange } = this.#deps;
    const token = this.#tokenPrefix + randomUUID().slice(24);
    this.#creating.set(token, { sentAt: performance.now(), isTrial });
    const isWanted = (): boolean => {
      if (this.#starting > this.#waiting || this.#breaker.isPaused) this.#creating.delete(token);
      return this.#creating.has(token);
    };
    try {
      await creator.create(token, isWanted);
    } catch (error) {
      if (!closing.aborted) this.#breaker.fail('create', messageOf(error), error);
    } finally {
      this.#creating.delete(token);
      onChange();
    }
  }

  #observe({ uid, before, after }: PodChange): void {
    if (!before && isClaimed(after) && after.claim.token.startsWith(this.#tokenPrefix)) this.#adopt(after);
    const spare = this.#spares.get(uid);
    if (!spare) return;
    const { held } = spare;
    if (held.ending) {
      this.#spares.delete(uid);
      this.#breaker.fail('boot', messageOf(held.lost.signal.reason));
    } else if (isWarm(held.pod)) {
      if (spare.isTrial || spare.isStuck) this.#breaker.pass('boot');
      spare.isStuck = false;
    } else {
      const [, holdup] = describeHoldup(held.pod) ?? [];
      if (holdup) this.#markStuck(spare, holdup);
    }
  }

  #adopt(pod: ClaimedPod): void {
    const { leases, boots, closing, onChange } = this.#deps;
    const { uid, token } = pod.claim;
    const { sentAt = performance.now(), isTrial = false } = this.#creating.get(token) ?? {};
    const spare = { held: leases.add(pod, { sentAt }), isTrial, isStuck: false };
    this.#creating.delete(token);
    this.#spares.set(uid, spare);
    this.#created++;
    if (isTrial) this.#breaker.pass('create');
    if (closing.aborted) return this.#deleteSurplus();

    const limitMs = STUCK_AFTER.boots * (boots.meanMs ?? ASSUMED_BOOT_MS) + STUCK_AFTER.graceMs;
    const cancel = afterUnref(limitMs, () => {
      if (!this.#spares.has(uid) || isWarm(spare.held.pod)) return;
      const seconds = Math.round(limitMs / 1000);
      this.#markStuck(
        spare,
        `pod ${pod.pod.metadata.name} is not Ready after ${seconds} s. Check its readiness probe.`,
      );
      onChange();
    });
    void spare.held.ended.then(cancel);
  }

  #markStuck(spare: Spare, why: string): void {
    if (!spare.isStuck) this.#breaker.fail('boot', why);
    spare.isStuck = true;
  }
}
