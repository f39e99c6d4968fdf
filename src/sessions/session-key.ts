// One key on this replica, for as long as calls wait for it or it is being ended. One loop takes the key to a pod that
// is ready, whatever state its session is in, and lets the calls in. So a call that comes or goes disturbs no other.
import { abortable, withDeadline } from '../model/async/time.js';
import { Queue } from '../model/collections/queue.js';
import { LeaseLostError, SessionNotFoundError } from '../model/errors.js';
import { queueFull, type Timeout } from '../pool/internal/for-sessions.js';
import { detached } from '../pool/runtime/detached.js';
import { PendingTasks } from '../pool/runtime/pending-tasks.js';
import { Call } from './call.js';
import type { Directory } from './directory.js';
import type { EndRequest, SessionRequest } from './options.js';
import type { SessionPod } from './session-pod.js';
import type { Shared } from './shared.js';
import { Start } from './start.js';
import { endTimeoutError, timeoutError, type Stage } from './timeouts.js';

/** While a key waits for another replica, its pod is read this often, in case the watch is behind. */
const POLL_MS = 5000;
/** How long a replica that still uses an overdue session gets to renew it, before a call declares it expired. */
const LAST_CHANCE_MS = 3000;

/** Made once, because creating an error for each step would cost a stack trace each time. */
const STEP_IS_OVER = new Error('No call is waiting for this any more.');

/** The keys of one replica. A key removes itself once it has nothing left to do. */
export interface KeyTable {
  readonly keys: Map<string, SessionKey>;
  /** The keys that have no pod to wait for, and how many calls they have together. */
  readonly starved: Set<SessionKey>;
  starvedCalls: number;
}

export class SessionKey {
  readonly #key: string;
  readonly #shared: Shared;
  readonly #directory: Directory;
  readonly #table: KeyTable;
  /** The waiting calls, the oldest first, and those of them that may start a session. */
  readonly #calls = new Queue<Call>();
  readonly #creators = new Queue<Call>();
  /** The calls of `end()` under way. A later `use()` waits for them, and so gets a new session. */
  readonly #endings = new PendingTasks();
  #isRunning = false;
  /** Aborts when the loop's present step is over, or no call is left that needs it. */
  #step?: AbortController;
  #start?: Start;
  #stage: Stage = 'answer';

  constructor(shared: Shared, directory: Directory, table: KeyTable, key: string) {
    this.#key = key;
    this.#shared = shared;
    this.#directory = directory;
    this.#table = table;
    table.keys.set(key, this);
  }

  /** Calls `begin` at a moment when the pod is known to be good, with nothing in between that could change that. */
  join<T>(request: SessionRequest, begin: (pod: SessionPod, isNew: boolean) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const call: Call = new Call(request, {
        run: (pod, isNew) => resolve(begin(pod, isNew)),
        reject,
        late: (timeout) => this.#timeoutError(timeout),
        onLeave: (error) => this.#remove(call, error),
      });
      this.#calls.push(call);
      if (this.#table.starved.has(this)) this.#table.starvedCalls++;
      if (request.create) {
        this.#creators.push(call);
        this.#start?.add(call);
      }
      if (this.#creators.first === call) this.#directory.notify(this.#key);
      this.#shed();
      this.#run();
    });
  }

  /** Rejects the waiting calls that `isSpared` does not pick. */
  rejectAll(error: unknown, isSpared?: (call: Call) => unknown): void {
    for (const call of [...this.#calls]) if (!isSpared?.(call)) call.reject(error);
  }

  /** Ends every pod of the key, and says whether one of them had a session or was about to. */
  async end({ timeoutMs, signal, save }: EndRequest): Promise<boolean> {
    const wasStarting = this.#start !== undefined;
    this.rejectAll(
      new LeaseLostError('The session was ended while this call was waiting for its pod.', {
        reason: 'ended',
      }),
    );
    const timeout = { timeoutMs, since: performance.now() };
    const late = (): Error =>
      endTimeoutError(this.#shared.pool, this.#directory, { key: this.#key, timeout });
    const ending = this.#endings.add(
      withDeadline({ timeoutMs, late, signals: [signal, this.#shared.closed] }, (each) =>
        this.#end(save, each),
      ),
    );
    this.#run();
    return (await ending) || wasStarting;
  }

  async #end(save: boolean, signal: AbortSignal): Promise<boolean> {
    const { pool } = this.#shared;
    if (pool.pods.version === undefined) await pool.ready({ timeoutMs: Infinity, signal });
    const ended = await this.#endAll(save, signal);
    // A key has one ready pod at most. Short of that one, the watch may have yet to deliver the pod that matters.
    if (!ended.some(({ renewal }) => renewal)) {
      await pool.awaitListBudget(signal);
      await this.#directory.lookUp(this.#key, signal);
      ended.push(...(await this.#endAll(save, signal)));
    }
    // This wait comes last, because the key's next session may begin as soon as it is over.
    for (const pod of this.#closedForSave()) {
      for (; !pod.loss; signal.throwIfAborted()) await this.#awaitChange([pod], signal);
      await pod.end('failed');
    }
    return ended.length > 0;
  }

  /** Resolves with the pods whose sessions this has ended. */
  async #endAll(save: boolean, signal: AbortSignal): Promise<SessionPod[]> {
    const pods = this.#directory.withKey(this.#key).filter(({ record }) => record.state !== 'saving');
    const wasLive = pods.map(({ loss }) => !loss);
    const results = await Promise.all(pods.map((pod) => pod.end('ended', !save)));
    if (!save) for (const pod of this.#closedForSave()) await this.#directory.saverOf(pod)?.discard(signal);
    return pods.filter((_, index) => wasLive[index] && results[index]);
  }

  /** The key's pods that have come to their last save, and are not being deleted yet. */
  #closedForSave(): SessionPod[] {
    return this.#directory.withKey(this.#key).filter(({ record }) => record.save?.reason);
  }

  #remove(call: Call, error: unknown): void {
    this.#calls.remove(call);
    this.#creators.remove(call);
    if (this.#table.starved.has(this)) this.#table.starvedCalls--;
    this.#start?.passOn(this.#creators.first, error);
    if (this.#calls.size === 0) this.#step?.abort(STEP_IS_OVER);
  }

  readonly #enter = (stage: Stage): void => {
    this.#stage = stage;
    if (this.#table.starved.delete(this)) this.#table.starvedCalls -= this.#calls.size;
    if (stage !== 'refill' && stage !== 'next start') return;
    this.#table.starved.add(this);
    this.#table.starvedCalls += this.#calls.size;
    this.#shed();
  };

  /** Once the starved keys have `maxWaiters` calls, one that has more than an equal share of them loses its newest. */
  #shed(): void {
    if (!this.#table.starved.has(this)) return;
    const { maxWaiters } = this.#shared.pool.settings;
    const share = Math.max(1, maxWaiters / this.#table.starved.size);
    while (this.#table.starvedCalls > maxWaiters && this.#calls.size > share) {
      this.#calls.last!.reject(queueFull(maxWaiters));
    }
  }

  #timeoutError(timeout: Timeout): Error {
    const stage = this.#stage;
    const error = timeoutError(this.#shared.pool, this.#directory, { key: this.#key, stage, timeout });
    this.#shared.pool.events.emit('exhausted', error);
    return error;
  }

  #run(): void {
    if (this.#isRunning) return;
    this.#isRunning = true;
    detached(() => void this.#shared.busy.add(this.#loop()));
  }

  async #loop(): Promise<void> {
    while (this.#calls.size + this.#endings.size > 0) {
      const ready = this.#endings.size === 0 ? this.#directory.readyPod(this.#key) : undefined;
      if (ready?.isRecentlyRenewed) {
        this.#calls.first!.admit(ready);
        continue;
      }
      const step = (this.#step = new AbortController());
      const live = this.#directory.withKey(this.#key).filter(({ loss }) => !loss);
      const isEnding = this.#endings.size > 0;
      try {
        await this.#advance(ready, step.signal);
      } catch (error) {
        if (!step.signal.aborted) this.rejectAll(error);
      }
      const ended = live.find(({ loss, record }) => loss?.reason === 'ended' && !record.save?.reason);
      if (ended && !isEnding && !step.signal.aborted) this.rejectAll(ended.loss);
      step.abort(STEP_IS_OVER);
      this.#start = undefined;
      this.#enter('answer');
    }
    this.#table.keys.delete(this.#key);
  }

  /** Takes one step towards a pod that is ready and recently renewed. */
  async #advance(ready: SessionPod | undefined, signal: AbortSignal): Promise<unknown> {
    const { pool } = this.#shared;
    if (this.#endings.size > 0) return this.#endings.finished();
    if (pool.pods.version === undefined) return pool.ready({ timeoutMs: Infinity, signal });
    if (ready) return this.#renew(ready, signal);

    const pods = this.#directory.withKey(this.#key);
    // A pod that is lost keeps its key until it is deleted, and whoever ended it may have died before that.
    const lost = pods.filter(({ loss }) => loss);
    if (lost.length > 0) return abortable(Promise.all(lost.map((pod) => pod.end('failed'))), signal);
    if (pods.length > 0) {
      this.#enter('setUp');
      return this.#awaitChange(pods, signal);
    }

    const lead = this.#creators.first;
    if (!lead) return Promise.race([this.#confirmAbsence(signal), this.#changed(Infinity, signal)]);
    const pauseMs = (this.#directory.failedStarts.get(this.#key)?.retryAt ?? 0) - performance.now();
    if (pauseMs <= 0) {
      this.#start = new Start(this.#shared, this.#directory, this.#key, lead, this.#enter);
      for (const call of this.#creators) this.#start.add(call);
      return this.#start.run();
    }
    this.#enter('next start');
    return this.#changed(pauseMs, signal);
  }

  #changed(timeoutMs: number, signal: AbortSignal): Promise<boolean> {
    return this.#directory.changed(this.#key, timeoutMs, signal);
  }

  /** If the session has gone unrenewed for this long, its pod may have been deleted and its IP reused. */
  #renew(pod: SessionPod, signal: AbortSignal): Promise<unknown> {
    this.#enter('renewal');
    // Right after an outage, an overdue session may be one that nobody was able to renew.
    if (pod.overdueSince !== undefined && !pod.renewal!.isInUse && this.#shared.pool.connection.isSettled) {
      const waitMs = pod.overdueSince + Math.min(pod.graceMs, LAST_CHANCE_MS) - performance.now();
      return waitMs > 0 ? this.#changed(waitMs, signal) : abortable(pod.expire(), signal);
    }
    const pause = (): Promise<unknown> => this.#changed(Math.min(pod.graceMs, POLL_MS), signal);
    const calls = [...this.#calls];
    if (!calls.some(({ request }) => request.keepAlive))
      return this.#admitAfterRead(pod, calls, signal).catch(pause);
    pod.renewal!.touch();
    return pause();
  }

  /** Calls that must not renew the session are let in on a read that shows its pod to be there still. */
  async #admitAfterRead(pod: SessionPod, calls: readonly Call[], signal: AbortSignal): Promise<void> {
    await this.#shared.pool.writer.refresh(pod.pod, signal);
    if (signal.aborted || this.#directory.readyPod(this.#key) !== pod) return;
    for (const call of calls) call.admit(pod);
  }

  /** Waits for news of pods that are being set up or saved. */
  async #awaitChange(pods: readonly SessionPod[], signal: AbortSignal): Promise<void> {
    pods.forEach((pod) => this.#directory.saverOf(pod)?.hurry());
    if (!(await this.#changed(POLL_MS, signal)) && !signal.aborted) pods.forEach((pod) => void pod.refresh());
  }

  /** The watch may be behind, so only a list that is sent after a call has come shows that its key has no session. */
  async #confirmAbsence(signal: AbortSignal): Promise<void> {
    await this.#shared.pool.awaitListBudget(signal);
    const asking = [...this.#calls].filter(({ request }) => !request.create);
    await this.#directory.lookUp(this.#key, signal);
    if (signal.aborted || this.#directory.withKey(this.#key).length > 0) return;
    for (const call of asking)
      call.reject(new SessionNotFoundError('There is no session under that key. It may have ended.'));
  }
}
