// One operation in a pod, from its request to its exit code. The request is sent once. One that ends early does not
// settle until its command has been stopped, or else its error says that the command may still be running.
import { AsyncResource } from 'node:async_hooks';
import { abortable, forwardAbort, onAbort } from '../model/async/time.js';
import { ExecError, PodOpsError, type ExecFailureReason } from '../model/errors.js';
import { BareCommand } from './commands/bare-command.js';
import { stop, STOP_TIMEOUT_MS } from './commands/stopping.js';
import { diagnose, mayRunOn } from './failures.js';
import type { Input } from './input.js';
import type { Operation } from './shell/operation.js';
import type { Origin } from './shell/operations/stop.js';
import type { OutputName, Reply } from './shell/reply.js';
import type { Request } from './shell/requests.js';
import type { Shell } from './shell/shell.js';
import type { Stream } from './shell/stream.js';
import type { Target } from './target.js';

const KILLED = 137;

export interface Job {
  readonly operation: Operation;
  /** What the audit log should show of the call, beside its operation. */
  readonly subject: readonly string[];
  /** Makes the request just before it is sent, when this much of `timeoutMs` is left. */
  readonly request: (leftMs: number) => Request;
  /** Makes the ping that comes before the request, if that is not a plain one. */
  readonly ping?: (leftMs: number) => Request;
  /** Bytes that follow the request, which gives their size. */
  readonly data?: Uint8Array | undefined;
  /** A stream that follows the request. */
  readonly input?: Input | undefined;
  /** The operation knows where that stream ends, so the shell can serve another call afterwards. */
  readonly isFramed?: boolean;
  /** Opens a shell of another kind. */
  readonly open?: (audit: readonly string[] | undefined) => Shell;
  /** What to send by itself if the image has no shell. */
  readonly bare?: { readonly argv: readonly string[]; readonly input: Input | undefined } | undefined;
  readonly onStart?: (origin: Origin) => void;
  readonly onStdout?: (data: Buffer) => void | Promise<void>;
  readonly onStderr?: (data: Buffer) => void | Promise<void>;
  /** Runs after the last output, within the call's limits. */
  readonly onEnd?: () => Promise<unknown>;
}

export interface Outcome extends Pick<Reply, 'refusal' | 'diagnostic'> {
  readonly exitCode: number;
}

export function execute(target: Target, job: Job): Promise<Outcome> {
  return target.track(new Execution(target, job).run());
}

class Execution {
  readonly #target: Target;
  readonly #job: Job;
  /** A shell outlives the call that opened it, so its callbacks would otherwise run in that caller's async context. */
  readonly #context = new AsyncResource('kube-idle-pool:exec');
  /** Aborts with the first reason to end the call early. From then on no data flows either way. */
  readonly #interrupted = new AbortController();
  /** Aborts once the call has settled. */
  readonly #settled = new AbortController();
  #stream: Stream | undefined;
  /** Present while something of the call may be running in the pod. */
  #reply: Reply | undefined;
  #isStopped: Promise<boolean> | undefined;

  constructor(target: Target, job: Job) {
    this.#target = target;
    this.#job = job;
  }

  async run(): Promise<Outcome> {
    const { input, operation } = this.#job;
    const interrupted = this.#interrupted.signal;
    const unsubscribe = forwardAbort([this.#target.signal, input?.failed], this.#interrupted);
    try {
      return await abortable(this.#perform(), interrupted);
    } catch (error) {
      if (!this.#reply || !interrupted.aborted) throw error;
      const isHarmless = (await this.#stop(this.#reply)) || operation.kind !== 'command';
      throw isHarmless ? interrupted.reason : mayRunOn(this.#target, interrupted.reason, this.#isBare);
    } finally {
      unsubscribe();
      if (interrupted.aborted) this.#stream?.close();
      else if (this.#stream) this.#target.keep(this.#stream);
      this.#settled.abort(null);
    }
  }

  get #isBare(): boolean {
    return this.#stream instanceof BareCommand;
  }

  /** Tries the shell first, since only it can stop a command. If it is missing, nothing has run and no input was read. */
  async #perform(): Promise<Outcome> {
    const { shells, container, send } = this.#target;
    const { operation, subject, input, isFramed, open, bare, ping } = this.#job;
    const { signal } = this.#interrupted;
    if (!bare || !shells.withoutShell.has(container)) {
      try {
        const wanted = {
          audit: [operation.name, ...subject],
          needsOwn: input !== undefined && !isFramed,
          open,
          ping: ping && (() => ping(this.#target.leftMs)),
        };
        return await this.#callOn(await this.#target.takeShell(wanted, signal), input);
      } catch (error) {
        if (!bare || !(error instanceof ExecError && error.reason === 'no-shell')) throw error;
        shells.withoutShell.add(container);
      }
    }
    const wanted = { idleIn: undefined, open: (): Stream => new BareCommand(send, bare.argv) };
    return this.#callOn(await shells.take(wanted, signal), bare.input);
  }

  async #callOn(stream: Stream, input: Input | undefined): Promise<Outcome> {
    const { signal } = this.#interrupted;
    if (signal.aborted) stream.close();
    signal.throwIfAborted();
    this.#stream = stream;
    const reply = (this.#reply = stream.call({
      request: this.#job.request(this.#target.leftMs),
      source: this.#job.operation.source,
      isFramed: this.#job.isFramed,
      data: this.#job.data,
      input: input && ((each) => this.#feed(input, each)),
      onOutput: (name, data) => this.#context.runInAsyncScope(() => this.#deliver(name, data)),
    }));
    void reply.started.then(this.#job.onStart);
    const finish = await reply.finished.catch((error: unknown) => this.#onFailure(reply, error));
    signal.throwIfAborted();
    if (finish === 'cut') {
      void this.#target.hold.refresh();
      this.#interrupt('disconnected', 'the connection to the node ended before the result came');
    } else if (finish === 'killed') await this.#onKilled(reply);
    else if (this.#isBare && reply.exitCode === KILLED) await this.#target.hold.awaitVerdict(true);
    signal.throwIfAborted();
    await this.#job.onEnd?.();
    return { exitCode: reply.exitCode!, refusal: reply.refusal, diagnostic: reply.diagnostic };
  }

  async #onFailure(reply: Reply, cause: unknown): Promise<never> {
    const { hold } = this.#target;
    if (this.#interrupted.signal.aborted) throw cause;
    const { error, hasRun, news } = diagnose(this.#target, cause, reply.origin !== undefined, this.#isBare);
    if (!hasRun) this.#reply = undefined;
    if (hasRun || news === 'unusable') this.#interrupted.abort(error);
    if (news === 'unusable') this.#target.giveUp(error as ExecError);
    else if (news && hasRun) void hold.refresh();
    else if (news) await hold.awaitVerdict(news === 'likely');
    throw error;
  }

  /** Either the command has killed its shell, and may be running on, or the whole container has died. */
  async #onKilled(reply: Reply): Promise<void> {
    const { hold } = this.#target;
    await hold.awaitVerdict(!reply.origin);
    // A container that serves the request to stop is alive, unless it has been restarted meanwhile.
    if (reply.origin && (await this.#stop(reply))) return hold.awaitVerdict(false);
    const hint = reply.origin ? '' : ', as it does in a container that is at its limit on processes';
    this.#interrupt('failed', `its shell ended with exit code ${reply.exitCode}${hint}`);
  }

  /** Never rejects: the connection has to stay open until the command has been stopped. */
  async #deliver(name: OutputName, data: Buffer): Promise<void> {
    const { signal } = this.#interrupted;
    if (signal.aborted || data.length === 0) return;
    try {
      const taken = (name === 'stdout' ? this.#job.onStdout : this.#job.onStderr)?.(data);
      if (taken) await abortable(taken, signal);
    } catch (error) {
      this.#interrupted.abort(error);
    }
  }

  /** Leaves the source unread until the operation has started, so that it can still be sent if there is no shell. */
  async *#feed(input: Input, reply: Reply): AsyncIterable<Uint8Array> {
    const unwanted = new AbortController();
    const { signal } = unwanted;
    for (const each of [this.#interrupted, reply.ended, this.#settled])
      onAbort(each.signal, () => unwanted.abort());
    try {
      if (!this.#isBare) await abortable(reply.started, signal);
      const iterator = input.chunks[Symbol.asyncIterator]();
      try {
        while (!signal.aborted) {
          const next = await abortable(iterator.next(), signal);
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
    // An upload can tell the difference, and needs the end of its input to clean up.
    if (this.#interrupted.signal.aborted && this.#job.operation.kind !== 'upload') {
      await new Promise<void>((resolve) => onAbort(this.#settled.signal, resolve));
    }
  }

  /** Resolves with whether it is certain that nothing of the call runs any more. */
  #stop(reply: Reply): Promise<boolean> {
    // A stream that was cut, or that got no answer, shows nothing.
    const isOver = reply.finished.then(
      (finish) => finish !== 'cut',
      (error: unknown) => !(error instanceof PodOpsError) || error.status !== undefined,
    );
    return (this.#isStopped ??= this.#target.whileInReach(STOP_TIMEOUT_MS, async () => {
      if (this.#isBare) return false;
      // An upload ends by itself once its input does. Killing it would leave its temporary files behind.
      if (this.#job.operation.kind === 'upload' && this.#interrupted.signal.aborted) return isOver;
      // A command that is on its way cannot be called back, and can be found only once it has started.
      await Promise.race([reply.started, isOver]);
      return reply.origin ? stop(this.#target, reply.origin) : isOver;
    }));
  }

  #interrupt(reason: ExecFailureReason, why: string): void {
    if (!this.#interrupted.signal.aborted) this.#interrupted.abort(this.#target.failure(reason, why));
  }
}
