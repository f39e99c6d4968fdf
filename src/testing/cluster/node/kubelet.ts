// The scheduler and the kubelet in one: it creates pods, writes their status, and removes them once they stop.
// It has a `Workload` for exactly the pods that are in the store.
import { isEvicted, isFinished, isTerminating } from '../../../model/pod-health.js';
import type { OwnerReference, Pod } from '../../../model/pod.js';
import type { InMemoryImage } from '../../exec/handler.js';
import type { PodHandler, StallReason } from '../../options.js';
import type { Identities } from '../identities.js';
import { stamped, timestamp } from '../managed-fields.js';
import { withMetadata, type PodStore } from '../pod-store.js';
import type { Timers } from '../timers.js';
import { LOOPBACK, PodServer } from './pod-server.js';
import { DEFAULT_GRACE_SECONDS, scheduledSpec, workerOf, type PodSpec } from './pod-spec.js';
import {
  evictedStatus,
  failedStatus,
  lostNodeStatus,
  PLAIN_FAILURE,
  readiness,
  runningStatus,
  stalledStatus,
  waitingStatus,
  withTimes,
  type Exit,
  type PodFacts,
  type Status,
} from './pod-status.js';

/** What a pod looks like and how it behaves. */
export interface PodConfig {
  readonly namespace: string;
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  readonly spec: PodSpec;
  readonly schedulingMs?: number | undefined;
  readonly startupMs: number;
  readonly shutdownMs: number;
  readonly serve?: PodHandler | undefined;
  readonly image?: InMemoryImage | undefined;
  /** `null` for none. Otherwise the kubelet picks one. */
  readonly ip?: string | null | undefined;
}

/** How a new pod begins: Ready at once, Ready after `startupMs`, or waiting for someone to act. */
export type Start = 'ready' | 'booting' | 'unready' | StallReason;

/** Who creates a pod, as `managedFields` names them, and the owners and finalizers that they give it. */
export interface Creator {
  readonly manager: string;
  readonly owners?: readonly OwnerReference[] | undefined;
  readonly finalizers?: readonly string[] | undefined;
}

interface Workload extends PodFacts {
  readonly config: PodConfig;
  readonly restarts: Map<string, { count: number; lastExit: Exit }>;
  unready?: string | undefined;
  /** The pod is Ready if this is true and its server, if it has one, listens. */
  booted: boolean;
  /** Set during `schedulingMs`. It says how the pod begins once it has a node. */
  onceScheduled?: Start | undefined;
  /** The node is dead, so the kubelet reports nothing and removes nothing. */
  hasLostNode?: boolean;
  /** Set once the pod is terminating. */
  graceSeconds?: number;
  server?: PodServer;
  cancelBoot?: () => void;
}

export function stallOf(start: Start): StallReason | undefined {
  return start === 'ready' || start === 'booting' || start === 'unready' ? undefined : start;
}

export class Kubelet {
  readonly #workloads = new Map<string, Workload>();
  readonly #store: PodStore;
  readonly #timers: Timers;
  readonly #identities: Identities;

  constructor(store: PodStore, timers: Timers, identities: Identities) {
    this.#store = store;
    this.#timers = timers;
    this.#identities = identities;
  }

  /** Returns the pod as it was first stored. */
  create(name: string, config: PodConfig, start: Start, by: Creator): Pod {
    const { namespace, labels, annotations, spec, serve, schedulingMs = 0 } = config;
    const uid = this.#identities.uid();
    const ip = config.ip === null ? undefined : (config.ip ?? (serve ? LOOPBACK : this.#identities.ip()));
    const workload: Workload = { config, spec, ip, restarts: new Map(), booted: start === 'ready' };
    if (start === 'crashing') workload.restarts.set(workerOf(spec), { count: 1, lastExit: PLAIN_FAILURE });
    this.#workloads.set(uid, workload);

    const waitsForNode =
      schedulingMs > 0 && start !== 'ready' && start !== 'gated' && start !== 'unschedulable';
    const stall = waitsForNode ? 'unschedulable' : stallOf(start);
    const status = stall
      ? stalledStatus(stall, workload)
      : runningStatus(workload.booted && !serve, workload);
    const now = timestamp();
    const pod = this.#store.put({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: {
        name,
        namespace,
        uid,
        resourceVersion: '',
        creationTimestamp: now,
        ...(Object.keys(labels).length > 0 && { labels }),
        ...(Object.keys(annotations).length > 0 && { annotations }),
        ...(by.owners?.length && { ownerReferences: by.owners }),
        ...(by.finalizers?.length && { finalizers: by.finalizers }),
        managedFields: [{ manager: by.manager, time: now }],
      },
      spec: scheduledSpec(spec, stall),
      status: withTimes(status, undefined),
    });
    if (waitsForNode) {
      workload.onceScheduled = start;
      workload.cancelBoot = this.#timers.after(schedulingMs, () => this.#schedule(pod, workload));
    } else if (start === 'booting') this.#boot(pod, workload);
    else if (start === 'ready' && serve) this.setReady(pod, true);
    return pod;
  }

  /** `undefined` if the pod is gone. */
  configOf(pod: Pod): PodConfig | undefined {
    return this.#workloads.get(pod.metadata.uid)?.config;
  }

  serverPortOf(pod: Pod): number | undefined {
    return this.#workloads.get(pod.metadata.uid)?.server?.port;
  }

  hasLostNode(pod: Pod): boolean {
    return this.#workloads.get(pod.metadata.uid)?.hasLostNode ?? false;
  }

  /** Lets a stalled pod start, unless it has started or been deleted meanwhile. */
  unstall(target: Pod): void {
    const pod = this.#store.current(target);
    if (!pod || isTerminating(pod) || readiness(pod)) return;
    const workload = this.#workloadOf(pod);
    if (workload.onceScheduled) workload.onceScheduled = 'booting';
    else this.#start(pod, workload);
  }

  setReady(pod: Pod, ready: boolean): void {
    const workload = this.#workloadOf(pod);
    if (workload.hasLostNode) return;
    workload.cancelBoot?.();
    workload.booted = ready;
    workload.unready = undefined;
    const { serve } = workload.config;
    if (ready && serve && !workload.server) workload.server = this.#listen(pod, workload, serve);
    else if (ready !== Boolean(readiness(this.#store.current(pod) ?? pod))) this.#report(pod, workload);
  }

  restart(pod: Pod, lastExit: Exit, container?: string): void {
    const workload = this.#workloadOf(pod);
    const worker = workerOf(workload.spec);
    const name = container ?? worker;
    workload.restarts.set(name, { count: (workload.restarts.get(name)?.count ?? 0) + 1, lastExit });
    workload.booted = false;
    workload.unready = name;
    if (name === worker) workload.server?.dropConnections();
    this.#start(pod, workload);
  }

  fail(pod: Pod, exit: Exit): void {
    const workload = this.#workloadOf(pod);
    this.#halt(workload);
    this.#writeStatus(pod, failedStatus(exit, workload));
  }

  loseNode(pod: Pod): void {
    const workload = this.#workloadOf(pod);
    workload.hasLostNode = true;
    this.#halt(workload);
    if (readiness(pod)) this.#putStatus(pod, lostNodeStatus(pod.status), 'kube-controller-manager');
  }

  /** The API server adds the condition, so a pod on a dead node gets it too. */
  evict(pod: Pod): void {
    if (isTerminating(pod)) return;
    this.#putStatus(pod, evictedStatus(pod.status), 'kubelet');
    this.terminate(pod);
  }

  /**
   * Graceful deletion: until it is removed, the pod goes on saying that it is Ready. `gracePeriodSeconds` cuts
   * `shutdownMs` short. A second delete counts only if it shortens the grace period.
   */
  terminate(target: Pod, gracePeriodSeconds?: number): void {
    const pod = this.#store.current(target);
    if (!pod) return;
    const workload = this.#workloadOf(pod);
    const isRunning = Boolean(pod.spec?.nodeName) && !isFinished(pod);
    const { graceSeconds: before, config, spec } = workload;
    const asked = gracePeriodSeconds ?? before ?? spec.terminationGracePeriodSeconds ?? DEFAULT_GRACE_SECONDS;
    if (before !== undefined && asked >= before) return;

    const seconds = (workload.graceSeconds = isRunning ? asked : 0);
    const since =
      before === undefined ? Date.now() : Date.parse(pod.metadata.deletionTimestamp!) - before * 1000;
    const deletion = {
      deletionTimestamp: timestamp(since + seconds * 1000),
      deletionGracePeriodSeconds: seconds,
    };
    workload.cancelBoot?.();
    this.#store.put(withMetadata(pod, deletion));
    const limitMs = isRunning ? (gracePeriodSeconds ?? Infinity) * 1000 : 0;
    this.#timers.after(Math.min(config.shutdownMs, limitMs), () => {
      // With no grace period, the API server does not wait for the kubelet.
      if (seconds === 0 || !workload.hasLostNode) this.remove(pod);
    });
  }

  remove(target: Pod): void {
    const pod = this.#store.current(target);
    if (!pod) return;
    this.#halt(this.#workloadOf(pod));
    this.#workloads.delete(pod.metadata.uid);
    this.#store.remove(pod);
  }

  close(): void {
    this.#workloads.forEach((workload) => this.#halt(workload));
  }

  #workloadOf(pod: Pod): Workload {
    return this.#workloads.get(pod.metadata.uid)!;
  }

  #schedule(pod: Pod, workload: Workload): void {
    const stall = stallOf(workload.onceScheduled ?? 'booting');
    workload.onceScheduled = undefined;
    if (stall) this.#writeStatus(pod, stalledStatus(stall, workload), scheduledSpec(workload.spec));
    else this.#start(pod, workload);
  }

  #start(pod: Pod, workload: Workload): void {
    this.#report(pod, workload);
    this.#boot(pod, workload);
  }

  /** A controller may have deleted the pod in reaction to the write just before this. */
  #boot(pod: Pod, workload: Workload): void {
    workload.cancelBoot?.();
    if (!this.#store.current(pod)) return;
    workload.cancelBoot = this.#timers.after(workload.config.startupMs, () => this.setReady(pod, true));
  }

  #halt(workload: Workload): void {
    workload.cancelBoot?.();
    workload.server?.close();
  }

  #listen(pod: Pod, workload: Workload, serve: PodHandler): PodServer {
    return new PodServer((request, response) => serve(request, response, this.#store.current(pod) ?? pod), {
      listening: () => this.#report(pod, workload),
      // A failed pod would be replaced by another that fails, without end. So the pod stays, and its status says why.
      failed: ({ message }) => this.#writeStatus(pod, waitingStatus('RunContainerError', message, workload)),
    });
  }

  #report(target: Pod, workload: Workload): void {
    const pod = this.#store.current(target);
    if (!pod || isFinished(pod)) return;
    const port = workload.server?.port;
    const status = runningStatus(workload.booted && (!workload.config.serve || port !== undefined), workload);
    const spec = scheduledSpec(workload.spec, undefined, port);
    this.#writeStatus(pod, isEvicted(pod) ? evictedStatus(status) : status, spec);
  }

  #writeStatus(pod: Pod, status: Status, spec?: Pod['spec']): void {
    if (!this.hasLostNode(pod)) this.#putStatus(pod, status, 'kubelet', spec);
  }

  #putStatus(target: Pod, status: Status, manager: string, spec?: Pod['spec']): void {
    const pod = this.#store.current(target);
    if (!pod) return;
    const metadata = { ...pod.metadata, managedFields: stamped(pod, manager, 'status') };
    this.#store.put({ ...pod, metadata, spec: spec ?? pod.spec, status: withTimes(status, pod.status) });
  }
}
