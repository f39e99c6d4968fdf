// What has come back for one request. The pod is untrusted, so whatever it says here costs bounded memory.
import type { Origin } from './operations/stop.js';

/** How much of stderr is kept for error messages. It is the end, where a tool gives its reason. */
const DIAGNOSTIC_BYTES = 500;
/** A reason of an `ExecError`, or the name of a tool that is missing. */
const REFUSAL = /^((cwd-)?(not-(found|a-file|a-directory)|permission-denied)|already-running|no-[a-z]+)$/;

export type OutputName = 'stdout' | 'stderr';
/** No more is delivered until the promise that it returns has resolved. It must not reject. */
export type OnOutput = (name: OutputName, data: Buffer) => void | Promise<void>;

/**
 * `done` says that the operation has ended and all of its output has come. `killed` says that the shell died under it.
 * `cut` says that the stream ended too soon, with the success that the API server reports when it loses the node.
 */
export type Finish = 'done' | 'killed' | 'cut';

export function keepEnd(kept: Buffer, data: Buffer): Buffer {
  return Buffer.concat([kept, data.subarray(-DIAGNOSTIC_BYTES)]).subarray(-DIAGNOSTIC_BYTES);
}

export class Reply {
  /** Present once the operation has started. */
  origin: Origin | undefined;
  /** What the operation reported in place of starting, such as `not-found`. */
  refusal: string | undefined;
  exitCode: number | undefined;
  /** Resolves when the operation has started, and never if it does not. */
  readonly started: Promise<Origin>;
  /** Aborts when the operation reports its exit code. */
  readonly ended = new AbortController();
  /** Rejects with the error of `ExecOps.exec`, if the stream fails first. */
  readonly finished: Promise<Finish>;
  finish!: (how: Finish) => void;
  fail!: (error: unknown) => void;

  readonly #of: Pick<Origin, 'id' | 'name'>;
  readonly #onOutput: OnOutput;
  #start!: (origin: Origin) => void;
  #diagnostic: Buffer = Buffer.alloc(0);

  constructor(of: Pick<Origin, 'id' | 'name'>, onOutput: OnOutput) {
    this.#of = of;
    this.#onOutput = onOutput;
    this.started = new Promise((resolve) => (this.#start = resolve));
    this.finished = new Promise((resolve, reject) => Object.assign(this, { finish: resolve, fail: reject }));
    // A caller that has left no longer waits for it.
    this.finished.catch(() => {});
  }

  /** The end of stderr. */
  get diagnostic(): string {
    return this.#diagnostic.toString().trim();
  }

  onOutput(name: OutputName, data: Buffer): void | Promise<void> {
    if (name === 'stderr') this.#diagnostic = keepEnd(this.#diagnostic, data);
    return this.#onOutput(name, data);
  }

  /** Says whether the report made sense at this point. */
  onReport(words: string): boolean {
    if (this.exitCode !== undefined) return false;
    const [, exitCode] = /^(?:done|ended) (\d+)$/.exec(words) ?? [];
    const [, shellPid, timerPid = '', keeperPid = ''] =
      /^started ([1-9]\d*) (\d*)(?: (\d+))?$/.exec(words) ?? [];
    if (Number(exitCode) <= 255) {
      this.exitCode = Number(exitCode);
      this.ended.abort(null);
    } else if (this.origin ?? this.refusal) return false;
    else if (shellPid) this.#start((this.origin = { ...this.#of, shellPid, timerPid, keeperPid }));
    else if (REFUSAL.test(words)) this.refusal = words;
    else return false;
    return true;
  }
}
