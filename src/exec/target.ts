/// <reference types="node" preserve="true" />
// One call of this module: the container that it goes to, the way to a shell there, and what ends it early.
import { after, forwardAbort, keepAlive, withDeadline } from '../model/async/time.js';
import { ExecError, messageOf, type ExecFailureReason } from '../model/errors.js';
import { invalid } from '../model/input/expect.js';
import type { PodAccess, PodHold } from '../model/pod-access.js';
import type { PodOps } from '../model/pod-ops.js';
import type { Pod } from '../model/pod.js';
import { workerContainers } from '../model/worker.js';
import type { Limits } from './arguments.js';
import { shellsOf, type ClientShells } from './shell/client-shells.js';
import type { PodShells, Wanted } from './shell/pod-shells.js';
import { commandLineOf } from './shell/script.js';
import { Shell } from './shell/shell.js';
import type { Send, Stream } from './shell/stream.js';

interface WantedShell extends Pick<Wanted, 'isUrgent' | 'ping'> {
  /** Describes the call, for a client that gives each call its own stream. */
  readonly audit: readonly string[];
  readonly needsOwn?: boolean;
  /** Opens a shell of another kind, for this call alone. */
  readonly open?: ((audit: readonly string[] | undefined) => Shell) | undefined;
}

function chooseContainer(pod: Pod, chosen: unknown): string {
  const { containers = [], initContainers = [] } = pod.spec ?? {};
  const sidecars = initContainers.filter(({ restartPolicy }) => restartPolicy === 'Always');
  const names = [...containers, ...sidecars].map((container) => container.name);
  if (typeof chosen === 'string' && names.includes(chosen)) return chosen;
  throw invalid('container', `a container of pod ${pod.metadata.name} (${names.join(', ')})`, chosen);
}

export class Target {
  readonly hold: PodHold;
  readonly container: string;
  readonly shells: PodShells;
  readonly send: Send;
  /** What the command has printed so far, for the call's errors. */
  output: (() => { stdout: string; stderr: string }) | undefined;

  readonly #access: PodAccess;
  readonly #client: ClientShells;
  readonly #action: string;
  readonly #isWorker: boolean;
  readonly #interrupted = new AbortController();
  readonly #executions = new Set<Promise<unknown>>();
  #deadline = Infinity;

  constructor(access: PodAccess, askedContainer: unknown, action: string) {
    const { client, hold, shared } = access;
    const worker = client.settings.container ?? workerContainers(hold.pod)[0]?.name;
    this.container = chooseContainer(hold.pod, askedContainer === undefined ? worker : askedContainer);
    if (!client.podOps.exec) {
      throw new ExecError(
        "The pool's `podOps` has no `exec` method. Use a KubePodOps or an InMemoryPodOps, or pass `exec` on to one.",
        { reason: 'unsupported' },
      );
    }
    this.hold = hold;
    this.#access = access;
    this.#action = action;
    this.#isWorker = this.container === worker;
    this.#client = shellsOf(client);
    this.shells = this.#client.in(shared?.hold ?? hold);
    this.send = this.#client.sendTo(hold, this.container);
  }

  /** Aborts with the first reason to end the call early. */
  get signal(): AbortSignal {
    return this.#interrupted.signal;
  }

  get leftMs(): number {
    return Math.max(0, this.#deadline - performance.now());
  }

  get podOps(): PodOps {
    return this.#access.client.podOps;
  }

  /** The work has to end when `signal` aborts. If it fails, whatever else it has started in the pod is stopped. */
  run<T>({ timeoutMs, signal }: Limits, work: (target: Target) => Promise<T>): Promise<T> {
    this.#deadline = performance.now() + timeoutMs;
    const undo = [
      this.hold.onEnd(() => this.#onHoldEnd()),
      forwardAbort([signal], this.#interrupted),
      after(timeoutMs, () =>
        this.abort(this.failure('timeout', `it took over ${timeoutMs} ms (\`timeoutMs\`)`)),
      ),
      keepAlive(),
    ];
    const result = (async () => {
      try {
        return await work(this);
      } catch (error) {
        this.abort(error);
        await Promise.allSettled(this.#executions);
        throw error;
      } finally {
        undo.forEach((each) => each());
      }
    })();
    // A session's `close()` waits for the call, which settles only after its command has been stopped.
    this.#access.shared?.track(result);
    return result;
  }

  abort(reason: unknown): void {
    this.#interrupted.abort(reason);
  }

  track<T>(execution: Promise<T>): Promise<T> {
    const forget = (): void => void this.#executions.delete(execution);
    this.#executions.add(execution);
    execution.then(forget, forget);
    return execution;
  }

  takeShell(
    { audit, needsOwn, open: openOther, ...rest }: WantedShell,
    signal: AbortSignal,
  ): Promise<Stream> {
    const { reuseShells } = this.#access.client.settings;
    const idleIn = reuseShells && !needsOwn && !openOther ? this.container : undefined;
    const shown = reuseShells ? undefined : audit;
    const open = (): Shell =>
      openOther?.(shown) ?? new Shell(this.send, (name) => commandLineOf(name, shown));
    return this.shells.take({ ...rest, idleIn, open }, signal);
  }

  /** Gives back a stream, which is closed unless another call can use it. */
  keep(stream: Stream): void {
    if (!this.#access.client.settings.reuseShells) return stream.close();
    if (stream instanceof Shell && stream.isReusable) this.#client.openAhead(this.container);
    this.shells.keep(stream, this.container);
  }

  /** Ends a session whose worker can start no process. A lease is its holder's to end. */
  giveUp(cause: ExecError): void {
    if (this.#isWorker) this.#access.shared?.giveUp(cause);
  }

  /**
   * Runs a task that may outlast the call, and resolves with `false` if it fails, or the time or the pod is gone first.
   * Once a lease is over its pod may be another holder's, so nothing more is sent to it. A session's pod stays its key's.
   */
  async whileInReach(timeoutMs: number, task: (signal: AbortSignal) => Promise<boolean>): Promise<boolean> {
    const gone = new AbortController();
    const unsubscribe = (this.#access.shared?.hold ?? this.hold).onEnd(() => gone.abort());
    const limits = { timeoutMs, late: () => undefined, signals: [gone.signal] };
    return withDeadline(limits, task)
      .catch(() => false)
      .finally(unsubscribe);
  }

  failure(reason: ExecFailureReason, why: string, cause?: unknown): ExecError {
    const message = `Cannot ${this.#action} in pod ${this.hold.pod.metadata.name}: ${why}`;
    return this.error(why.endsWith('.') ? message : `${message}.`, reason, cause);
  }

  error(message: string, reason: ExecFailureReason, cause: unknown): ExecError {
    return new ExecError(message, { reason, ...(cause !== undefined && { cause }), ...this.output?.() });
  }

  #onHoldEnd(): void {
    const { loss } = this.hold;
    this.abort(
      this.failure('lease-ended', `it is no longer held${loss ? ` (${messageOf(loss)})` : ''}`, loss),
    );
  }
}
