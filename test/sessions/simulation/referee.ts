// Judges one run from what happens in the cluster and in the callers' work. It reads nothing of a client's own state.
import type { MetadataChange, Pod, PodRef, Session } from '../../../src/index.js';
import { CLAIM } from '../../pool/world.js';
import type { Observer } from '../../simulation/network.js';
import type { Actor, Stage } from '../../simulation/stage.js';
import { CostChecks } from './cost-checks.js';
import { QueueChecks } from './queue-checks.js';
import { SaveChecks } from './save-checks.js';

export type Rule =
  | 'one pod for a key'
  | 'one key for a pod'
  | 'set up first'
  | 'not early'
  | 'not late'
  | 'told'
  | 'no leak'
  | 'keeps its place'
  | 'backs off'
  | 'cheap expiry'
  | 'one save at a time'
  | 'saved after setUp'
  | 'sees every write'
  | 'not kept too long'
  | 'well-behaved';

export interface Limits {
  readonly idleMs: number;
  readonly maxAgeMs: number;
  readonly leaseTtlMs: number;
  /** Present in the runs whose replicas have `save`. Those of release 0.2.0 never do. */
  readonly saving?: { readonly saveEveryMs: number; readonly saveTimeoutMs: number };
}

/** How long a request and the event that follows it may take when nothing is wrong. */
export const MOMENT_MS = 500;
/** How long a client may take to connect again after an outage. */
export const RECONNECT_MS = 8000;
/** The API server's clock gives whole seconds, and two readings of it are compared. */
const CLOCK_MS = 2000;

interface Work {
  readonly actor: Actor;
  readonly signal: AbortSignal;
  readonly startedAt: number;
  endedAt?: number;
}

/** A pod on which `setUp` has begun. */
interface Used {
  readonly key: string;
  readonly name: string;
  readonly claimedAt: number;
  readonly setUpAt: number;
  readonly starter: Actor;
  readonly works: Work[];
  isSetUp: boolean;
  /** The session is owed this much time, whatever happens to the replicas that used it. */
  owedUntil: number;
  overAt?: number;
  isDamaged?: boolean;
}

const sessionIn = (annotations: MetadataChange['annotations']) =>
  JSON.parse(annotations?.[CLAIM] ?? '{}').tenure?.session;
export const sessionOf = (pod: Pod | undefined) => sessionIn(pod?.metadata.annotations);

export class Referee implements Observer {
  violation?: { rule: Rule; atMs: number; message: string };
  /** When the last fault of any kind ends. */
  troubledUntil = () => 0;
  /** The replicas whose `close()` has begun. */
  readonly closing = new Set<Actor>();
  readonly queue = new QueueChecks(this);
  readonly costs = new CostChecks(this);
  readonly saves: SaveChecks;

  readonly #startedAt = new Map<Actor, number>();
  #lastStartedAt = 0;
  readonly #used = new Map<string, Used>();
  readonly #claimedAt = new Map<string, number>();
  /** For each key, the calls of `use()` and of `end()`, each with when it settled. */
  readonly #calls: { kind: 'use' | 'end'; key: string; actor: Actor; settledAt: number }[] = [];

  constructor(
    readonly stage: Stage,
    private readonly limits: Limits,
  ) {
    this.saves = new SaveChecks(this, limits.saving?.saveTimeoutMs);
  }

  violate(rule: Rule, message: string) {
    this.stage.log(`VIOLATION ${rule}: ${message}`);
    this.violation ??= { rule, atMs: this.stage.now, message };
  }

  started(actor: Actor) {
    this.#startedAt.set(actor, (this.#lastStartedAt = this.stage.now));
  }

  /** Whether a replica has been serving, with no fault and a current view of the pool, from that time until now. */
  isCalm(actor: Actor, since: number) {
    const { troubledUntil } = actor.machine;
    const isUntroubled = troubledUntil === 0 || troubledUntil + RECONNECT_MS < since;
    const isServing = !actor.process.crashed && !this.closing.has(actor);
    return isUntroubled && isServing && this.#startedAt.get(actor)! + MOMENT_MS < since;
  }

  /** Whether a replica with `save` has been calm since then, and no replica that could have had the turn was cut off. */
  couldSave(since: number) {
    const savers = [...this.#startedAt.keys()].filter(({ oldRelease }) => !oldRelease);
    return (
      savers.some((each) => this.isCalm(each, since)) &&
      savers.every(({ machine }) => machine.cutOffUntil < since)
    );
  }

  /** The earliest time at which a session may end unasked. */
  owedUntil(name: string) {
    const { claimedAt, owedUntil } = this.#used.get(name)!;
    return Math.min(owedUntil, claimedAt + this.limits.maxAgeMs - CLOCK_MS);
  }

  /** Returns the callback for when the call settles. */
  called(kind: 'use' | 'end', key: string, actor: Actor) {
    const call = { kind, key, actor, settledAt: Infinity };
    this.#calls.push(call);
    return () => void (call.settledAt = this.stage.now);
  }

  crashed(actor: Actor) {
    this.saves.crashed();
    const { now } = this.stage;
    for (const call of this.#calls) if (call.actor === actor) call.settledAt = Math.min(call.settledAt, now);
  }

  /** The scenario has evicted or restarted this pod, or killed its node. */
  damaged(name: string, areFilesLost = true) {
    if (areFilesLost) this.saves.lost(name);
    const used = this.#used.get(name);
    if (used) used.isDamaged = true;
  }

  /** Returns the callback for when `setUp` has succeeded. */
  settingUp(actor: Actor, session: Session) {
    const { key, name } = session;
    if (this.#used.has(name)) this.violate('set up first', `setUp runs on ${name} for a second time.`);
    const rival = [...this.#used.values()].find((each) => each.key === key && this.#isLive(each));
    const times = { claimedAt: this.#claimedAt.get(name)!, setUpAt: this.stage.now, owedUntil: 0 };
    const used: Used = { key, name, ...times, starter: actor, works: [], isSetUp: false };
    this.#used.set(name, used);
    if (rival && this.#isLive(used))
      this.violate('one pod for a key', `${key} has ${rival.name} and ${name}.`);
    const restored = this.saves.settingUp(actor, session, this.#isLive(used));
    return () => {
      used.isSetUp = true;
      restored();
    };
  }

  /** Returns the callback for when the work has ended or was told to. */
  working(actor: Actor, key: string, { name, signal }: Session) {
    const { stage, limits } = this;
    const used = this.#used.get(name);
    if (!used?.isSetUp) this.violate('set up first', `Work starts on ${name} before setUp has finished.`);
    else if (used.key !== key) this.violate('one key for a pod', `${name} serves ${used.key} and ${key}.`);
    const work: Work = { actor, signal, startedAt: stage.now };
    used?.works.push(work);
    return () => {
      if (!used || work.endedAt !== undefined) return;
      const endedAt = (work.endedAt = stage.now);
      stage.later(MOMENT_MS, () => {
        if (!this.#couldRenew(work) || stage.outageUntil >= work.startedAt - 2 * MOMENT_MS - 4000) return;
        used.owedUntil = Math.max(used.owedUntil, endedAt + limits.idleMs);
      });
    };
  }

  sending(actor: Actor, { name }: PodRef, { annotations }: MetadataChange) {
    const session = sessionIn(annotations);
    if (session?.state === 'starting') this.queue.claiming(actor, session.key);
    this.costs.writing(actor, name);
  }

  deleting(actor: Actor, { name }: PodRef) {
    this.costs.writing(actor, name);
  }

  patched(actor: Actor, before: Pod, after: Pod) {
    const [was, is] = [sessionOf(before), sessionOf(after)];
    if (is && !was) this.#claimedAt.set(after.metadata.name, this.stage.now);
    if (was && !is) this.stage.count('pod handed back');
    if (was?.state === 'ready' && is?.state !== 'ready')
      this.#judgeEnd(actor, before, is?.save?.reason ?? is?.reason ?? 'dropped');
    this.saves.patched(actor, after.metadata.name, was, is);
  }

  deleted(actor: Actor, before: Pod) {
    const { state } = sessionOf(before) ?? {};
    if (before.metadata.deletionTimestamp) return;
    if (state === 'ready') this.#judgeEnd(actor, before, 'reaped');
    this.saves.deleted(before, state);
  }

  /** Runs several times a second. */
  look() {
    const { now } = this.stage;
    const { idleMs, maxAgeMs, leaseTtlMs } = this.limits;
    const calmAt = this.troubledUntil();
    const saveTimeoutMs = this.limits.saving?.saveTimeoutMs ?? 0;
    const hasSaver = [...this.#startedAt.keys()].some(
      (each) => !each.oldRelease && !each.process.crashed && !this.closing.has(each),
    );
    for (const used of this.#used.values()) {
      const closedAt = this.saves.closedAt(used.name);
      const isLive = this.#isLive(used);
      // A replica that has just started has to watch the grace for itself, and so does each after an outage.
      const settledAt = this.#lastStartedAt + leaseTtlMs / 2 + CLOCK_MS;
      if (isLive && closedAt !== undefined) {
        const keptUntil = Math.max(closedAt + saveTimeoutMs + CLOCK_MS, settledAt, calmAt + leaseTtlMs / 2);
        if (now > keptUntil)
          this.violate('not kept too long', `${used.name} has outlived \`saveTimeoutMs\`.`);
      }
      if (!isLive || closedAt !== undefined) {
        if (!isLive) used.overAt ??= now;
        const untold = used.works.find(
          ({ actor, endedAt }) => endedAt === undefined && !actor.process.crashed,
        );
        if (untold && now > Math.max(closedAt ?? used.overAt!, calmAt, untold.startedAt) + MOMENT_MS) {
          this.violate('told', `${untold.actor.process.name} still works on ${used.name}.`);
        }
        continue;
      }
      if (used.works.length === 0) continue;
      const calls = this.#calls.filter(({ kind, key }) => kind === 'use' && key === used.key);
      const usedAt = Math.max(calmAt, ...calls.map(({ settledAt }) => settledAt));
      const idleAt = usedAt + (idleMs * 4) / 3 + leaseTtlMs;
      const oldAt = Math.max(calmAt, used.setUpAt + maxAgeMs) + CLOCK_MS + MOMENT_MS;
      const endsAt = Math.max(Math.min(idleAt, oldAt), settledAt);
      if (this.saves.isKept(used.name) && !hasSaver) {
        if (now > endsAt + saveTimeoutMs)
          this.violate('not kept too long', `Nobody has deleted ${used.name}.`);
      } else if (now > endsAt) {
        this.violate('not late', `${used.name} has outlived its ${idleAt < oldAt ? 'idle time' : 'age'}.`);
      }
    }
  }

  #isLive({ name, overAt }: Used) {
    const pod = this.stage.fake.pod(name);
    return (
      overAt === undefined && !!pod && !pod.metadata.deletionTimestamp && sessionOf(pod)?.state !== 'ended'
    );
  }

  /** An outage for all is no excuse, because it stops reapers too. */
  #couldRenew({ actor, startedAt }: Work) {
    return !actor.process.crashed && actor.machine.cutOffUntil < startedAt - 2 * MOMENT_MS;
  }

  #judgeEnd(actor: Actor, { metadata: { name } }: Pod, how: string) {
    const { now } = this.stage;
    const { idleMs, maxAgeMs } = this.limits;
    const used = this.#used.get(name)!;
    this.stage.count(`session ${how}`, name);
    if (used.isDamaged || this.stage.fake.pod(name)?.status?.containerStatuses?.[0]?.restartCount) return;
    // Release 0.2.0 misjudges the server's clock if it is frozen during a list, and then stores too early an end.
    if (how === 'expired' && used.starter.oldRelease && used.starter.process.pausedUntil > 0) return;
    // An `end()` that was under way during the pod's life may land later.
    const isAskedFor = this.#calls.some(
      (call) =>
        call.kind === 'end' &&
        call.key === used.key &&
        call.actor === actor &&
        call.settledAt >= used.claimedAt,
    );
    if ((how === 'ended' && isAskedFor) || now >= used.claimedAt + maxAgeMs) return;
    const owed = used.works
      .filter((work) => this.#couldRenew(work) && !this.closing.has(work.actor))
      .map(({ endedAt = now }) => endedAt + idleMs);
    const earlyMs = Math.max(used.owedUntil, used.setUpAt + Math.min(idleMs, maxAgeMs), ...owed) - now;
    if (earlyMs > 0)
      this.violate('not early', `${name} was ${how} by ${actor.process.name} ${earlyMs} ms early.`);
  }
}
