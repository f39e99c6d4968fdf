/// <reference lib="esnext.disposable" preserve="true" />
// Starts and stops an autoscaler, paces its decisions and emits its events. The Scaler makes the decisions.
import { EventEmitter } from 'eventemitter3';
import { abortable, afterUnref, onAbort } from '../model/async/time.js';
import { messageOf, PoolClosedError } from '../model/errors.js';
import { scaledPoolOf, type ScaledPool } from '../pool/internal/for-autoscaler.js';
import type { PoolClient } from '../pool/pool-client.js';
import { detached } from '../pool/runtime/detached.js';
import { asError } from '../pool/runtime/events.js';
import { guardListeners } from '../pool/runtime/guarded-listeners.js';
import { resolveAutoscalerOptions, type AutoscalerSettings, type PoolAutoscalerOptions } from './options.js';
import { Scaler, type ScaleEvent } from './scaler.js';

/** The delay before an urgent decision, so that the rest of a burst arrives and is counted. */
const URGENT_DELAY_MS = 50;

/** A {@link PoolAutoscaler}'s events, with their listeners' arguments. */
export interface PoolAutoscalerEvents {
  /** This autoscaler has changed the replicas. */
  scale: [event: ScaleEvent];
  /**
   * Trouble, far more callers waiting than the target allows, or something else that keeps resetting the replicas.
   * Each is told once. With no listener, the pool emits it.
   */
  warning: [error: Error];
}

/**
 * Keeps a pool's Deployment at the size that its load needs. It grows at once, shrinks slowly, and marks pods before
 * a scale-down so that no client claims one. Every replica of a service can run one, with the same options.
 */
export class PoolAutoscaler extends EventEmitter<PoolAutoscalerEvents> implements AsyncDisposable {
  readonly #pool: ScaledPool;
  readonly #settings: AutoscalerSettings;
  readonly #stop = new AbortController();
  #running?: Promise<void>;
  /** Set during a pause. Cuts it short if the next decision has become urgent. */
  #hurry?: () => void;

  /** Checks the options. Nothing is read or sent until `start()`. */
  constructor(pool: PoolClient, options: PoolAutoscalerOptions) {
    super();
    this.#pool = scaledPoolOf('pool', pool);
    this.#settings = resolveAutoscalerOptions(options, this.#pool.podOps);
    guardListeners(this, (name, cause, [warning]) => {
      if (name === 'warning') this.#pool.warn(warning);
      else this.#warn(new Error(`A '${String(name)}' listener threw: ${messageOf(cause)}`, { cause }));
    });
  }

  /** Connects the pool, and scales it until this or the pool closes. Calling it again does nothing. */
  start(): void {
    this.#pool.closing.throwIfAborted();
    this.#stop.signal.throwIfAborted();
    this.#running ??= detached(() => this.#run());
  }

  /** Stops, after finishing a step down that is under way. The replicas stay as they are, and the pool stays open. */
  async close(): Promise<void> {
    this.#stop.abort(new PoolClosedError('The PoolAutoscaler is closed. Create a new one.'));
    await this.#running;
  }

  /** The same as {@link PoolAutoscaler.close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #run(): Promise<void> {
    const { closing } = this.#pool;
    const { signal } = this.#stop;
    const unsubscribe = onAbort(closing, () => this.#stop.abort(closing.reason));
    const scaler = new Scaler(this.#pool, this.#settings, signal, {
      onScale: (event) => void this.emit('scale', event),
      onWarning: (problem) => this.#warn(asError(problem)),
      onNews: () => this.#hurry?.(),
    });
    await abortable(this.#pool.connect(), signal).catch(() => {});

    let lastTrouble: string | undefined;
    while (!signal.aborted) {
      try {
        await scaler.decide();
        lastTrouble = undefined;
      } catch (error) {
        if (messageOf(error) !== lastTrouble) this.#warn(asError(error));
        lastTrouble = messageOf(error);
      }
      // After a failure the full pause is kept, so that callers do not make it retry every 50 ms.
      await this.#pause(() => lastTrouble === undefined && scaler.isUrgent());
    }
    await scaler.close();
    unsubscribe();
  }

  async #pause(isUrgent: () => boolean): Promise<void> {
    const undo: (() => void)[] = [];
    await new Promise<void>((resolve) => {
      undo.push(afterUnref(this.#settings.intervalMs, resolve), onAbort(this.#stop.signal, resolve));
      this.#hurry = () => {
        if (!isUrgent()) return;
        this.#hurry = undefined;
        undo.push(afterUnref(URGENT_DELAY_MS, resolve));
      };
      this.#hurry();
    });
    this.#hurry = undefined;
    undo.forEach((each) => each());
  }

  /** The pool's listeners get the warning if the autoscaler has none, or if one of its own fails. */
  #warn(error: Error): void {
    // Closing aborts whatever is under way, which is no trouble.
    if (error === this.#stop.signal.reason) return;
    if (!this.emit('warning', error)) this.#pool.warn(error);
  }
}
