// One call of `use()`, for as long as it waits for its key's pod. It does nothing itself but leave at its timeout or abort.
import { AsyncResource } from 'node:async_hooks';
import { after, onAbort } from '../model/async/time.js';
import type { Caller, Timeout } from '../pool/internal/for-sessions.js';
import type { SessionRequest } from './options.js';
import type { SessionPod } from './session-pod.js';

interface Outcomes {
  /** Begins the work. */
  readonly run: (pod: SessionPod, isNew: boolean) => void;
  readonly reject: (error: unknown) => void;
  /** Makes the error for when the call's time is up. */
  readonly late: (timeout: Timeout) => Error;
  /** Runs when the call stops waiting, with its error if it has one. */
  readonly onLeave: (error?: unknown) => void;
}

export class Call implements Caller {
  readonly request: SessionRequest;
  readonly context = new AsyncResource('kube-idle-pool:call');
  readonly deadline: number;
  readonly refused = new Map<string, unknown>();
  isWaiting = true;
  /** The pod that was set up in this call. From then on `close()` gives the call time, as it does to running work. */
  claimed?: SessionPod;

  readonly #outcomes: Outcomes;
  readonly #since = performance.now();
  readonly #unsubscribe: () => void;
  #cancelTimeout: () => void;

  /** The request's signal has not aborted yet. */
  constructor(request: SessionRequest, outcomes: Outcomes) {
    this.request = request;
    this.#outcomes = outcomes;
    this.deadline = this.#since + request.timeoutMs;
    this.#cancelTimeout = after(request.timeoutMs, this.#timeOut);
    this.#unsubscribe = onAbort(request.signal, () => this.reject(request.signal?.reason));
  }

  admit(pod: SessionPod): void {
    if (this.#leave()) this.context.runInAsyncScope(() => this.#outcomes.run(pod, pod === this.claimed));
  }

  reject(error: unknown): void {
    if (this.#leave(error)) this.#outcomes.reject(error);
  }

  /** Runs a task in the call's async context, and leaves the time that it takes out of the call's timeout. */
  runAsOwn(task: () => Promise<void>): Promise<void> {
    const leftMs = Math.max(0, Math.ceil(this.deadline - performance.now()));
    this.#cancelTimeout();
    return this.context.runInAsyncScope(() =>
      task().finally(() => {
        if (this.isWaiting) this.#cancelTimeout = after(leftMs, this.#timeOut);
      }),
    );
  }

  readonly #timeOut = (): void => {
    this.reject(this.#outcomes.late({ timeoutMs: this.request.timeoutMs, since: this.#since }));
  };

  #leave(error?: unknown): boolean {
    if (!this.isWaiting) return false;
    this.isWaiting = false;
    this.#cancelTimeout();
    this.#unsubscribe();
    this.#outcomes.onLeave(error);
    return true;
  }
}
