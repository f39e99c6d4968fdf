// Stops overflow when its pods fail. After a pause it allows one trial pod, and overflow goes on as soon as a pod gets
// through the step that failed.
import { afterUnref } from '../../../model/async/time.js';

const PAUSE_MS = 5000;
/** A failure that no trial has confirmed for this long says nothing about the next burst. */
const MEMORY_MS = 60_000;

export type Step = 'create' | 'boot';

export class CircuitBreaker {
  readonly #warn: (problem: unknown) => void;
  readonly #onPauseEnd: () => void;
  #failure?: { readonly step: Step; readonly message: string; readonly at: number };
  #cancelPause?: () => void;

  constructor(warn: (problem: unknown) => void, onPauseEnd: () => void) {
    this.#warn = warn;
    this.#onPauseEnd = onPauseEnd;
  }

  /** Why overflow has stopped. It is `undefined` while overflow runs. */
  get reason(): string | undefined {
    const failure = this.#failure;
    return failure && performance.now() - failure.at < MEMORY_MS ? failure.message : undefined;
  }

  get isPaused(): boolean {
    return this.#cancelPause !== undefined;
  }

  fail(step: Step, message: string, cause?: unknown): void {
    if (this.reason === undefined) {
      this.#warn(new Error(`Overflow has stopped, so callers wait for the pool: ${message}`, { cause }));
    }
    this.#failure = { step, message, at: performance.now() };
    this.#cancelPause ??= afterUnref(PAUSE_MS, () => {
      this.#cancelPause = undefined;
      this.#onPauseEnd();
    });
  }

  /** Runs when a pod has got through a step. */
  pass(step: Step): void {
    if (this.#failure?.step !== step) return;
    this.#cancelPause?.();
    this.#failure = this.#cancelPause = undefined;
  }
}
