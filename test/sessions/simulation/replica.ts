// One process of a service that uses sessions, from its start to its close or crash, and the calls that it makes.
import type { PoolClient, PoolOptions, PoolSessions, Session } from '../../../src/index.js';
import type { Version } from '../../compat/release.js';
import type { Machine } from '../../simulation/machine.js';
import { Network } from '../../simulation/network.js';
import { libraryOf, type Library } from '../../simulation/scenario/libraries.js';
import { Process } from '../../simulation/scheduler.js';
import { LABELS, NAMESPACE, type Actor, type Stage } from '../../simulation/stage.js';
import type { Limits, Referee } from './referee.js';

/** What the scenario throws or aborts with. */
const PLANNED = new Error('planned');

/** Its `setUp` always fails. */
export const DOOMED_KEY = 'doomed';

/** How long a caller is ready to wait. */
interface Patience {
  readonly timeoutMs: number;
  readonly abortAfterMs?: number | undefined;
}

export interface Cast {
  readonly stage: Stage;
  readonly referee: Referee;
  readonly limits: Limits;
}

export class Replica implements Actor {
  readonly process: Process;
  readonly isCronJob = false;
  isServing = true;
  /** How many of its calls have not settled. */
  calls = 0;
  /** Whether its calls throw, abort and run out of time now and then. */
  isMoody = true;

  readonly #cast: Cast;
  readonly #library: Library;
  #pool!: PoolClient;
  #sessions!: PoolSessions;

  constructor(
    cast: Cast,
    name: string,
    readonly machine: Machine,
    options: Partial<PoolOptions>,
    readonly oldRelease?: Version,
  ) {
    const { stage, referee, limits } = (this.#cast = cast);
    const { leaseTtlMs, saving, ...sessionLimits } = limits;
    const { PoolClient, PoolSessions, podOpsOn } = (this.#library = libraryOf(
      oldRelease ?? stage.options.release,
    ));
    this.process = new Process(name, stage.random.between(0, 1e6));
    if (stage.random.chance(0.5)) this.process.skewMs = stage.random.between(-3_600_000, 3_600_000);
    referee.started(this);
    this.#inProcess(() => {
      const podOps = podOpsOn(new Network(stage, referee, this));
      this.#pool = new PoolClient({ namespace: NAMESPACE, selector: LABELS, podOps, leaseTtlMs, ...options });
      this.#pool.on('warning', ({ message }) => stage.log(`warns: ${message}`));
      this.#sessions = new PoolSessions(this.#pool, {
        ...sessionLimits,
        ...(saving && !oldRelease && { ...saving, save: this.#save }),
        setUp: this.#setUp,
      });
      return this.#pool.ready({ timeoutMs: Infinity });
    });
  }

  /** Without `patience`, the call's options are left to chance. */
  use(key: string, patience?: Patience, onResult: (isServed: boolean) => void = () => {}) {
    const { stage, referee } = this.#cast;
    const { random } = stage;
    const isOdd = (chance: number) => this.isMoody && random.chance(chance);
    const work = async (session: Session) => {
      stage.count(session.isNew ? 'new session' : 'shared session', `${key} ${session.name}`);
      const [startedAt, ended] = [stage.now, referee.working(this, key, session)];
      session.signal.addEventListener('abort', () => {
        stage.count(`told: ${session.signal.reason.reason}`, session.name);
        ended();
      });
      await this.#busyFor(isOdd(0.15) ? random.between(5000, 20_000) : random.duration(2000));
      if (!session.signal.aborted) referee.saves.wrote(this, session.name, startedAt);
      ended();
      if (isOdd(0.1)) throw PLANNED;
    };
    this.#inProcess(async () => {
      const caller = new AbortController();
      const { timeoutMs, abortAfterMs } = patience ?? {
        timeoutMs: isOdd(0.2) ? random.duration(5000) : 30_000,
        abortAfterMs: isOdd(0.15) ? random.duration(2000) : undefined,
      };
      if (abortAfterMs) setTimeout(() => caller.abort(PLANNED), abortAfterMs);
      const options = {
        signal: caller.signal,
        create: Boolean(patience) || !isOdd(0.15),
        timeoutMs,
        maxHoldMs: !patience && isOdd(0.1) ? random.duration(5000) : Infinity,
      };
      stage.log(`uses ${key} ${JSON.stringify(options)}`);
      const left = referee.queue.called(this, key, options);
      const using = this.#sessions
        .use(key, work, options)
        .finally(left)
        .finally(referee.called('use', key, this));
      onResult(
        await using.then(
          () => true,
          () => false,
        ),
      );
      await using;
    });
  }

  end(key: string) {
    const { stage, referee, limits } = this.#cast;
    const options = limits.saving && !this.oldRelease && stage.random.chance(0.2) ? { save: false } : {};
    this.#inProcess(async () => {
      stage.log(`ends ${key} ${JSON.stringify(options)}`);
      referee.queue.ending(key);
      const settled = referee.called('end', key, this);
      stage.count(`end: ${await this.#sessions.end(key, options).finally(settled)}`, key);
    });
  }

  close(timeoutMs: number) {
    const { stage, referee } = this.#cast;
    this.isServing = false;
    referee.closing.add(this);
    this.#inProcess(async () => {
      if (stage.random.chance(0.5)) await this.#sessions.close({ timeoutMs });
      await this.#pool.close({ timeoutMs });
    });
  }

  crash() {
    this.isServing = false;
    this.process.crashed = true;
    this.#cast.referee.crashed(this);
  }

  readonly #setUp = async (session: Session) => {
    const { stage, referee } = this.#cast;
    stage.log(`sets up ${session.key} ${session.name}`);
    const succeeded = referee.settingUp(this, session);
    if (session.key === DOOMED_KEY) {
      await this.#busyFor(stage.random.duration(100));
      stage.count('setUp of the doomed key failed');
      if (!session.signal.aborted) referee.costs.failed(this);
      throw PLANNED;
    }
    await this.#busyFor(stage.random.duration(this.isMoody ? 12_000 : 1000));
    if (this.isMoody && stage.random.chance(0.1)) {
      stage.count('setUp failed');
      throw PLANNED;
    }
    succeeded();
  };

  readonly #save = async (session: Session) => {
    const { stage, referee } = this.#cast;
    const { random } = stage;
    const { store, failed, settled } = referee.saves.saving(this, session);
    const told = new Promise((resolve) => session.signal.addEventListener('abort', resolve));
    try {
      const isSlow = this.isMoody && random.chance(0.15);
      if (isSlow) failed();
      await Promise.race([
        this.#busyFor(isSlow ? random.between(5000, 15_000) : random.duration(2000)),
        ...(random.chance(0.7) ? [told] : []),
      ]);
      session.signal.throwIfAborted();
      const { downUntil, hangsUntil } = referee.saves.store;
      if (stage.now >= Math.max(downUntil, hangsUntil) && !(this.isMoody && random.chance(0.05)))
        return store();
      failed();
      stage.count(stage.now < hangsUntil ? 'save hung' : 'save failed');
      if (stage.now < hangsUntil) await (random.chance(0.5) ? told : new Promise(() => {}));
      throw PLANNED;
    } finally {
      settled();
    }
  };

  /** Work that has been told to stop sleeps on, so its timer must not count as one that the library has left. */
  #busyFor(durationMs: number) {
    const { scheduler } = this.#cast.stage;
    return new Promise<void>((resolve) => scheduler.after(durationMs, this.process, resolve).unref());
  }

  #inProcess(call: () => Promise<unknown>) {
    const { stage, referee } = this.#cast;
    const judge = (error: unknown) => {
      if (error instanceof this.#library.PoolError) stage.count(`error: ${error.code}`, error.message);
      else if (error !== PLANNED) referee.violate('well-behaved', `A call failed with ${String(error)}`);
    };
    this.calls++;
    stage.scheduler.after(0, this.process, () => {
      void call()
        .catch(judge)
        .then(() => this.calls--);
    });
  }
}
