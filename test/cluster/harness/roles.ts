// Accounts that have exactly a given set of rules.
import { readFileSync } from 'node:fs';
import { parse, parseAllDocuments } from 'yaml';
import { poolRbac, type PoolRbacOptions } from '../../../src/manifests/index.js';
import { serviceAccountKubeconfig } from './accounts.js';
import { api, create, until } from './api.js';

export interface Rule {
  apiGroups: string[];
  resources: string[];
  verbs: string[];
}

export const podRule = (verbs = ['get', 'list', 'watch', 'patch', 'delete']): Rule => ({
  apiGroups: [''],
  resources: ['pods'],
  verbs,
});

/** The `rules:` block in a program's opening comment, so that what is tested is what a reader would copy. */
export function documentedRules(path: string): Rule[] {
  const block = /^\/\/ +rules:\n(\/\/ +- .*\n)+/m.exec(readFileSync(path, 'utf8'));
  if (!block) throw new Error(`${path} documents no rules.`);
  return parse(block[0].replace(/^\/\//gm, '')).rules;
}

/** Returns the path of the account's kubeconfig, once the API server honours the rules. */
export async function kubeconfigWithRules(namespace: string, name: string, rules: Rule[]) {
  const apiVersion = 'rbac.authorization.k8s.io/v1';
  const metadata = { name, namespace };
  await create({ apiVersion, kind: 'Role', metadata, rules });
  const subjects = [{ kind: 'ServiceAccount', ...metadata }];
  await create({ apiVersion, kind: 'RoleBinding', metadata, roleRef: { kind: 'Role', name }, subjects });
  return kubeconfigOnceAllowed(namespace, name, rules[0]!);
}

/** Applies the Role and the RoleBinding of docs/guides/production.md, and returns a kubeconfig for their account. */
export async function kubeconfigWithDocumentedRole(namespace: string) {
  const page = readFileSync(new URL('../../../docs/guides/production.md', import.meta.url), 'utf8');
  const yaml = /```yaml\n(.*?)```/s.exec(page)![1]!.replace(/namespace: [\w-]+/g, `namespace: ${namespace}`);
  const [role, binding] = parseAllDocuments(yaml).map((document) => document.toJS());
  await create(role);
  await create(binding);
  return kubeconfigOnceAllowed(namespace, binding.subjects[0].name, role.rules[0]);
}

/** Applies what `poolRbac` generates for these options, and returns a kubeconfig for its account. */
export async function kubeconfigWithGeneratedRole(namespace: string, options: Partial<PoolRbacOptions>) {
  const name = 'generated';
  const manifests = poolRbac({ name, namespace, ...options });
  for (const manifest of manifests) await create(manifest);
  return kubeconfigOnceAllowed(namespace, name, manifests[1].rules[0]!);
}

export async function kubeconfigOnceAllowed(
  namespace: string,
  name: string,
  { apiGroups, resources, verbs }: Rule,
) {
  const path = await serviceAccountKubeconfig(namespace, name);
  const spec = {
    user: `system:serviceaccount:${namespace}:${name}`,
    resourceAttributes: { namespace, group: apiGroups[0], resource: resources[0], verb: verbs[0] },
  };
  const review = () => api('POST', '/apis/authorization.k8s.io/v1/subjectaccessreviews', { spec });
  await until('the Role to take effect', async () => (await review()).status.allowed);
  return path;
}
