// What a sandbox pool and a worker pool have in common: a namespace of their own, and the objects around the Deployment.
import { expectOptions, invalid } from '../model/input/expect.js';
import { expectNamespace, expectObjectName, isDnsLabel } from '../model/input/names.js';
import { resolveState } from '../model/scope.js';
import { poolDeployment } from './deployment.js';
import { poolDisruptionBudget, type DisruptionBudgetManifest } from './disruption-budget.js';
import type { DeploymentManifest, ObjectName, PodSpec } from './objects.js';
import {
  poolRbac,
  type PoolRbacOptions,
  type RoleBindingManifest,
  type RoleManifest,
  type ServiceAccountManifest,
} from './rbac.js';

/** What {@link sandboxManifests} and {@link workerManifests} both take. */
export interface WholePoolOptions {
  /** A namespace for this pool alone, because the Role and the Pod Security level cover every pod in it. */
  namespace: string;
  /** The image of the pool's pods. */
  image: string;
  /** The name of each object. The pods are labelled `app=NAME`. Default: `sandbox` or `worker`. */
  name?: string;
  /** How many pods to keep warm. Default: 3. */
  replicas?: number;
  /**
   * The account of the service that claims pods, which has to exist in another namespace. Only pods there may connect to the
   * pool's. Default: a new account, with the pool's name and in the pool's namespace.
   */
  serviceAccount?: ObjectName;
  /** A runtime such as gVisor or Kata, so that a pod does not share its node's kernel. Default: the cluster's own. */
  runtimeClassName?: string;
}

/** A `v1` Namespace. */
export interface NamespaceManifest {
  apiVersion: 'v1';
  kind: 'Namespace';
  metadata: { name: string; labels: Record<string, string> };
}

/** A `networking.k8s.io/v1` NetworkPolicy. */
export interface NetworkPolicyManifest {
  apiVersion: 'networking.k8s.io/v1';
  kind: 'NetworkPolicy';
  metadata: ObjectName;
  spec: {
    podSelector: { matchLabels: Record<string, string> };
    policyTypes: string[];
    ingress: { from: object[]; ports?: { port: number; protocol: string }[] }[];
  };
}

/** One of the objects of a whole pool. Tell them apart by `kind`. */
export type PoolManifest =
  | NamespaceManifest
  | NetworkPolicyManifest
  | ServiceAccountManifest
  | RoleManifest
  | RoleBindingManifest
  | DisruptionBudgetManifest
  | DeploymentManifest;

export const WHOLE_POOL_OPTIONS = [
  'namespace',
  'image',
  'name',
  'replicas',
  'serviceAccount',
  'runtimeClassName',
] as const;

/** What sets one kind of pool apart from the other. */
interface PoolKind {
  readonly defaultName: string;
  readonly podSecurity: 'restricted' | 'baseline';
  readonly permissions: Pick<PoolRbacOptions, 'exec' | 'portForward'>;
  readonly policyTypes: readonly ('Ingress' | 'Egress')[];
  /** The one port that the service may connect to. Without it, it may connect to any. */
  readonly port?: number;
  readonly podSpec: PodSpec;
}

function expectOwnNamespace(value: unknown): string {
  const namespace = expectNamespace('namespace', value);
  if (namespace !== 'default' && !namespace.startsWith('kube-')) return namespace;
  throw invalid('namespace', 'one for this pool alone, as its Role covers every pod there', namespace);
}

function expectPoolName(value: unknown): string {
  if (typeof value === 'string' && isDnsLabel(value)) return value;
  throw invalid('name', "at most 63 lower-case letters, digits or inner '-'", value);
}

/** An account that exists shows that its namespace does too, with pods that the Role and Pod Security would cover. */
function expectAccount(given: ObjectName, pool: ObjectName): ObjectName {
  const { name, namespace } = expectOptions('serviceAccount', given, ['name', 'namespace']);
  if (namespace === pool.namespace) {
    throw invalid('namespace', "one for this pool alone, and not the service's", namespace);
  }
  return {
    name: expectObjectName('serviceAccount.name', name),
    namespace: expectNamespace('serviceAccount.namespace', namespace),
  };
}

/** The selector leaves out the state label. With it, the policy would stop covering a pod when that is claimed. */
function networkPolicy(pool: ObjectName, serviceNamespace: string, kind: PoolKind): NetworkPolicyManifest {
  const state = resolveState();
  const service = {
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': serviceNamespace } },
    // One user's pod must not reach another's, even if a second pool has been put in the namespace.
    ...(serviceNamespace === pool.namespace && {
      podSelector: {
        matchExpressions: [{ key: state.label, operator: 'NotIn', values: [state.ready, state.busy] }],
      },
    }),
  };
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'NetworkPolicy',
    metadata: { ...pool },
    spec: {
      podSelector: { matchLabels: { app: pool.name } },
      policyTypes: [...kind.policyTypes],
      ingress: [{ from: [service], ...(kind.port && { ports: [{ port: kind.port, protocol: 'TCP' }] }) }],
    },
  };
}

/** The Deployment comes last, so that no pod starts before its NetworkPolicy exists. */
export function wholePool(options: WholePoolOptions, kind: PoolKind): PoolManifest[] {
  const { name = kind.defaultName, replicas = 3, runtimeClassName } = options;
  const pool = { name: expectPoolName(name), namespace: expectOwnNamespace(options.namespace) };
  const serviceAccount =
    options.serviceAccount === undefined ? pool : expectAccount(options.serviceAccount, pool);
  const [account, ...role] = poolRbac({ ...pool, serviceAccount, ...kind.permissions });
  const podSpec = {
    ...(runtimeClassName !== undefined && {
      runtimeClassName: expectObjectName('runtimeClassName', runtimeClassName),
    }),
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    ...kind.podSpec,
  };
  return [
    {
      apiVersion: 'v1',
      kind: 'Namespace',
      metadata: { name: pool.namespace, labels: { 'pod-security.kubernetes.io/enforce': kind.podSecurity } },
    },
    networkPolicy(pool, serviceAccount.namespace, kind),
    // To apply an account that the user has made would strip it of its annotations.
    ...(serviceAccount === pool ? [account] : []),
    ...role,
    poolDisruptionBudget(pool),
    poolDeployment({ ...pool, replicas, podSpec }),
  ];
}
