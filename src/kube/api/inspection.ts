// The requests that `checkPool` makes besides listing pods. None of them changes the cluster.
import { isRecord } from '../../model/input/expect.js';
import type { PodCondition } from '../../model/pod.js';
import { namespacedPath, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { listAll } from './listing.js';

/** Where the API serves each kind that a finding can be about. */
export const RESOURCES = {
  Pod: { resource: 'pods' },
  Deployment: { group: 'apps', resource: 'deployments' },
  NetworkPolicy: { group: 'networking.k8s.io', resource: 'networkpolicies' },
  Service: { resource: 'services' },
  PodDisruptionBudget: { group: 'policy', resource: 'poddisruptionbudgets' },
  HorizontalPodAutoscaler: { group: 'autoscaling', resource: 'horizontalpodautoscalers' },
} as const;

/** Events only add detail to a finding, so one page of them is enough. */
const MAX_EVENTS = 1000;

interface ProbeEvent {
  readonly involvedObject?: { readonly uid?: string };
  readonly lastTimestamp?: string | null;
  readonly message?: string;
}

/** A Deployment as the API's JSON has it. */
export interface Deployment {
  readonly metadata: { readonly name: string };
  readonly spec: {
    readonly replicas?: number;
    readonly progressDeadlineSeconds?: number;
    readonly template: { readonly metadata?: { readonly labels?: Readonly<Record<string, string>> } };
  };
  readonly status?: { readonly conditions?: readonly PodCondition[] };
}

/** Lists every Deployment in the namespace. A selector would not do: their labels can differ from their pods'. */
export async function listDeployments(
  api: ApiServer,
  namespace: string,
  signal?: AbortSignal,
): Promise<Deployment[]> {
  const access: Access = { verb: 'list', ...RESOURCES.Deployment, namespace };
  return (await listAll(api, access, '', signal)).items as Deployment[];
}

/** Lists every object of a kind in the namespace, and gives each the `kind` that the items of a list lack. */
export async function listObjects(
  api: ApiServer,
  kind: keyof typeof RESOURCES,
  namespace: string,
  signal?: AbortSignal,
): Promise<Record<string, unknown>[]> {
  const { items } = await listAll(api, { verb: 'list', ...RESOURCES[kind], namespace }, '', signal);
  return items.filter(isRecord).map((item) => ({ ...item, kind }));
}

/** The kubelet's latest report of a failed probe, by the uid of the pod. */
export async function listProbeFailures(
  api: ApiServer,
  namespace: string,
  signal?: AbortSignal,
): Promise<Map<string, string>> {
  const access: Access = { verb: 'list', resource: 'events', namespace };
  const query = new URLSearchParams({ fieldSelector: 'reason=Unhealthy', limit: String(MAX_EVENTS) });
  const path = `${namespacedPath(access)}?${query.toString()}`;
  const { body } = await api.call({ ...access, method: 'GET', path }, signal);
  const events: ProbeEvent[] = Array.isArray(body.items) ? body.items.filter(isRecord) : [];
  events.sort((a, b) => (a.lastTimestamp ?? '').localeCompare(b.lastTimestamp ?? ''));
  return new Map(events.map(({ involvedObject, message = '' }) => [involvedObject?.uid ?? '', message]));
}

/** Whether this client may make such a request. It asks with a SelfSubjectAccessReview, which is not stored. */
export async function isAllowed(api: ApiServer, access: Access, signal?: AbortSignal): Promise<boolean> {
  const group = 'authorization.k8s.io';
  const resource = 'selfsubjectaccessreviews';
  const review = {
    apiVersion: `${group}/v1`,
    kind: 'SelfSubjectAccessReview',
    spec: { resourceAttributes: access },
  };
  const { body } = await api.call(
    { verb: 'create', group, resource, method: 'POST', path: `/apis/${group}/v1/${resource}`, body: review },
    signal,
  );
  return (body.status as { allowed?: boolean } | undefined)?.allowed === true;
}
