import type { DeploymentRef } from './deployment-ops.js';
import type { ExecOps } from './exec-ops.js';
import type { NewPod, OwnerReference, Pod, PodTemplate } from './pod.js';

/** Which pods to list or watch. */
export interface PodQuery {
  readonly namespace: string;
  readonly labelSelector: string;
}

/** One pod, by name. */
export interface PodRef {
  readonly namespace: string;
  readonly name: string;
}

/** The pods that match a query, all as of one version. */
export interface PodList {
  pods: Pod[];
  resourceVersion: string;
  /** The API server's clock at the reply, in epoch milliseconds. With it, `reap()` trusts no other clock. */
  serverTimeMs?: number;
}

/** A merge patch of a pod's metadata. `null` removes. */
export interface MetadataChange {
  /** The patch lands only on this version. Never empty: the API server takes that as "no guard". */
  readonly resourceVersion: string;
  readonly labels?: Readonly<Record<string, string | null>>;
  readonly annotations?: Readonly<Record<string, string | null>>;
  /** Replaces the whole list. */
  readonly ownerReferences?: readonly OwnerReference[] | null;
}

/** A pod that leaves the selector is `DELETED`. A `BOOKMARK` says that nothing else happened up to its version. */
export type PodEvent =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED'; readonly pod: Pod }
  | { readonly type: 'BOOKMARK'; readonly resourceVersion: string };

/**
 * All that a pool knows of Kubernetes. `podOpsContract` checks an implementation.
 *
 * A failure is a `PodOpsError`, and an aborted call rejects with its signal's reason. No method retries. Resource
 * versions are decimal integers that grow with each write.
 */
export interface PodOps extends Partial<ExecOps> {
  /** A consistent read, never one from a cache that may lag. */
  list(query: PodQuery, signal?: AbortSignal): Promise<PodList>;
  /**
   * Every change after `resourceVersion`, in order. It should open with a `BOOKMARK` of that version, to say that it
   * is connected. It may end at any time, and fails with status 410 if the version is too old. With `unref`, the
   * open watch should not keep the process alive.
   */
  watch(
    query: PodQuery,
    resourceVersion: string,
    signal: AbortSignal,
    options?: { unref?: boolean },
  ): AsyncIterable<PodEvent>;
  /** `undefined` if there is no such pod. */
  get(ref: PodRef, signal?: AbortSignal): Promise<Pod | undefined>;
  /** Fails with 409 at another version and 404 if the pod is gone. A patch that changes nothing keeps the version. */
  patch(ref: PodRef, change: MetadataChange, signal?: AbortSignal): Promise<Pod>;
  /** Fails with 409 if either guard does not match, and 404 if the pod is gone. A grace period replaces the pod's own. */
  delete(
    ref: PodRef,
    guard: { uid: string; resourceVersion: string; gracePeriodSeconds?: number },
    signal?: AbortSignal,
  ): Promise<void>;
  /** Fails with 409 if a pod has that name already. Only `overflow` needs it. */
  create?(pod: NewPod, signal?: AbortSignal): Promise<Pod>;
  /**
   * A Deployment's `spec.template`. Fails with 404 if there is no such Deployment. Only `overflow` needs it.
   *
   * A paused Deployment may hold a template that nobody has released. So for one that is paused this fails with 409,
   * unless its status is up to date and says that it has pods and that all of them are from this template.
   */
  getPodTemplate?(ref: DeploymentRef, signal?: AbortSignal): Promise<PodTemplate>;
  /**
   * Why the ReplicaSet behind these pods cannot create more: the message of its `ReplicaFailure` condition, or
   * `undefined` if it has none. It only makes an error message more exact, so it may fail for lack of permission.
   */
  getReplicaFailure?(query: PodQuery, signal?: AbortSignal): Promise<string | undefined>;
}

/** The required methods of `PodOps`, which are also the verbs that a client's Role needs on pods. */
export const POD_VERBS = ['get', 'list', 'watch', 'patch', 'delete'] as const;

/** Whether version `a` comes after version `b`. They are compared as text, because they can be too large for a number. */
export function isNewer(a: string, b: string): boolean {
  return a.length === b.length ? a > b : a.length > b.length;
}
