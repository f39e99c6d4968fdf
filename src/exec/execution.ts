// One command in a pod, from its request to its exit code. The command is sent once. A call that ends early does not
// settle until the command has been stopped, or else its error says that the command may still be running.
import { abortable, after, onAbort } from '../model/async/time.js';
import { ExecError, messageOf, PodOpsError, type ExecFailureReason } from '../model/errors.js';
import { explanationOf } from '../model/message-parts.js';
import type { Limits } from './arguments.js';
import type { Input } from './input.js';
import { ReportFilter } from './reports.js';
import { commandLineOf, SHELL, type Script } from './scripts.js';
import { mayRunOn, stopScript } from './stopping.js';
import { failure, type Target } from './target.js';

/** How much of a script's stderr is kept for error messages. It is the end, where a tool gives its reason. */
const DIAGNOSTIC_BYTES = 500;

export interface Job extends Limits {
  /** Completes the sentence "Cannot …", as in `read "/etc/hosts"`. */
  readonly action: string;
  readonly script: Exclude<Script, { kind: 'stop' }>;
  /** Sends the script's `argv` by itself, for an image with no shell. Such a command cannot be stopped. */
  readonly isBare?: boolean;
  /** How much of `timeoutMs` has been used up already. */
  readonly spentMs?: number;
  readonly input?: Input | undefined;
  readonly onStdout?: (data: Buffer) => void | Promise<void>;
  readonly onStderr?: (data: Buffer) => void | Promise<void>;
}

export interface Outcome {
  readonly exitCode: number;
  /** What the script reported in place of starting its work, such as `not-found`. */
  readonly refusal: string | undefined;
  /** The end of stderr. */
  readonly diagnostic: string;
}

export function execute(target: Target, job: Job): Promise<Outcome> {
  const outcome = new Execution(target, job).run();
  target.shared?.track(outcome);
  return outcome;
}

class Execution {
  readonly #target: Target;
  readonly #job: Job;
  /** Aborts with the first reason to end the call early. From then on no data flows either way. */
  readonly #interrupted = new AbortController();
  readonly #connection = new AbortController();
  /** Aborts when the script reports that its work has ended. */
  readonly #ended = new AbortController();
  readonly #reports: ReportFilter;
  #announceStart!: (pid: string) => void;
  readonly #started = new Promise<string>((resolve) => (this.#announceStart = resolve));
  #pid: string | undefined;
  #reportedExit: string | undefined;
  #refusal: string | undefined;
  #diagnostic: Buffer = Buffer.alloc(0);
  /** Output that came before the script had started. It is held back, because it may be the runtime's error message. */
  readonly #early: ['stdout' | 'stderr', Buffer][] = [];

  constructor(target: Target, job: Job) {
    this.#target = target;
    this.#job = job;
    this.#reports = new ReportFilter(job.script.id, (words) => this.#onReport(words));
  }

  async run(): Promise<Outcome> {
    const { timeoutMs, spentMs = 0, signal, input } = this.#job;
    const interrupted = this.#interrupted.signal;
    const undo = [
      this.#target.onOver(() => this.#checkLease()),
      ...[signal, input?.failed].map((each) => onAbort(each, () => this.#interrupted.abort(each?.reason))),
      after(Math.max(0, timeoutMs - spentMs), () =>
        this.#interrupt('timeout', `it took over ${timeoutMs} ms (\`timeoutMs\`)`),
      ),
    ];
    let exit: Promise<number> | undefined;
    try {
      this.#checkLease();
      interrupted.throwIfAborted();
      exit = this.#send();
      return await abortable(this.#complete(exit), interrupted);
    } catch (error) {
      if (!exit || !interrupted.aborted) throw error;
      throw await this.#stop(exit, interrupted.reason);
    } finally {
      undo.forEach((each) => each());
      this.#connection.abort();
    }
  }

  async #send(): Promise<number> {
    const { script, isBare, input } = this.#job;
    const request = {
      argv: isBare && script.kind === 'run' ? script.argv : commandLineOf(script),
      // A script always gets a stdin. Closing that tells the script that all of its output has arrived.
      stdin: isBare && !input ? undefined : this.#feed(input),
      onOutput: (stream: 'stdout' | 'stderr', data: Uint8Array) => this.#onOutput(stream, data),
    };
    return this.#target.send(request, this.#connection.signal);
  }

  async #complete(exit: Promise<number>): Promise<Outcome> {
    const exitCode = await exit.catch((error: unknown) => this.#onFailure(error));
    // Some runtimes report a missing program as the program's own output and exit code.
    if (exitCode !== 0 && !this.#hasStarted && !this.#refusal) {
      const said = this.#early.map(([, data]) => data.toString()).join('');
      if (said.includes(SHELL) && /not found|no such file/i.test(said)) throw this.#noShell();
    }
    // The API server reports success if its own connection to the node closes with no status.
    if (exitCode === 0 && !this.#job.isBare && this.#reportedExit !== '0') {
      this.#interrupt('disconnected', 'the connection to the node ended before the result came');
    }
    await this.#deliver('stdout', this.#reports.flush());
    this.#checkLease();
    this.#interrupted.signal.throwIfAborted();
    return { exitCode, refusal: this.#refusal, diagnostic: this.#diagnostic.toString().trim() };
  }

  #onFailure(error: unknown): never {
    if (error instanceof PodOpsError) {
      const why = explanationOf(error);
      if (error.status !== undefined) throw this.#failure('refused', why, error);
      this.#interrupt('disconnected', why, error);
    } else if (error instanceof ExecError) {
      if (error.reason === 'not-found' && !this.#hasStarted) throw this.#noShell(error);
      if (this.#pid === undefined) throw this.#failure(error.reason, error.message, error);
      this.#interrupt(error.reason, error.message, error);
    }
    throw error;
  }

  get #hasStarted(): boolean {
    return this.#job.isBare === true || this.#pid !== undefined;
  }

  /** The command can write reports too, since it knows the id. So only the first one can give the pid or a refusal. */
  #onReport(words: string): void {
    if (words.startsWith('ended ')) {
      this.#reportedExit = words.slice('ended '.length);
      return this.#ended.abort();
    }
    if (this.#hasStarted) return;
    this.#pid = /^started ([1-9]\d*)$/.exec(words)?.[1];
    if (this.#pid === undefined) this.#refusal = words;
    else this.#announceStart(this.#pid);
  }

  async #onOutput(stream: 'stdout' | 'stderr', bytes: Uint8Array): Promise<void> {
    let data: Buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    if (stream === 'stdout') data = this.#reports.push(data);
    else this.#diagnostic = Buffer.concat([this.#diagnostic, data]).subarray(-DIAGNOSTIC_BYTES);
    // A complaint about a missing shell is short and comes alone, so little has to be held back.
    if (!this.#hasStarted && this.#early.length < 8) this.#early.push([stream, data]);
    else await this.#deliver(stream, data);
  }

  /** Never rejects: the connection has to stay open until the command has been stopped. */
  async #deliver(stream: 'stdout' | 'stderr', data: Buffer): Promise<void> {
    const { signal } = this.#interrupted;
    try {
      for (const [to, chunk] of [...this.#early.splice(0), [stream, data] as const]) {
        this.#checkLease();
        if (signal.aborted || chunk.length === 0) continue;
        const taken = (to === 'stdout' ? this.#job.onStdout : this.#job.onStderr)?.(chunk);
        if (taken) await abortable(taken, signal);
      }
    } catch (error) {
      this.#interrupted.abort(error);
    }
  }

  /** Leaves the source unread until the script has started, so that it can still be sent if there is no shell. */
  async *#feed(input: Input | undefined): AsyncIterable<Uint8Array> {
    const unwanted = new AbortController();
    const { signal } = unwanted;
    for (const each of [this.#interrupted, this.#ended, this.#connection])
      onAbort(each.signal, () => unwanted.abort());
    try {
      if (!input) return await new Promise<void>((resolve) => onAbort(signal, resolve));
      const iterator = input.chunks[Symbol.asyncIterator]();
      if (!this.#hasStarted) await abortable(this.#started, signal);
      try {
        while (!signal.aborted) {
          const next = await abortable(iterator.next(), signal);
          this.#checkLease();
          if (signal.aborted) break;
          if (next.done) return;
          yield next.value;
        }
      } finally {
        iterator.return?.().catch(() => {});
      }
    } catch (error) {
      if (!signal.aborted) this.#interrupted.abort(error);
    }
    // A command would take input that is cut short for complete, so its input stays open until it has been killed.
    // A write can tell the difference, and needs the end of its input to clean up.
    if (this.#interrupted.signal.aborted && this.#job.script.kind !== 'write') {
      await new Promise<void>((resolve) => onAbort(this.#connection.signal, resolve));
    }
  }

  /** Stops the script, and resolves with the error that the caller should get. */
  async #stop(exit: Promise<number>, error: unknown): Promise<unknown> {
    const { script, isBare = false, action } = this.#job;
    const isStopped = !isBare && (await stopScript(this.#target, script, { exit, started: this.#started }));
    // What is left of a read or a write does no harm: the file is whole or unchanged.
    return isStopped || script.kind !== 'run' ? error : mayRunOn(this.#target, action, error, isBare);
  }

  #checkLease(): void {
    if (!this.#target.isOver()) return;
    const { signal } = this.#target.pod;
    const why = signal.aborted
      ? `it is no longer held (${messageOf(signal.reason)})`
      : 'it is no longer held';
    this.#interrupt('lease-ended', why, signal.reason);
  }

  #interrupt(reason: ExecFailureReason, why: string, cause?: unknown): void {
    this.#interrupted.abort(this.#failure(reason, why, cause));
  }

  #noShell(cause?: unknown): ExecError {
    const why = `container "${this.#target.container}" has no ${SHELL}, which files, \`env\` and \`cwd\` need`;
    return this.#failure('no-shell', `${why}. Use an image that has one, or add busybox to it`, cause);
  }

  #failure(reason: ExecFailureReason, why: string, cause?: unknown): ExecError {
    return failure(this.#target, this.#job.action, reason, why, cause);
  }
}
