/// <reference lib="esnext.disposable" preserve="true" />
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import type { DeploymentOps, DeploymentRef } from '../model/deployment-ops.js';
import { PodOpsError, PoolConfigError } from '../model/errors.js';
import type { ExecRequest, TerminalRequest } from '../model/exec-ops.js';
import {
  expectBoolean,
  expectFunction,
  expectNumber,
  expectOptions,
  expectText,
  expectTimeout,
  MAX_DELAY_MS,
} from '../model/input/expect.js';
import { expectNamespace } from '../model/input/names.js';
import { isTerminating } from '../model/pod-health.js';
import type { MetadataChange, PodEvent, PodList, PodOps, PodQuery, PodRef } from '../model/pod-ops.js';
import type { NewPod, Pod, PodTemplate } from '../model/pod.js';
import { matches, parseSelector } from '../model/selector.js';
import { createPod, deletePod, patchPod } from './cluster/api/pod-writes.js';
import { Cluster } from './cluster/cluster.js';
import { LOOPBACK } from './cluster/node/pod-server.js';
import { WORKER } from './cluster/node/pod-spec.js';
import { Connection } from './network/connection.js';
import type { Call, DelayedCalls, FailedCalls, LostReplies } from './network/faults.js';
import type {
  AdmissionHook,
  ContainerExit,
  InMemoryOptions,
  InMemoryPodOptions,
  InMemoryPool,
  InMemoryPoolOptions,
  PodEdit,
  PodQuota,
} from './options.js';
import { editPod, failPod, findPod, loseNode, restartPod } from './pod-events.js';
import { addPod, addPool, MAX_REPLICAS } from './seeding.js';

/** A request may land long after its caller has reused the object, so it is copied, as it is on a real network. */
function copyOf<T>(body: T): T {
  return JSON.parse(JSON.stringify(body)) as T;
}

/** This stands outside the class because a bundler renames a class that uses its own name. */
function newInstance(options: InMemoryOptions): InMemoryPodOps {
  return new InMemoryPodOps(options);
}

/**
 * A Kubernetes cluster in memory, for unit tests: pass it as `podOps`. Its controllers have reacted by the time a
 * call returns, unless a delay was asked for. It never keeps the process alive. It works under fake timers, which
 * have to replace `performance.now` too.
 *
 * A method that takes a pod's name also takes `namespace/name`.
 *
 * Its pods' names are the same on every run. It has resource versions and their conflicts, selectors, validation,
 * graceful deletion, garbage collection, rolling updates, and ReplicaSets that refill, release, adopt and scale down in
 * Kubernetes' order. It differs from Kubernetes in these ways:
 *
 * - Its controllers have no rate limit.
 * - There is one node, with no RBAC or disruption budgets. A quota counts only pods.
 * - A ReplicaSet's back-off is always a minute. The real one starts short and doubles.
 * - It stores only pods and Deployments. An owner that is not a pod exists until `deleteOwner`.
 * - Nothing evicts a pod whose node is lost. Kubernetes does, by default after five minutes.
 * - A created pod keeps its finalizers, but they do not hold up its removal.
 * - A watch can start at most 1,000 changes back.
 * - Files keep their modes, but none is enforced. A hard link becomes a copy, and a command's `cwd` need not exist.
 * - A rollout always has 25% surge and 25% unavailable, and scaling during one is not proportional.
 */
export class InMemoryPodOps implements PodOps, DeploymentOps, Disposable {
  readonly #latencyMs: number;
  #cluster = new Cluster();
  #connection: Connection;
  /** Every open instance on this cluster. */
  #peers = new Set<InMemoryPodOps>([this]);
  #ownsCluster = true;

  constructor(options: InMemoryOptions = {}) {
    const { latencyMs = 0 } = expectOptions('options', options, ['latencyMs']);
    this.#latencyMs = expectNumber('latencyMs', latencyMs, { max: MAX_DELAY_MS });
    this.#connection = new Connection(this.#cluster, latencyMs);
  }

  /** Returns another connection to the same cluster, with calls, watches and faults of its own. */
  connect(options: InMemoryOptions = {}): InMemoryPodOps {
    const { latencyMs = this.#latencyMs } = expectOptions('options', options, ['latencyMs']);
    const peer = newInstance({ latencyMs });
    peer.#cluster = this.#cluster;
    peer.#connection = new Connection(this.#cluster, latencyMs);
    peer.#peers = this.#peers.add(peer);
    peer.#ownsCluster = false;
    return peer;
  }

  /** Adds a Deployment whose first pods are Ready at once, or with `serve` as soon as they listen. */
  addPool(options: InMemoryPoolOptions): InMemoryPool {
    return addPool(this.#cluster, options);
  }

  /** Adds a pod that no controller owns or replaces. */
  addPod(options: InMemoryPodOptions): Pod {
    return addPod(this.#cluster, options);
  }

  list(query: PodQuery, signal?: AbortSignal): Promise<PodList> {
    const request = { method: 'list', namespace: query.namespace } as const;
    return this.#connection.call(request, signal, () => this.#cluster.list(query));
  }

  watch(query: PodQuery, resourceVersion: string, signal: AbortSignal): AsyncIterable<PodEvent> {
    return this.#connection.watch(query, resourceVersion, signal);
  }

  get({ namespace, name }: PodRef, signal?: AbortSignal): Promise<Pod | undefined> {
    const request = { method: 'get', namespace, name } as const;
    return this.#connection.call(request, signal, () => this.#cluster.store.get(request));
  }

  patch({ namespace, name }: PodRef, change: MetadataChange, signal?: AbortSignal): Promise<Pod> {
    const sent = copyOf(change);
    const request = { method: 'patch', namespace, name, change: sent } as const;
    return this.#connection.call(request, signal, () => patchPod(this.#cluster, request, sent));
  }

  delete(
    ref: PodRef,
    guard: { uid: string; resourceVersion: string; gracePeriodSeconds?: number },
    signal?: AbortSignal,
  ): Promise<void> {
    const sent = { ...guard };
    const { gracePeriodSeconds } = sent;
    const grace = gracePeriodSeconds !== undefined && { gracePeriodSeconds };
    const request = { method: 'delete', namespace: ref.namespace, name: ref.name, ...grace } as const;
    return this.#connection.call(request, signal, () => deletePod(this.#cluster, request, sent));
  }

  /** A pod that has a pool's labels, whatever its state label, boots, stalls and serves as that pool's pods do. */
  create(pod: NewPod, signal?: AbortSignal): Promise<Pod> {
    const sent = copyOf(pod);
    const request = {
      method: 'create',
      namespace: sent.metadata.namespace,
      name: sent.metadata.name,
    } as const;
    return this.#connection.call(request, signal, () => createPod(this.#cluster, sent));
  }

  getPodTemplate({ namespace, name }: DeploymentRef, signal?: AbortSignal): Promise<PodTemplate> {
    const request = { method: 'getPodTemplate', namespace, name } as const;
    return this.#connection.call(request, signal, () => this.#cluster.deployment(request).template());
  }

  getReplicaFailure(query: PodQuery, signal?: AbortSignal): Promise<string | undefined> {
    const request = { method: 'getReplicaFailure', namespace: query.namespace } as const;
    return this.#connection.call(request, signal, () => this.#cluster.replicaFailure(query));
  }

  /** Runs a command through the pool's handler. */
  async exec({ namespace, name }: PodRef, command: ExecRequest, signal?: AbortSignal): Promise<number> {
    const { cut, faults } = this.#connection;
    const request = { method: 'exec', namespace, name } as const;
    const run = await this.#connection.call(request, signal, () =>
      this.#cluster.runtime.accept(request, command, () => faults.affect('exec')),
    );
    return run([signal, cut]);
  }

  /** Runs a command on a terminal. For `calls` and for faults it counts as `exec`, as it does for the API server. */
  terminal(ref: PodRef, command: TerminalRequest, signal?: AbortSignal): Promise<number> {
    return this.exec(ref, command, signal);
  }

  /**
   * One connection through a port-forward, for the proxy's `tunnel`. Only a pod on loopback can have a server.
   *
   * @internal
   */
  connectPort(ref: PodRef, port: number): Promise<Duplex> {
    if (this.#cluster.store.get(ref)?.status?.podIP === LOOPBACK)
      return Promise.resolve(connect(port, LOOPBACK));
    return Promise.reject(new PodOpsError(`Pod ${ref.name} has no server. Give its pool \`serve\`.`));
  }

  /**
   * The port of this machine that stands for a port of the pod. One that a command listens on leads to `serve`.
   *
   * @internal
   */
  mapPort(pod: Pod, port: number): number {
    const { runtime, kubelet } = this.#cluster;
    return runtime.hasListener(pod, port) ? (kubelet.serverPortOf(pod) ?? port) : port;
  }

  getReplicas({ namespace, name }: DeploymentRef, signal?: AbortSignal): Promise<number> {
    const request = { method: 'getReplicas', namespace, name } as const;
    return this.#connection.call(request, signal, () => this.#cluster.deployment(request).replicas);
  }

  setReplicas(
    ref: DeploymentRef,
    change: { from: number; to: number },
    signal?: AbortSignal,
  ): Promise<boolean> {
    const request = { method: 'setReplicas', namespace: ref.namespace, name: ref.name } as const;
    const { from, to } = change;
    return this.#connection.call(request, signal, () => {
      const deployment = this.#cluster.deployment(request);
      if (deployment.replicas !== from) return false;
      if (!Number.isInteger(to) || to < 0 || to > MAX_REPLICAS) {
        throw new PodOpsError(`spec.replicas must be from 0 to ${MAX_REPLICAS}, not ${to}.`, { status: 422 });
      }
      deployment.scale(to);
      return true;
    });
  }

  /** The pods of every namespace that match the selector; by default, all. They are frozen. */
  pods(selector: string | Record<string, string> = ''): Pod[] {
    const parsed = parseSelector('selector', selector);
    const { store } = this.#cluster;
    const pods = store.namespaces().flatMap((namespace) => store.podsIn(namespace));
    return pods.filter((pod) => matches(parsed, pod.metadata.labels));
  }

  /** `undefined` if there is no such pod. */
  pod(name: string): Pod | undefined {
    return findPod(this.#cluster, name);
  }

  /** The files of one of a pod's containers, by default the worker, by absolute path. A test may change them. */
  files(name: string, container: string = WORKER): Map<string, Buffer> {
    const found = this.#cluster.runtime.containerOf(this.#existing(name), container);
    if (!found) throw new PoolConfigError(`Pod ${name} has no running container "${container}".`);
    return found.disk.files;
  }

  /**
   * The last 1,000 calls through this instance, oldest first. Shells stay open, so there is an `exec` for each stream
   * and not for each command. A fault on `exec` still hits the next command.
   */
  get calls(): readonly Call[] {
    return this.#connection.calls.toArray().map((call) => ({ ...call }));
  }

  /** Empties `calls`. */
  clearCalls(): void {
    this.#connection.calls.clear();
  }

  /** How many watches are open through this instance. */
  get openWatches(): number {
    return this.#connection.streams.size;
  }

  /** Evicts a pod as a node drain does: it gets a `DisruptionTarget` condition and is deleted. */
  evict(name: string): void {
    this.#cluster.kubelet.evict(this.#existing(name));
  }

  /** Restarts one of a pod's containers, by default the worker. The pod is Ready again after `startupMs`. */
  restart(name: string, options: ContainerExit & { container?: string } = {}): void {
    restartPod(this.#cluster, this.#existing(name), options);
  }

  /** Ends the worker and puts the pod in phase `Failed`, where it stays until it is deleted. */
  fail(name: string, exit: ContainerExit = {}): void {
    failPod(this.#cluster, this.#existing(name), exit);
  }

  /**
   * The pod's node dies, and other pods are not affected. Its `Ready` condition turns false, while the rest of its
   * status stays as the kubelet last reported it. The pod answers nothing and reports nothing again. Once deleted, it
   * stays terminating until `deletePod`, or a delete with a grace period of 0, removes it.
   */
  loseNode(name: string): void {
    loseNode(this.#cluster, this.#existing(name));
  }

  /** Deletes a pod with no guard. A pod that is terminating already is removed at once. */
  deletePod(name: string): void {
    const pod = this.#existing(name);
    if (isTerminating(pod)) this.#cluster.kubelet.remove(pod);
    else this.#cluster.kubelet.terminate(pod);
  }

  /** Sets the outcome of a pod's readiness probe, and ends its start-up if that is under way. */
  setReady(name: string, ready: boolean): void {
    this.#cluster.kubelet.setReady(this.#existing(name), expectBoolean('ready', ready));
  }

  /** Changes a pod's labels and annotations as someone else would, which moves its version. */
  editPod(name: string, edit: PodEdit): void {
    editPod(this.#cluster, this.#existing(name), edit);
  }

  /** Says that the object with this uid is gone. Pods with no other owner are deleted, now and later. */
  deleteOwner(uid: string): void {
    this.#cluster.collector.deleteOwner(expectText('uid', uid));
  }

  /**
   * Plays an admission webhook for the creates, patches and deletes of every connection. Controllers bypass it.
   * Returns a function that removes the hook.
   */
  admit(hook: AdmissionHook): () => void {
    return this.#cluster.admission.add(expectFunction('hook', hook));
  }

  /**
   * Sets a quota, and returns a function that removes it. A create past the quota gets a 403. A ReplicaSet that was
   * refused tries again when a pod that it owns changes, and otherwise only after a minute.
   */
  limitPods(quota: PodQuota): () => void {
    const { namespace, pods } = expectOptions('limitPods', quota, ['namespace', 'pods']);
    return this.#cluster.quotas.add({
      namespace: expectNamespace('namespace', namespace),
      pods: expectNumber('pods', pods, { integer: true }),
    });
  }

  /**
   * Takes down the ReplicaSets' watch on pods, as an API server restart does, and returns a function that brings it
   * back. Meanwhile each makes up one shortfall and does nothing else. If a pod that it made is disowned or deleted
   * before the watch is back, it stops refilling until five minutes have passed and one of its pods changes.
   */
  silenceReplicaSets(): () => void {
    return this.#cluster.silenceReplicaSets();
  }

  /** Answers calls with an HTTP error. Returns a function that lifts the fault. */
  failCalls(options: FailedCalls = {}): () => void {
    return this.#connection.faults.fail(options);
  }

  /** Lets writes land, but loses their replies. Returns a function that lifts the fault. */
  loseReplies(options: LostReplies = {}): () => void {
    return this.#connection.faults.lose(options);
  }

  /** Holds calls up on their way to the cluster. Returns a function that lifts the fault for later calls. */
  delayCalls(options: DelayedCalls): () => void {
    return this.#connection.faults.delay(options);
  }

  /** Delivers each event this much later, on open and later watches. Lifting it delivers what is held back. */
  lagWatches(lagMs: number): () => void {
    return this.#connection.lagWatches(expectTimeout('lagMs', lagMs));
  }

  /** The watches that are open now stay open and deliver nothing until this is lifted. Later watches work. */
  silenceWatches(): () => void {
    return this.#connection.silenceWatches();
  }

  /** Fails the open watches as a reset connection does. */
  breakWatches(): void {
    this.#connection.breakWatches();
  }

  /** Ends the open watches without an error, as the API server does from time to time. */
  endWatches(): void {
    this.#connection.endWatches();
  }

  /**
   * A watch that starts from any version handed out so far, to any connection, fails with 410. Open ones go on. To make
   * a client meet that, follow it with `endWatches()`.
   */
  expireHistory(): void {
    this.#cluster.store.expireHistory();
  }

  /** Cuts this instance off until lifted: its watches break, and its calls fail with no status and no effect. */
  outage(): () => void {
    return this.#connection.outage();
  }

  /** Stops the cluster's timers and servers and fails its calls. On an instance from `connect()`, closes only that. */
  close(): void {
    for (const peer of this.#ownsCluster ? this.#peers : [this]) {
      this.#peers.delete(peer);
      peer.#connection.close();
    }
    if (this.#ownsCluster) this.#cluster.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #existing(name: string): Pod {
    const pod = this.pod(name);
    if (!pod) throw new PoolConfigError(`There is no pod named ${name}. pods() lists those that exist.`);
    return pod;
  }
}
