/// <reference types="node" preserve="true" />
// What a test passes to the fake and gets back.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Pod } from '../model/pod.js';
import type { StateLabel } from '../model/scope.js';
import type { InMemoryImage } from './exec/handler.js';

/** Options of an {@link InMemoryPodOps}. */
export interface InMemoryOptions {
  /**
   * The round trip of each call; a watch event takes half of it. Default: 0, with which a reply needs no timer.
   * For `connect()` the default is the latency of the instance that it is called on.
   */
  latencyMs?: number;
}

/** Answers the HTTP requests to a pod. If it throws or rejects, the caller gets a 500. */
export type PodHandler = (request: IncomingMessage, response: ServerResponse, pod: Pod) => unknown;

/** A port that a pod's container declares. */
export interface PodPort {
  readonly containerPort: number;
  /** Default: none. */
  readonly name?: string;
  /** Default: `TCP`. */
  readonly protocol?: string;
}

/**
 * Why a pool's new pods do not become Ready. With `missing-volume` and `missing-env`, a volume or an environment
 * variable needs a Secret that does not exist, so the container is never created. Later releases may add reasons.
 *
 * With `unschedulable` and `gated` the pods have no node. The others leave them waiting with `ImagePullBackOff`,
 * `CrashLoopBackOff`, `ContainerCreating` and `CreateContainerConfigError`, in that order.
 */
export type StallReason =
  'unschedulable' | 'gated' | 'image-pull' | 'crashing' | 'missing-volume' | 'missing-env';

/** A Deployment for {@link InMemoryPodOps.addPool}. */
export interface InMemoryPoolOptions extends InMemoryImage {
  namespace: string;
  /** The Deployment's selector and its pods' labels. The state label is added if it is absent. */
  labels: Record<string, string>;
  /** This many pods are Ready from the start. */
  replicas: number;
  /** How long each later pod takes to become Ready; `Infinity` for never. Default: 0. */
  startupMs?: number;
  /** How long each later pod is Pending and `Unschedulable` before its `startupMs` begins. Default: 0. */
  schedulingMs?: number;
  /** How long a deleted pod stays, terminating and still Ready. Default: 0. */
  shutdownMs?: number;
  /**
   * How long the ReplicaSet takes over each delete once it has picked its victims. A victim that is claimed
   * meanwhile is deleted all the same. Default: 0. A default control plane takes about 50.
   */
  scaleDownMs?: number;
  /**
   * Gives each pod an HTTP server on 127.0.0.1, whose port replaces the number of each declared port. A pod is Ready
   * only once it listens. `true` answers with the pod's name. Default: no server.
   */
  serve?: PodHandler | boolean;
  /** The Deployment's name. Default: the first label's value. */
  name?: string;
  /** The state label, as the pool's clients have it. Default: `status`, `ready` and `busy`. */
  state?: StateLabel;
  /** The pods' annotations. Default: none. */
  annotations?: Record<string, string>;
  /** The ports of the container named `worker`. Default: port 8080, named `http`. */
  ports?: readonly PodPort[];
  /** The name of a container that comes before the worker and has a port, as a mesh's proxy does. Default: none. */
  proxy?: string;
  /** The name of a native sidecar, which is an init container that keeps running. Default: none. */
  sidecar?: string;
}

/** A Deployment in the fake. */
export interface InMemoryPool {
  readonly name: string;
  /** The Deployment's `spec.replicas`. */
  readonly replicas: number;
  /** Sets `replicas`. */
  scale(replicas: number): void;
  /**
   * Starts a rolling update to a new `pod-template-hash`, with 25% surge and 25% unavailable. `image` replaces the
   * worker's image, which is `worker` at first.
   */
  rollout(change?: { image?: string }): void;
  /**
   * Pauses the Deployment. A rollout then changes only its template, and one that is under way stops. It still scales.
   * As on a cluster, `getPodTemplate` then fails with 409, unless the pool has pods and all are from the template.
   */
  pause(): void;
  /** Ends a pause, and rolls out the template if it has changed. */
  resume(): void;
  /** Keeps new pods from becoming Ready. `undefined` ends that, and the stalled pods start. */
  stall(reason: StallReason | undefined): void;
  /** Deletes the Deployment, and with it the pods that it still owns. */
  remove(): void;
}

/** A pod that no controller owns, for {@link InMemoryPodOps.addPod}. */
export interface InMemoryPodOptions extends InMemoryImage {
  namespace: string;
  /** Used as they are: no state label is added. */
  labels: Record<string, string>;
  /** Default: a generated one. */
  name?: string;
  /** Default: none. */
  annotations?: Record<string, string>;
  /** Default: `true`. */
  ready?: boolean;
  /** `null` for none. Default: an address at which nothing listens. */
  ip?: string | null;
  /** The pod has a `deletionTimestamp`, and stays until `deletePod`. Default: `false`. */
  terminating?: boolean;
  /** Default: port 8080, named `http`. */
  ports?: readonly PodPort[];
}

/** A change for {@link InMemoryPodOps.editPod}. `null` removes. */
export interface PodEdit {
  /** Default: no change. */
  labels?: Record<string, string | null>;
  /** Default: no change. */
  annotations?: Record<string, string | null>;
}

/** How a container ends, for {@link InMemoryPodOps.restart} and {@link InMemoryPodOps.fail}. */
export interface ContainerExit {
  /** Such as `OOMKilled`. Default: `Error`. */
  reason?: string;
  /** Default: 137 for `OOMKilled`, otherwise 1. */
  exitCode?: number;
}

/** A limit for {@link InMemoryPodOps.limitPods}. */
export interface PodQuota {
  namespace: string;
  /** The most pods that the namespace may hold. Terminating pods count, and failed ones do not. */
  pods: number;
}

/** A client's write, as an {@link AdmissionHook} sees it. */
export interface AdmissionRequest {
  readonly method: 'create' | 'patch' | 'delete';
  /** The pod as it would be stored; for a delete, as it is. In a create, its uid and version are empty. */
  readonly pod: Pod;
  /** The pod as it is stored. A create has none. */
  readonly oldPod?: Pod;
}

/** What an {@link AdmissionHook} does to a write. */
export interface AdmissionResponse {
  /** Refuses the write with this message. Default: the write is allowed. */
  refuse?: string;
  /** The HTTP status of the refusal. Default: 403. */
  status?: number;
  /** Stored in place of all the pod's labels. Default: no change. */
  labels?: Readonly<Record<string, string>>;
  /** Stored in place of all the pod's annotations. Default: no change. */
  annotations?: Readonly<Record<string, string>>;
  /** How long the answer takes. If the caller gives up meanwhile, nothing is stored. Default: 0. */
  delayMs?: number;
}

/**
 * Plays an admission webhook. Returning nothing allows the write, and throwing gives the caller a 500. It is
 * synchronous.
 */
export type AdmissionHook = (request: AdmissionRequest) => AdmissionResponse | undefined | void;
