// Keeps the pod cache current, with one list and then one watch at a time. While watches keep failing, it lists
// again after each. It retries after every failure, and ends only when the client stops.
import createDebug from 'debug';
import { Listeners } from '../../model/async/listeners.js';
import { abortable, afterUnref, onAbort, sleep } from '../../model/async/time.js';
import { messageOf, statusOf } from '../../model/errors.js';
import type { Basics } from '../config/basics.js';
import { detached } from '../runtime/detached.js';
import { asError } from '../runtime/events.js';
import {
  backoffMs,
  isAuthError,
  isNonRetryable,
  isUnreachable,
  jittered,
  SETTLING_MS,
} from '../runtime/retry.js';
import type { PodCache } from './pod-cache.js';

const debug = createDebug('kube-idle-pool:watch');

/** The server is asked to end each watch within 30 s, so a socket that is quiet for longer is dead. */
const SILENCE_MS = 35_000;
/** A watch that ends sooner counts as a failure, however politely it ended. */
const HEALTHY_AFTER_MS = 5000;
const BACKOFF = { firstMs: 200, maxMs: 5000 };
/** After this many failures in a row, each watch is preceded by a list, so that lists alone can keep the cache going. */
const FAILURES_BEFORE_POLLING = 3;
/** A proxy may hold back a watch's headers until its first event. After this long, a list shows that the API is back. */
const RECONNECT_SILENCE_MS = 2000;
/** The version is too old, or newer than the server's. Only a list gives one that works. */
const BAD_VERSION = [410, 504];

export class Reflector {
  connected = false;
  /** Why the client is not connected. Absent before the first try has failed. */
  failure?: Error;
  /** Whether the last list was answered before any timer could fire, as only a fake can be. */
  isInstant = false;
  /** When the last list came in. A watch that could not be resumed may be all that shows of a quick restart. */
  listedAt = -Infinity;
  /** Resolves when the first list is in. */
  readonly listed: Promise<void>;

  readonly #basics: Basics;
  readonly #cache: PodCache;
  readonly #stopped: AbortSignal;
  readonly #listeners = new Listeners();
  /** Calls back when `connected` or `failure` changes. */
  readonly onChange = this.#listeners.add;
  #markListed!: () => void;
  #refused = new AbortController();
  /** Aborts when a caller needs the loop, to cut short its pause after a refusal. */
  #needed?: AbortController;
  #started = false;
  #mustList = true;
  /** Whether the last watch was given up before it had delivered anything. Only a list can show the pool then. */
  #wasMute = false;
  /** The failures since the last healthy watch. */
  #failures = 0;
  /** The failures since the client was last connected. */
  #failedTries = 0;
  /** Until when a 401 or 403 is retried. After an outage it is absent until the first one comes. */
  #excusedUntil?: number = -Infinity;
  #settledAt = -Infinity;
  #unreachableAt = -Infinity;

  constructor(basics: Basics, cache: PodCache) {
    this.#basics = basics;
    this.#cache = cache;
    this.#stopped = basics.stopped;
    this.listed = new Promise((resolve) => (this.#markListed = resolve));
  }

  /** Whether there is an outage: the watch broke, and a try to connect again, or a list in its place, has failed too. */
  get isDown(): boolean {
    return this.#failedTries > (this.#failures >= FAILURES_BEFORE_POLLING ? 0 : 1);
  }

  /** Whether the client is connected, and has been for long enough to believe a 401 or 403. */
  get isSettled(): boolean {
    return this.connected && performance.now() >= this.#settledAt;
  }

  /** Starts the loop if it is not running. Returns a signal that aborts with the next error that no retry would cure. */
  start(): AbortSignal {
    if (!this.#started) {
      this.#started = true;
      detached(() => void this.#run());
    }
    this.#needed?.abort();
    return this.#refused.signal;
  }

  async #run(): Promise<void> {
    // Lets the first caller subscribe before anything can fail.
    await Promise.resolve();
    while (!this.#stopped.aborted) {
      let failure: unknown;
      try {
        if (this.#failures >= FAILURES_BEFORE_POLLING) this.#mustList = true;
        if (this.#mustList) await this.#list();
        if (await this.#watch()) continue;
      } catch (error) {
        if (this.#stopped.aborted) return;
        failure = error;
        this.#fail(asError(error));
      }
      await this.#pause(failure).catch(() => {});
    }
  }

  async #list(): Promise<void> {
    let isInstant = true;
    const cancel = afterUnref(0, () => (isInstant = false));
    const list = await this.#basics.podOps.list(this.#basics.settings.query, this.#stopped).finally(cancel);
    this.isInstant = isInstant;
    this.#stopped.throwIfAborted();
    debug('listed %d pods at version %s', list.pods.length, list.resourceVersion);
    this.#cache.takeList(list);
    this.listedAt = performance.now();
    this.#mustList = false;
    this.#markListed();
    this.#connect();
  }

  /** Says whether the watch was healthy, so that the next one may follow at once. */
  async #watch(): Promise<boolean> {
    const watch = new AbortController();
    const end = (): void => watch.abort();
    const unsubscribe = onAbort(this.#stopped, end);
    let [healthy, isMute] = [false, true];
    const cancelHealthy = afterUnref(HEALTHY_AFTER_MS, () => (healthy = true));
    let cancelSilence = afterUnref(
      this.connected ? (this.#wasMute ? BACKOFF.maxMs : SILENCE_MS) : RECONNECT_SILENCE_MS,
      end,
    );
    try {
      watch.signal.throwIfAborted();
      const { query, exitOnIdle } = this.#basics.settings;
      for await (const event of this.#basics.podOps.watch(query, this.#cache.version!, watch.signal, {
        unref: exitOnIdle,
      })) {
        if (watch.signal.aborted) break;
        isMute = false;
        cancelSilence();
        cancelSilence = afterUnref(SILENCE_MS, end);
        this.#cache.takeEvent(event);
        this.#connect();
      }
    } catch (error) {
      if (!watch.signal.aborted) throw error;
    } finally {
      this.#wasMute = isMute && watch.signal.aborted;
      this.#mustList ||= this.#wasMute;
      if (healthy && this.#cache.review() === 'doubtful') this.#mustList = true;
      if (healthy && this.connected) this.#failures = 0;
      [unsubscribe, cancelHealthy, cancelSilence, end].forEach((undo) => undo());
    }
    return healthy;
  }

  #connect(): void {
    if (this.connected || this.#stopped.aborted) return;
    this.connected = true;
    if (this.failure) this.#settledAt = performance.now() + SETTLING_MS;
    this.failure = undefined;
    this.#failedTries = 0;
    this.#excusedUntil = -Infinity;
    this.#listeners.notify();
    this.#basics.events.emit('connect');
  }

  #fail(error: Error): void {
    debug('failed: %s', messageOf(error));
    if (isUnreachable(error)) this.#unreachableAt = performance.now();
    const isOfWatch = !this.#mustList;
    if (isOfWatch && BAD_VERSION.includes(statusOf(error) ?? 0)) return void (this.#mustList = true);
    // A list has just succeeded, so the client sees the pool although it cannot watch it.
    if (isOfWatch && this.#failures >= FAILURES_BEFORE_POLLING && !isNonRetryable(error)) return;

    const wasConnected = this.connected;
    const isNews = this.failure === undefined || statusOf(this.failure) !== statusOf(error);
    this.connected = false;
    this.failure = error;
    this.#failedTries++;
    if (!isNonRetryable(error)) this.#excusedUntil = undefined;
    else if (!this.#isExcused(error)) {
      const refused = this.#refused;
      this.#refused = new AbortController();
      this.#needed = new AbortController();
      refused.abort(error);
    }
    this.#listeners.notify();
    if (wasConnected) this.#basics.events.emit('disconnect', error);
    if (isNews) this.#basics.events.warn(error);
  }

  #isExcused(error: Error): boolean {
    if (!isAuthError(error)) return false;
    const now = performance.now();
    return now < Math.max((this.#excusedUntil ??= now + SETTLING_MS), this.#unreachableAt + SETTLING_MS);
  }

  async #pause(failure: unknown): Promise<void> {
    const needed = this.#needed?.signal;
    const pauseMs = backoffMs(BACKOFF, ++this.#failures, failure);
    if (!needed && !this.#basics.settings.exitOnIdle) return sleep(pauseMs, this.#stopped);

    // This pause does not keep the process alive. A misconfigured client has no reason to, until someone calls it again.
    let cancel = (): void => {};
    const idle = new Promise<void>((resolve) => {
      cancel = afterUnref(pauseMs, resolve);
      onAbort(needed, resolve);
    });
    await abortable(idle, this.#stopped).finally(cancel);
    this.#needed = undefined;
    if (needed?.aborted) await sleep(this.#failures > 2 ? jittered(400) : 0, this.#stopped);
  }
}
