// Runs the rules that need no cluster on the objects that were read from it.
import { RESOURCES } from '../../../kube/api/inspection.js';
import type { Finding } from '../../../model/finding.js';
import type { PodTemplate } from '../../../model/pod.js';
import { workerContainers } from '../../../model/worker.js';
import type { Fields } from '../../../probes/loose.js';
import { checkDesign } from '../../design/check-design.js';
import type { ObjectFinding } from '../../design/design.js';
import { fieldAt } from '../../design/objects.js';
import type { PoolSnapshot } from '../read-pool.js';

interface Source {
  readonly workload: Fields;
  readonly template: Partial<PodTemplate>;
}

/** With no Deployment to read, one of the pods stands in for its template. */
function sourcesOf({ feeding, pods = [] }: PoolSnapshot): Source[] {
  if (feeding.length > 0) {
    return feeding.map((each) => ({
      workload: { ...each, kind: 'Deployment' },
      template: each.spec.template,
    }));
  }
  const sample = pods.find(({ state }) => state === 'ready' || state === 'starting') ?? pods[0];
  return sample ? [{ workload: { ...sample.pod, kind: 'Pod' }, template: sample.pod }] : [];
}

function containerNotFound({ workload, template }: Source, container: string): ObjectFinding {
  const names = (template.spec?.containers ?? []).map(({ name }) => name);
  return {
    rule: 'container-not-found',
    severity: 'error',
    object: workload,
    path: workload.kind === 'Pod' ? 'spec.containers' : 'spec.template.spec.containers',
    message: `The pod has no container named ${JSON.stringify(container)}. It has ${names.join(', ')}.`,
    fix: 'Set `container` to the one that does the work. It cannot be an init container or a native sidecar.',
  };
}

/** Gives the finding a path such as `services/front:spec.selector`. */
function located({ rule, severity, object, path, message, fix }: ObjectFinding): Finding {
  const { resource } = RESOURCES[object.kind as keyof typeof RESOURCES];
  return {
    rule,
    severity,
    path: `${resource}/${String(fieldAt(object, 'metadata.name'))}:${path}`,
    message,
    fix,
  };
}

export function* checkLiveDesign(pool: PoolSnapshot): Iterable<Finding> {
  const { scope, options, neighbours } = pool;
  const { container } = options;
  for (const source of sourcesOf(pool)) {
    const isMissing = container !== undefined && workerContainers(source.template, container).length === 0;
    if (isMissing) yield located(containerNotFound(source, container));
    const probes = isMissing ? undefined : { ...options.probes, container };
    yield* checkDesign({ state: scope.state, workload: source.workload, neighbours, probes }).map(located);
  }
}
