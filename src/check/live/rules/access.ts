// Reports the permissions that this identity lacks, and the reads that failed.
import type { Access } from '../../../kube/http/api-call.js';
import type { Finding } from '../../../model/finding.js';
import { listOf } from '../../../probes/wording.js';
import type { PoolSnapshot } from '../read-pool.js';

export function* checkAccess(pool: PoolSnapshot): Iterable<Finding> {
  // Sorted by name, so that the findings do not depend on which request failed first.
  const failures = [...pool.failures].sort(([a], [b]) => b.localeCompare(a));

  // An API server that is down fails every read in the same way, so only the first failure is reported.
  const failure = failures.find(([, { status }]) => status !== 403);
  if (failure) {
    const fix = 'Check that kubectl works from here with the same kubeconfig and context.';
    yield { rule: 'api-failure', severity: 'error', path: failure[0], message: failure[1].message, fix };
  }
  if (pool.denied.length > 0) yield missingPermissions(pool);

  // These are only notes. A pool works without the extra permissions that the check itself needs.
  for (const [path, { status, message }] of failures) {
    if (status !== 403) continue;
    const fix = `Grant that, or use another identity, to have the ${path} checked.`;
    yield { rule: 'not-checked', severity: 'info', path, message, fix };
  }
  if (pool.skipped.size > 0 && !failure) yield skippedRules(pool);
}

function skippedRules({ skipped }: PoolSnapshot): Finding {
  const resources = [...skipped.keys()].sort();
  const fault = [...skipped.values()].find(({ status }) => status !== 403);
  return {
    rule: 'not-checked',
    severity: 'info',
    path: resources.join(','),
    message: `The rules that read ${listOf(resources)} were skipped${fault ? `: ${fault.message}` : ', because this identity may not list them.'}`,
    fix: fault
      ? 'Check again. If it lasts, see whether kubectl can list them.'
      : 'Grant `list` on them, as poolRbac({ checkPool: true }) does, or use another identity.',
  };
}

function missingPermissions({ denied, scope: { namespace }, options: { overflow } }: PoolSnapshot): Finding {
  const byResource = new Map<string, Access & { verbs: string[] }>();
  for (const access of denied) {
    const verbs = byResource.get(access.resource)?.verbs ?? [];
    byResource.set(access.resource, { ...access, verbs: [...verbs, access.verb] });
  }
  const missing = [...byResource.values()];
  const phrases = missing.map(
    ({ verbs, resource, name }) => `${listOf(verbs)} on ${resource}${name ? ` "${name}"` : ''}`,
  );
  const rules = missing.map(({ group = '', resource, name, verbs }) =>
    JSON.stringify({ apiGroups: [group], resources: [resource], resourceNames: name && [name], verbs }),
  );
  const builder = overflow ? `poolRbac({ overflow: ['${overflow.deployment}'] })` : 'poolRbac()';
  return {
    rule: 'missing-permission',
    severity: 'error',
    path: 'permissions',
    message: `In namespace "${namespace}", this identity lacks ${phrases.join(', and ')}.`,
    fix: `Bind it to a Role in "${namespace}" that has ${listOf(rules)}. ${builder} makes the whole Role and its RoleBinding.`,
  };
}
