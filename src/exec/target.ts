/// <reference types="node" preserve="true" />
// The container that a call goes to, whether the caller still holds its pod, and the way to a shell there.
import { withDeadline } from '../model/async/time.js';
import { ExecError, type ExecFailureReason } from '../model/errors.js';
import { invalid } from '../model/input/expect.js';
import type { Lease } from '../model/lease.js';
import { accessOf, type PodAccess, type PodHold } from '../model/pod-access.js';
import type { Pod } from '../model/pod.js';
import { workerContainers } from '../model/worker.js';
import { shellsOf, type ClientShells } from './shell/client-shells.js';
import type { PodShells, Wanted } from './shell/pod-shells.js';
import { Shell } from './shell/shell.js';
import type { Send, Stream } from './shell/stream.js';

/** A `Lease` or a `Session`. It has to be the very object that this library handed out, not a copy. */
export type HeldPod = Pick<Lease, 'name' | 'namespace' | 'pod' | 'signal'>;

interface WantedShell extends Pick<Wanted, 'isUrgent' | 'ping'> {
  /** Describes the call, for a client that gives each call its own stream. */
  readonly audit: readonly string[];
  readonly needsOwn?: boolean;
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

  /** `action` completes the sentence "Cannot …", as in `read "/etc/hosts"`. */
  constructor(pod: HeldPod, askedContainer: unknown, action: string) {
    const access = typeof pod === 'object' && pod !== null ? accessOf(pod) : undefined;
    if (!access) throw invalid('pod', 'a lease or a session from this library, and not a copy of one', pod);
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

  takeShell({ audit, needsOwn, ...rest }: WantedShell, signal: AbortSignal): Promise<Stream> {
    const { reuseShells } = this.#access.client.settings;
    const idleIn = reuseShells && !needsOwn ? this.container : undefined;
    const open = (): Shell => new Shell(this.send, reuseShells ? undefined : audit);
    return this.shells.take({ ...rest, idleIn, open }, signal);
  }

  /** Gives back a stream, which is closed unless another call can use it. */
  keep(stream: Stream): void {
    if (!this.#access.client.settings.reuseShells) return stream.close();
    if (stream instanceof Shell && stream.isReusable) this.#client.openAhead(this.container);
    this.shells.keep(stream, this.container);
  }

  /** Makes a session's `close()` wait for the call, which settles only after its command has been stopped. */
  track(call: Promise<unknown>): void {
    this.#access.shared?.track(call);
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
}
