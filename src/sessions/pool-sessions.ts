/// <reference lib="esnext.disposable" preserve="true" />
// The public face of sessions: it checks each call's arguments, hands the call to its key, and closes.
import { EventEmitter } from 'eventemitter3';
import { atMost, keepAlive } from '../model/async/time.js';
import { PoolClosedError } from '../model/errors.js';
import { expectFunction, expectOptions, expectTimeout } from '../model/input/expect.js';
import { registerLender } from '../model/pod-access.js';
import { expectKey, resolveWait, type WaitOptions } from '../pool/config/call-options.js';
import { END_PATIENCE_MS, sessionPoolOf } from '../pool/internal/for-sessions.js';
import type { PoolClient } from '../pool/pool-client.js';
import { guardListeners, listenerError } from '../pool/runtime/guarded-listeners.js';
import { PendingTasks } from '../pool/runtime/pending-tasks.js';
import { CallHold } from './call-hold.js';
import { Directory } from './directory.js';
import type { SessionEvents } from './events.js';
import { watchIdleness } from './idleness.js';
import { withDefaults, type SessionHandle } from './handle.js';
import { sessionsAmong, type SessionInfo } from './list.js';
import {
  resolveEndRequest,
  resolveSessionOptions,
  resolveSessionRequest,
  type PoolSessionsOptions,
  type SessionEndOptions,
  type SessionUseOptions,
} from './options.js';
import { Slots } from './saving/slots.js';
import { SessionKey, type KeyTable } from './session-key.js';
import type { SessionPod } from './session-pod.js';
import type { Session } from './session.js';
import type { Shared } from './shared.js';

/**
 * Gives each key one pod, which all calls for that key share, at the same time and from any number of replicas.
 * Warnings come from the pool's `warning` event.
 *
 * Keys belong to the pool, so two `PoolSessions` on one pool share a key's session. A session and a keyed lease never
 * share a pod, even under the same key.
 */
export class PoolSessions extends EventEmitter<SessionEvents> implements AsyncDisposable {
  readonly #shared: Shared;
  readonly #directory: Directory;
  readonly #table: KeyTable = { keys: new Map(), starved: new Set(), starvedCalls: 0 };
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  /** Checks the options. Nothing is read or sent until the first use of this or of the pool. */
  constructor(pool: PoolClient, options: PoolSessionsOptions = {}) {
    super();
    this.#shared = {
      pool: sessionPoolOf('pool', pool),
      settings: resolveSessionOptions(options),
      events: this,
      slots: new Slots(),
      busy: new PendingTasks(),
      writes: new PendingTasks(),
      closing: this.#closing.signal,
      closed: this.#closed.signal,
    };
    this.#directory = new Directory(this.#shared);
    watchIdleness(this.#shared, pool);
    guardListeners(this, (name, cause) => this.#shared.pool.warn(listenerError(name, cause)));
    this.#shared.pool.closers.add(this.#close);
  }

  /**
   * Runs `work` on the key's pod, and claims one first if the key has none. A key is any text of up to 1,024
   * characters; whoever can read the pod can read it. `timeoutMs` covers every wait before the work, but not a `setUp`
   * that this call runs itself. If `signal` aborts, this rejects at once and `session.signal` aborts too.
   *
   * A command that is still running when the work settles, or when `session.signal` aborts, is stopped. An aborted call
   * does not wait for that, but `close()` does, for up to 5 s. If the work fails after the session has ended or lost
   * its pod, this rejects with a `LeaseLostError` whose `cause` is the work's error.
   */
  async use<T>(
    key: string,
    work: (session: Session) => T | Promise<T>,
    options: SessionUseOptions = {},
  ): Promise<T> {
    expectKey(key);
    expectFunction('work', work);
    const request = resolveSessionRequest(this.#shared.pool.settings, options);
    const begin = (pod: SessionPod, isNew: boolean): Promise<T> => {
      const hold = new CallHold(this.#shared, pod, isNew, request.keepAlive);
      hold.expireAfter(request.maxHoldMs);
      return hold.use(work, request.signal);
    };
    return this.#call(request.signal, () => {
      const ready = this.#table.keys.has(key) ? undefined : this.#directory.readyPod(key);
      return ready?.isRecentlyRenewed ? begin(ready, false) : this.#keyOf(key).join(request, begin);
    });
  }

  /**
   * A handle on the key's session, which `kube-idle-pool/exec` and the proxy take in place of a pod. Making one
   * sends nothing. Each call on it is one {@link PoolSessions.use} with these options.
   */
  for(key: string, options: SessionUseOptions = {}): SessionHandle {
    expectKey(key);
    resolveSessionRequest(this.#shared.pool.settings, options);
    const handle = withDefaults(
      { key, use: (work, each) => this.use(key, work, each), end: (each) => this.end(key, each) },
      { ...options },
    );
    return registerLender(handle, this.#shared.pool);
  }

  /**
   * Ends the key's session, whichever replica started it, and deletes its pod after any last save. Calls in flight are
   * told by their signal. Resolves with `true` if there was a session, or if this replica was starting one.
   *
   * Calls that were waiting for the pod reject, and a later call gets a new session. If this times out on a session
   * that it has found, as when the last save keeps failing, it rejects and goes on trying in the background. If the pod
   * goes unsaved before that, it resolves all the same, and the replica warns.
   */
  async end(key: string, options: SessionEndOptions = {}): Promise<boolean> {
    expectKey(key);
    const request = resolveEndRequest(this.#shared.pool.settings, options);
    return this.#call(request.signal, () => this.#keyOf(key).end(request));
  }

  /** The sessions that are open to calls, whichever replica started them, the oldest first. It makes one request. */
  async list(options: WaitOptions = {}): Promise<SessionInfo[]> {
    const { pool } = this.#shared;
    const wait = resolveWait(pool.settings, options);
    return sessionsAmong(
      await this.#call(wait.signal, () => pool.listBusy('list()', wait)),
      pool.settings.container,
    );
  }

  /**
   * Lets go of the sessions, which live on. It rejects waiting calls, and gives running calls and saves `timeoutMs`
   * (default: 25,000) before it aborts their signals. It leaves the pool open. Closing the pool closes this too. Only a
   * pod whose `setUp` is cut short is deleted.
   */
  async close(options: { timeoutMs?: number } = {}): Promise<void> {
    const { timeoutMs = 25_000 } = expectOptions('options', options, ['timeoutMs']);
    return this.#close(expectTimeout('timeoutMs', timeoutMs));
  }

  /** The same as {@link PoolSessions.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #keyOf(key: string): SessionKey {
    return this.#table.keys.get(key) ?? new SessionKey(this.#shared, this.#directory, this.#table, key);
  }

  async #call<T>(signal: AbortSignal | undefined, task: () => Promise<T>): Promise<T> {
    const { closing, settings } = this.#shared.pool;
    closing.throwIfAborted();
    this.#closing.signal.throwIfAborted();
    signal?.throwIfAborted();
    // The watch keeps the process alive only without `exitOnIdle`.
    return settings.exitOnIdle ? task().finally(keepAlive()) : task();
  }

  readonly #close = async (timeoutMs: number): Promise<void> => {
    const { pool, busy, writes } = this.#shared;
    this.#closing.abort(
      pool.closing.reason ?? new PoolClosedError('The PoolSessions is closed. Create a new one.'),
    );
    const error: unknown = this.#closing.signal.reason;
    this.#table.keys.forEach((key) => key.rejectAll(error, ({ claimed }) => claimed));
    await atMost(timeoutMs, busy.finished());
    this.#closed.abort(error);
    this.#table.keys.forEach((key) => key.rejectAll(error));

    // A session's time counts from its last call only once the renewal for that call has landed.
    const renewals = this.#directory.all().flatMap(({ renewal }) => renewal?.settled() ?? []);
    await atMost(END_PATIENCE_MS, Promise.all([...renewals, busy.finished().then(() => writes.finished())]));
    this.#directory.close();
    pool.closers.delete(this.#close);
  };
}
