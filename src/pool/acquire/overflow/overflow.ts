// Cold starts for the callers that no Ready or booting pod will serve. An overflow pod is for no caller in particular:
// it is a spare once it is Ready, and it is deleted if fewer callers wait than there are pods.
import { randomUUID } from 'node:crypto';
import { afterUnref, onAbort } from '../../../model/async/time.js';
import { messageOf } from '../../../model/errors.js';
import { isWarm } from '../../../model/pod-health.js';
import { isUnderWay, type Outlook } from '../../../model/pod-outlook.js';
import type { Pod } from '../../../model/pod.js';
import { isClaimed, type ClaimedPod } from '../../cache/cached-pod.js';
import type { LeaseLayer } from '../../lease/layer.js';
import type { LeaseState } from '../../lease/lease-state.js';
import type { Contention } from '../claiming/contention.js';
import { describeOutlook } from '../diagnosis/holdups.js';
import type { Demand, SpareSource } from '../spare-source.js';
import type { Waiter, Waiters } from '../waiters.js';
import { CircuitBreaker } from './circuit-breaker.js';
import { PodCreator } from './pod-creator.js';

/** Leaves half of the connections for claims and renewals. */
const CREATES_AT_ONCE = 32;
/** Until a boot has been measured, a rival is remembered for this long. */
const RIVAL_MEMORY_MS = 60_000;
/** The pods that are kept first come first. */
const STAGES = ['ready', 'booting', 'awaiting a node', 'late', 'stuck'] as const;

/** A pod that no caller has yet. */
interface Spare {
  readonly held: LeaseState;
  /** It was created to see whether a stall is over. */
  readonly isTrial: boolean;
  stage: (typeof STAGES)[number];
}

interface Deps extends LeaseLayer {
  readonly waiters: Waiters;
  readonly contention: Contention;
  readonly wake: () => void;
}

export class Overflow implements SpareSource {
  readonly claiming = 0;
  created = 0;

  readonly #deps: Deps;
  readonly #creator: PodCreator;
  readonly #breaker: CircuitBreaker;
  /** Each token begins with this, so that the client knows its own pod however late the create lands. */
  readonly #tokenPrefix = randomUUID().slice(0, 24);
  /** The creates whose pods have not been seen yet, by token. */
  readonly #creating = new Map<string, { readonly sentAt: number; readonly isTrial: boolean }>();
  /** The oldest comes first. */
  readonly #spares = new Set<Spare>();
  /** How many pods there may be for the callers who are waiting. */
  #limit = 0;
  /** How many pods have failed since one last booted. */
  #failures = 0;
  /** The soonest that the verdict on a pod can change with no news of it, and the timer for that. */
  #validForMs = Infinity;
  #cancelReview?: () => void;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#creator = new PodCreator(deps);
    this.#breaker = new CircuitBreaker(deps.warn, deps.wake);
    deps.cache.onChange(({ before, after }) => {
      if (!before && isClaimed(after) && after.claim.token.startsWith(this.#tokenPrefix)) this.#adopt(after);
    });
    onAbort(deps.closing, () => this.#keep(0));
  }

  /** Why no pods are being created, if that is so. */
  get stall(): string | undefined {
    return this.#breaker.reason;
  }

  get starting(): number {
    return this.#creating.size + this.#spares.size;
  }

  get available(): number {
    return [...this.#spares].filter(({ held }) => held.isFit).length;
  }

  take(mayWrite: boolean): LeaseState | undefined {
    const spare = mayWrite ? [...this.#spares].find(({ held }) => held.isFit) : undefined;
    if (!spare) return undefined;
    this.#noteReady(spare);
    this.#spares.delete(spare);
    return spare.held;
  }

  canStartPodFor(waiter: Waiter): boolean {
    return this.stall === undefined && this.#hasTimeForBoot(waiter);
  }

  adjust({ shortfall }: Demand): void {
    const { reflector, closing, wake } = this.#deps;
    this.#cancelReview?.();
    if (closing.aborted || (shortfall <= 0 && this.starting === 0)) return;
    this.#validForMs = Infinity;
    this.#review();
    const wanted = this.#countWanted();
    // A late pod may still be booting, so it is not replaced. Its caller gets a second pod, and takes the first to be Ready.
    this.#keep(wanted + Math.min(wanted, this.#at('late').length));
    if (shortfall > 0 && !this.#breaker.isPaused && reflector.connected) this.#startPods(wanted, shortfall);
    this.#cancelReview = afterUnref(Math.ceil(this.#validForMs), wake);
  }

  /** Ready pods do not count against `maxStarting`. */
  get #most(): number {
    return this.#deps.settings.overflow!.maxStarting + this.available;
  }

  #hasTimeForBoot({ noWait, caller }: Waiter): boolean {
    return !noWait && caller().request.timeoutMs >= Math.max(1, (this.#deps.boots.meanMs ?? 0) / 2);
  }

  #countWanted(): number {
    const most = this.#most;
    let wanted = 0;
    for (const waiter of this.#deps.waiters) {
      if (waiter.coldStart?.isOpen === false) continue;
      if (!this.canStartPodFor(waiter)) waiter.coldStart?.decline();
      if (this.#hasTimeForBoot(waiter) && ++wanted === most) break;
    }
    return wanted;
  }

  #outlookOf(pod: Pod): Outlook {
    const outlook = this.#deps.boots.outlookOf(pod);
    this.#validForMs = Math.min(this.#validForMs, outlook.validForMs);
    return outlook;
  }

  /** Brings each pod's stage up to date. Overflow stops once more pods have failed than are booting. */
  #review(): void {
    let failure: string | undefined;
    let allowance = 0;
    for (const spare of this.#spares) {
      const { pod, loss } = spare.held;
      if (loss) {
        this.#spares.delete(spare);
        this.#failures++;
        // A pod that is taken away says nothing of the next one, so the first is forgiven.
        if (failure === undefined) [failure, allowance] = [loss.message, 1];
      } else if (isWarm(pod)) this.#noteReady(spare);
      else {
        const outlook = this.#outlookOf(pod);
        if (outlook.isComing) spare.stage = isUnderWay(outlook) ? 'booting' : 'awaiting a node';
        else if (outlook.verdict === 'late') spare.stage = 'late';
        else if (spare.stage !== 'stuck') {
          spare.stage = 'stuck';
          this.#failures++;
          [failure, allowance] = [describeOutlook(pod, outlook).text, 0];
        }
      }
    }
    const booting = this.#at('booting').length;
    if (failure && this.#failures > Math.max(booting, allowance)) this.#breaker.fail('boot', failure);
  }

  #at(...stages: Spare['stage'][]): Spare[] {
    return [...this.#spares].filter(({ stage }) => stages.includes(stage));
  }

  #noteReady(spare: Spare): void {
    if (spare.stage === 'ready') return;
    spare.stage = 'ready';
    this.#failures = 0;
    this.#breaker.pass('boot');
  }

  /** Deletes the pods beyond this number. Stuck pods go first, and then the youngest. */
  #keep(limit: number): void {
    this.#limit = limit;
    if (this.#spares.size <= limit) return;
    const ranked = [...this.#spares].sort((a, b) => STAGES.indexOf(a.stage) - STAGES.indexOf(b.stage));
    ranked.slice(limit).forEach((spare) => this.#delete(spare));
  }

  #delete(spare: Spare): void {
    this.#spares.delete(spare);
    spare.held.discardInBackground();
  }

  #startPods(wanted: number, shortfall: number): void {
    const stuck = this.#at('stuck');
    const sound = [...this.#creating.values(), ...this.#at('ready', 'booting', 'awaiting a node')];
    const isTrial = this.stall !== undefined;
    if (isTrial && sound.some((each) => each.isTrial)) return;
    const needed = Math.min(wanted, shortfall + this.available - this.#comingFromPool());
    const missing =
      Math.min(needed, Math.min(this.#limit, this.#most) - this.#at('late').length) - sound.length;
    const room = isTrial ? 1 : CREATES_AT_ONCE - this.#creating.size;
    for (let count = Math.min(missing, room); count > 0; count--) {
      // A new pod replaces a stuck one, which may be from a template that has been mended since.
      const replaced = stuck.pop();
      if (replaced) this.#delete(replaced);
      void this.#deps.tasks.add(this.#create(isTrial));
    }
  }

  /** The pool's booting pods that this client can count on. With rivals it can count on none, since they may win all. */
  #comingFromPool(): number {
    const { cache, boots, contention } = this.#deps;
    if (performance.now() - contention.lastTakenAt < (boots.meanMs ?? RIVAL_MEMORY_MS) + 1000) return 0;
    return [...cache.inState('starting')].filter(({ pod }) => this.#outlookOf(pod).verdict === 'on-time')
      .length;
  }

  async #create(isTrial: boolean): Promise<void> {
    const { closing, wake } = this.#deps;
    const token = this.#tokenPrefix + randomUUID().slice(24);
    this.#creating.set(token, { sentAt: performance.now(), isTrial });
    const isWanted = (): boolean => {
      if (this.starting > this.#limit || this.#breaker.isPaused) this.#creating.delete(token);
      return this.#creating.has(token);
    };
    try {
      await this.#creator.create(token, isWanted);
    } catch (error) {
      if (!closing.aborted) this.#breaker.fail('create', messageOf(error), error);
    } finally {
      this.#creating.delete(token);
      wake();
    }
  }

  #adopt(pod: ClaimedPod): void {
    const { leases, closing } = this.#deps;
    const { token } = pod.claim;
    const { sentAt = performance.now(), isTrial = false } = this.#creating.get(token) ?? {};
    this.#creating.delete(token);
    this.#spares.add({ held: leases.add(pod, { sentAt }), isTrial, stage: 'awaiting a node' });
    this.created++;
    if (isTrial) this.#breaker.pass('create');
    if (closing.aborted) this.#keep(0);
  }
}
