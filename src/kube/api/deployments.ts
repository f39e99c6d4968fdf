// What a pool reads of the Deployment and the ReplicaSets behind it.
import type { DeploymentRef } from '../../model/deployment-ops.js';
import { statusOf } from '../../model/errors.js';
import { isRecord } from '../../model/input/expect.js';
import { pausedDeploymentError } from '../../model/paused-deployment.js';
import type { PodQuery } from '../../model/pod-ops.js';
import type { PodCondition, PodTemplate } from '../../model/pod.js';
import { matches, parseSelector } from '../../model/selector.js';
import { unanswered, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { listAll } from './listing.js';

/** The fields that a Deployment and a ReplicaSet share. */
interface Workload {
  readonly spec?: { readonly template?: Partial<PodTemplate> };
  readonly status?: { readonly conditions?: readonly PodCondition[] };
}

/** The API leaves out a count that is zero. */
interface Deployment {
  readonly metadata?: { readonly generation?: number };
  readonly spec?: Workload['spec'] & { readonly paused?: boolean };
  readonly status?: {
    readonly observedGeneration?: number;
    readonly replicas?: number;
    readonly updatedReplicas?: number;
  };
}

/** Until the controller has seen the latest generation, the counts describe an earlier template. */
function isRolledOut({ metadata, status }: Deployment): boolean {
  const { observedGeneration = 0, replicas = 0, updatedReplicas = 0 } = status ?? {};
  return (
    observedGeneration >= (metadata?.generation ?? 0) && updatedReplicas > 0 && updatedReplicas === replicas
  );
}

export function templateOf(call: Access, ref: DeploymentRef, deployment: Deployment): PodTemplate {
  const { template, paused } = deployment.spec ?? {};
  if (!Array.isArray(template?.spec?.containers)) throw unanswered(call, 'the reply is not a Deployment');
  if (paused && !isRolledOut(deployment)) throw pausedDeploymentError(ref);
  return template as PodTemplate;
}

/** Reads the ReplicaSets. If that is forbidden it reads the Deployments, which copy their ReplicaSets' condition. */
export async function findReplicaFailure(
  api: ApiServer,
  { namespace, labelSelector }: PodQuery,
  signal: AbortSignal | undefined,
): Promise<string | undefined> {
  const selector = parseSelector('query.labelSelector', labelSelector);
  const list = (resource: string, labels: string): Promise<{ items: unknown[] }> =>
    listAll(api, { verb: 'list', group: 'apps', resource, namespace }, labels, signal);
  // A Deployment's ReplicaSets have the labels of their pods, but the Deployment itself need not.
  const { items } = await list('replicasets', labelSelector).catch(async (error: unknown) => {
    if (statusOf(error) !== 403) throw error;
    return list('deployments', '').catch((second: unknown) => {
      throw statusOf(second) === 403 ? error : second;
    });
  });
  const failure = (items.filter(isRecord) as Workload[])
    .filter(({ spec }) => matches(selector, spec?.template?.metadata?.labels))
    .flatMap(({ status }) => status?.conditions ?? [])
    .find(({ type, status }) => type === 'ReplicaFailure' && status === 'True');
  return failure && (failure.message ?? failure.reason ?? failure.type);
}
