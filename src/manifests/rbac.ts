import { expectBoolean, expectOptions } from '../model/input/expect.js';
import { expectNamespace, expectObjectName } from '../model/input/names.js';
import { POD_VERBS } from '../model/pod-ops.js';
import { expectList, metadataOf, type ObjectName } from './objects.js';

/** What {@link poolRbac} takes. */
export interface PoolRbacOptions {
  /** The name of the Role and of its binding. */
  name: string;
  /** The pool's namespace. */
  namespace: string;
  /** The account of the service that claims pods. Default: `name`, in the pool's namespace. */
  serviceAccount?: Partial<ObjectName>;
  /** The names of the Deployments that a `PoolAutoscaler` may scale. Default: none. */
  autoscale?: readonly string[];
  /**
   * The names of the Deployments that a client's `overflow` may create pods from. RBAC cannot limit what a new pod
   * contains, so this also lets the account mount any secret in the namespace. Default: none.
   */
  overflow?: readonly string[];
  /**
   * Lets `checkPool` list the namespace's Deployments, Services, Events, NetworkPolicies, PodDisruptionBudgets and
   * HorizontalPodAutoscalers. Default: `false`.
   */
  checkPool?: boolean;
  /** Lets `portForward` open tunnels to the namespace's pods. Default: `false`. */
  portForward?: boolean;
  /** Lets `kube-idle-pool/exec` run commands and move files in the namespace's pods. Default: `false`. */
  exec?: boolean;
}

/** A `v1` ServiceAccount. */
export interface ServiceAccountManifest {
  apiVersion: 'v1';
  kind: 'ServiceAccount';
  metadata: ObjectName;
}

/** An RBAC Role. */
export interface RoleManifest {
  apiVersion: 'rbac.authorization.k8s.io/v1';
  kind: 'Role';
  metadata: ObjectName;
  rules: { apiGroups: string[]; resources: string[]; resourceNames?: string[]; verbs: string[] }[];
}

/** An RBAC RoleBinding. */
export interface RoleBindingManifest {
  apiVersion: 'rbac.authorization.k8s.io/v1';
  kind: 'RoleBinding';
  metadata: ObjectName;
  roleRef: { apiGroup: 'rbac.authorization.k8s.io'; kind: 'Role'; name: string };
  subjects: { kind: 'ServiceAccount'; name: string; namespace: string }[];
}

function expectNames(option: string, names: readonly string[]): string[] {
  return expectList(option, names).map((name, index) => expectObjectName(`${option}[${index}]`, name));
}

function rulesFor(options: PoolRbacOptions): RoleManifest['rules'] {
  const { autoscale = [], overflow = [], checkPool = false, portForward = false, exec = false } = options;
  const rules: RoleManifest['rules'] = [{ apiGroups: [''], resources: ['pods'], verbs: [...POD_VERBS] }];

  // An empty list adds no rule, because a rule with no names would cover every Deployment.
  const scaled = expectNames('autoscale', autoscale);
  if (scaled.length > 0) {
    rules.push({
      apiGroups: ['apps'],
      resources: ['deployments/scale'],
      resourceNames: scaled,
      verbs: ['get', 'patch'],
    });
  }
  const copied = expectNames('overflow', overflow);
  if (copied.length > 0) {
    rules.push(
      { apiGroups: [''], resources: ['pods'], verbs: ['create'] },
      { apiGroups: ['apps'], resources: ['deployments'], resourceNames: copied, verbs: ['get'] },
    );
  }
  if (expectBoolean('checkPool', checkPool)) {
    rules.push(
      { apiGroups: ['apps'], resources: ['deployments'], verbs: ['list'] },
      { apiGroups: [''], resources: ['services', 'events'], verbs: ['list'] },
      { apiGroups: ['networking.k8s.io'], resources: ['networkpolicies'], verbs: ['list'] },
      { apiGroups: ['policy'], resources: ['poddisruptionbudgets'], verbs: ['list'] },
      { apiGroups: ['autoscaling'], resources: ['horizontalpodautoscalers'], verbs: ['list'] },
    );
  }
  // Both of these open a WebSocket with a GET, which newer API servers also authorize as a create.
  if (expectBoolean('portForward', portForward)) {
    rules.push({ apiGroups: [''], resources: ['pods/portforward'], verbs: ['create', 'get'] });
  }
  if (expectBoolean('exec', exec)) {
    rules.push({ apiGroups: [''], resources: ['pods/exec'], verbs: ['create', 'get'] });
  }
  return rules;
}

/**
 * Returns a ServiceAccount, a Role with the permissions that a client needs, and a RoleBinding between them.
 * RBAC cannot select by label, so the Role covers every pod in the namespace. Give pools a namespace of their own.
 */
export function poolRbac(
  options: PoolRbacOptions,
): [ServiceAccountManifest, RoleManifest, RoleBindingManifest] {
  const { serviceAccount = {} } = expectOptions('options', options, [
    'name',
    'namespace',
    'serviceAccount',
    'autoscale',
    'overflow',
    'checkPool',
    'portForward',
    'exec',
  ]);
  const metadata = metadataOf(options);
  const { name = metadata.name, namespace = metadata.namespace } = expectOptions(
    'serviceAccount',
    serviceAccount,
    ['name', 'namespace'],
  );
  const account = {
    name: expectObjectName('serviceAccount.name', name),
    namespace: expectNamespace('serviceAccount.namespace', namespace),
  };
  const apiVersion = 'rbac.authorization.k8s.io/v1';
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: account },
    { apiVersion, kind: 'Role', metadata, rules: rulesFor(options) },
    {
      apiVersion,
      kind: 'RoleBinding',
      metadata: { ...metadata },
      roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: metadata.name },
      subjects: [{ kind: 'ServiceAccount', ...account }],
    },
  ];
}
