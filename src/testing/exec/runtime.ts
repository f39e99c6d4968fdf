// The fake's container runtime. A `Container` is made at its first command. It goes when it restarts or its pod fails
// or is removed, and only the files on its volumes outlast a restart.
import { Listeners } from '../../model/async/listeners.js';
import { abortable, forwardAbort } from '../../model/async/time.js';
import { PodOpsError } from '../../model/errors.js';
import type { ExecRequest, TerminalRequest } from '../../model/exec-ops.js';
import type { PodRef } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import type { Kubelet } from '../cluster/node/kubelet.js';
import type { PodStore } from '../cluster/pod-store.js';
import { Container, type Attachment } from './container.js';
import { InputReader } from './input-reader.js';

/** Runs a command whose request was accepted. The connection is cut when one of the signals aborts. */
export type AcceptedCommand = (signals: readonly (AbortSignal | undefined)[]) => Promise<number>;

type Command = ExecRequest & Partial<Pick<TerminalRequest, 'sizes'>>;

/** `undefined` if the pod has no such container, or is not running. */
function restartCountOf(pod: Pod | undefined, container: string): number | undefined {
  const { phase, containerStatuses = [], initContainerStatuses = [] } = pod?.status ?? {};
  const status = [...containerStatuses, ...initContainerStatuses].find(({ name }) => name === container);
  return status && phase === 'Running' ? (status.restartCount ?? 0) : undefined;
}

export class Runtime {
  /** By the pod's uid, then by the container's name. */
  readonly #containers = new Map<string, Map<string, Container>>();
  readonly #changes = new Listeners();
  readonly #store: PodStore;
  readonly #kubelet: Kubelet;

  constructor(store: PodStore, kubelet: Kubelet) {
    this.#store = store;
    this.#kubelet = kubelet;
    store.subscribe(({ before, pod, removed }) => {
      const containers = this.#containers.get(pod.metadata.uid);
      if (removed) this.#containers.delete(pod.metadata.uid);
      containers?.forEach((container, name) => {
        if (!removed && restartCountOf(pod, name) === restartCountOf(before, name)) return;
        if (!removed) containers.set(name, container.successor());
        // A handler's abort listener may write to the store, which a listener of the store must not.
        store.defer(() => container.kill());
      });
    });
  }

  /** Throws what the API server would answer in place of an upgrade. `isFaulty` says whether a new request would fail. */
  accept(ref: PodRef, request: Command, isFaulty: () => boolean): AcceptedCommand {
    const pod = this.#store.get(ref);
    if (!pod) {
      throw new PodOpsError(`There is no pod "${ref.name}" in namespace ${ref.namespace}.`, { status: 404 });
    }
    if (this.#kubelet.hasLostNode(pod)) {
      throw new PodOpsError(`The node of pod "${ref.name}" cannot be reached.`, { status: 500 });
    }
    const container = this.containerOf(pod, request.container);
    if (!container) {
      throw new PodOpsError(`Pod "${ref.name}" has no running container "${request.container}".`, {
        status: 400,
      });
    }
    const view = {
      pod: () => this.#store.current(pod) ?? pod,
      isReachable: () => !isFaulty() && !this.#kubelet.hasLostNode(pod),
      isListening: (port: number) => this.#isListening(this.#store.current(pod) ?? pod, port),
    };
    return (signals) => attach(container, view, request, signals);
  }

  /** `undefined` if the pod has no such container running. */
  containerOf(pod: Pod, name: string): Container | undefined {
    if (restartCountOf(pod, name) === undefined) return undefined;
    const containers = this.#containers.get(pod.metadata.uid) ?? new Map<string, Container>();
    const container =
      containers.get(name) ?? new Container(this.#kubelet.configOf(pod)?.image ?? {}, this.#changes);
    this.#containers.set(pod.metadata.uid, containers.set(name, container));
    return container;
  }

  close(): void {
    for (const containers of this.#containers.values()) containers.forEach((container) => container.kill());
    this.#containers.clear();
  }

  /** Whether a running command of the pod has called `listen` with this port. */
  hasListener(pod: Pod, port: number): boolean {
    return [...(this.#containers.get(pod.metadata.uid)?.values() ?? [])].some((each) =>
      each.isListening(port),
    );
  }

  #isListening(pod: Pod, port: number): boolean {
    const declared = pod.spec?.containers?.flatMap(({ ports = [] }) => ports) ?? [];
    const isServed =
      this.#kubelet.configOf(pod)?.serve && declared.some(({ containerPort }) => containerPort === port);
    return isServed || this.hasListener(pod, port);
  }
}

/** As on a cluster, a cut connection ends the process's input and drops its output, but does not stop it. */
async function attach(
  container: Container,
  view: Pick<Attachment, 'pod' | 'isReachable' | 'isListening'>,
  request: Command,
  signals: readonly (AbortSignal | undefined)[],
): Promise<number> {
  const connection = new AbortController();
  const { signal } = connection;
  const unsubscribe = forwardAbort(signals, connection);
  const whileConnected = async <T>(task: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      if (!signal.aborted) return await abortable(Promise.resolve(task()), signal);
    } catch (error) {
      connection.abort(error);
    }
    return undefined;
  };
  const chunks = request.stdin?.[Symbol.asyncIterator]();
  const input = new InputReader(async () => {
    const next = await whileConnected(() => chunks?.next());
    return !next || next.done ? undefined : next.value;
  });
  try {
    const exit = container.exec({
      ...view,
      argv: request.argv,
      container: request.container,
      input,
      sizes: request.sizes,
      onOutput: (stream, data) => whileConnected(() => request.onOutput(stream, data)),
    });
    return await abortable(exit, signal);
  } finally {
    unsubscribe();
    connection.abort();
  }
}
