// Reads all that the rules need from the cluster. It sends only reads and access reviews, so nothing changes.
import {
  isAllowed,
  listDeployments,
  listObjects,
  listProbeFailures,
  RESOURCES,
  type Deployment,
} from '../../kube/api/inspection.js';
import { listPods } from '../../kube/api/listing.js';
import { namespacedPath, unanswered, type Access } from '../../kube/http/api-call.js';
import { ApiServer } from '../../kube/http/api-server.js';
import { PodOpsError, statusOf } from '../../model/errors.js';
import { isRecord } from '../../model/input/expect.js';
import { isWarm } from '../../model/pod-health.js';
import { POD_VERBS } from '../../model/pod-ops.js';
import type { Scope } from '../../model/scope.js';
import { matches } from '../../model/selector.js';
import { classify, type CachedPod } from '../../pool/internal/for-inspection.js';
import type { Fields } from '../../probes/loose.js';
import type { CheckPoolOptions } from '../options.js';

const NEIGHBOURS = ['NetworkPolicy', 'Service', 'PodDisruptionBudget', 'HorizontalPodAutoscaler'] as const;

/** A pool at one moment. A part that could not be read is `undefined`, and its error is in `failures`. */
export interface PoolSnapshot {
  readonly scope: Scope;
  readonly options: CheckPoolOptions;
  /** The error of each read that failed, by what it was reading, such as `pods`. */
  readonly failures: ReadonlyMap<string, PodOpsError>;
  /** The same for `neighbours` and `probeFailures`. Without those, the check is only less thorough. */
  readonly skipped: ReadonlyMap<string, PodOpsError>;
  /** The requests that a client needs to make and that this identity may not. */
  readonly denied: readonly Access[];
  readonly pods: readonly CachedPod[] | undefined;
  /** The API server's clock when it listed the pods. */
  readonly serverTimeMs: number | undefined;
  /** Every Deployment in the namespace. */
  readonly deployments: readonly Deployment[] | undefined;
  /** The Deployments that are known to make pods for this pool. */
  readonly feeding: readonly Deployment[];
  /** The Deployment that the `overflow` option names, or `null` if it does not exist. */
  readonly overflowDeployment: Deployment | null | undefined;
  /** The objects in the namespace that may select the pool's pods or scale its Deployment. */
  readonly neighbours: readonly Fields[];
  /** The kubelet's latest report of a failed probe, by the uid of the pod. */
  readonly probeFailures: ReadonlyMap<string, string>;
}

export function feedsPool({ selector }: Scope, deployment: Deployment): boolean {
  return matches(selector, deployment.spec.template.metadata?.labels);
}

type NamedAccess = Access & { readonly name: string };

async function getDeployment(
  api: ApiServer,
  access: NamedAccess,
  signal?: AbortSignal,
): Promise<Deployment | null> {
  try {
    const { body } = await api.call(
      { ...access, method: 'GET', path: namespacedPath(access, access) },
      signal,
    );
    if (isRecord(body.spec) && isRecord(body.spec.template)) return body as unknown as Deployment;
    throw unanswered(access, 'the reply is not a Deployment');
  } catch (error) {
    if (statusOf(error) === 404) return null;
    throw error;
  }
}

export async function readPool(scope: Scope, options: CheckPoolOptions): Promise<PoolSnapshot> {
  const { namespace } = scope;
  const { overflow, signal } = options;
  const getTemplate: NamedAccess | undefined = overflow && {
    verb: 'get',
    ...RESOURCES.Deployment,
    namespace,
    name: overflow.deployment,
  };
  const needed = POD_VERBS.map((verb): Access => ({ verb, resource: 'pods', namespace }));
  if (getTemplate) needed.push({ verb: 'create', resource: 'pods', namespace }, getTemplate);

  const failures = new Map<string, PodOpsError>();
  const skipped = new Map<string, PodOpsError>();
  const attempt = <T>(what: string, reading: Promise<T>, errors = failures): Promise<T | undefined> =>
    reading.catch((error: unknown) => {
      signal?.throwIfAborted();
      if (!(error instanceof PodOpsError)) throw error;
      errors.set(what, error);
      return undefined;
    });

  const api = new ApiServer(options);
  const listing = attempt('pods', listPods(api, scope.query, signal));
  const [allowed, list, deployments, overflowDeployment, probeFailures, ...neighbours] = await Promise.all([
    attempt('permissions', Promise.all(needed.map((access) => isAllowed(api, access, signal)))),
    listing,
    attempt('deployments', listDeployments(api, namespace, signal)),
    getTemplate && attempt('overflow', getDeployment(api, getTemplate, signal)),
    // A namespace can have many events, so they are read only if there is a pod for them to explain.
    listing.then((found) =>
      found?.pods.some((pod) => !isWarm(pod))
        ? attempt('events', listProbeFailures(api, namespace, signal), skipped)
        : undefined,
    ),
    ...NEIGHBOURS.map((kind) =>
      attempt(RESOURCES[kind].resource, listObjects(api, kind, namespace, signal), skipped),
    ),
  ]).finally(() => api.close());

  // If the reviews failed, a read that was forbidden still shows that its permission is missing.
  const wasForbidden = (access: Access): boolean =>
    (access.verb === 'list' && failures.get('pods')?.status === 403) ||
    (access === getTemplate && failures.get('overflow')?.status === 403);
  const known = deployments ?? (overflowDeployment ? [overflowDeployment] : []);
  return {
    scope,
    options,
    failures,
    skipped,
    denied: needed.filter((access, index) => (allowed ? !allowed[index] : wasForbidden(access))),
    pods: list?.pods.map((pod) => classify(pod, scope)),
    serverTimeMs: list?.serverTimeMs,
    deployments,
    feeding: known.filter((deployment) => feedsPool(scope, deployment)),
    overflowDeployment,
    neighbours: neighbours.flatMap((objects) => objects ?? []),
    probeFailures: probeFailures ?? new Map(),
  };
}
