// Checks manifests with no cluster. It finds the pools among them, and runs the rules of design/ on each.
import { bySeverity } from '../model/finding.js';
import { valueAt } from '../model/input/names.js';
import type { Scope } from '../model/scope.js';
import { matches, type Selector } from '../model/selector.js';
import { lintProbes, type LintOptions } from '../probes/lint.js';
import { itemsOf, type Fields } from '../probes/loose.js';
import { checkDesign } from './design/check-design.js';
import type { ObjectFinding } from './design/design.js';
import { fieldAt, podLabelsOf, selectorAt, textOf } from './design/objects.js';
import { checkProbes } from './design/rules/worker.js';
import { severalDeployments } from './wording.js';

/** A pool's reaper and image preloader are of these kinds. They serve nobody, so they need no readiness probe. */
const NEVER_A_POOL: readonly unknown[] = ['Job', 'CronJob', 'DaemonSet'];

interface Options {
  readonly state: Scope['state'];
  /** Picks the pools by the labels of their pods. Without it, the state label does. */
  readonly selector: Selector | undefined;
  readonly probes: LintOptions;
}

function isWorkload(object: Fields): boolean {
  // A Deployment whose containers are misplaced must be reported, not passed over.
  if (object.kind === 'Deployment' || object.kind === 'Pod') return true;
  if (NEVER_A_POOL.includes(object.kind)) return false;
  return !lintProbes(object).some(({ rule }) => rule === 'no-containers');
}

function isPool(workload: Fields, { state, selector }: Options): boolean {
  const labels = podLabelsOf(workload);
  if (selector) return matches(selector, labels);
  const selectsReady = selectorAt(workload, 'spec.selector')?.some(
    ({ key, values, negated }) => key === state.label && !negated && values?.includes(state.ready),
  );
  return selectsReady === true || valueAt(labels, state.label) === state.ready;
}

/** A dump of a cluster has a pool's ReplicaSets and pods too. What is wrong with them is mended in the Deployment. */
function isMadeByPool(workload: Fields, { label, busy }: Scope['state']): boolean {
  const owners = itemsOf(fieldAt(workload, 'metadata.ownerReferences'));
  if (workload.kind === 'Pod') return owners.length > 0 || valueAt(podLabelsOf(workload), label) === busy;
  return workload.kind === 'ReplicaSet' && owners.length > 0;
}

const namespaceOf = (object: Fields): unknown => fieldAt(object, 'metadata.namespace');

/** An object that names no namespace goes wherever it is applied, so it may land beside any other. */
function mayShareNamespace(first: Fields, second: Fields): boolean {
  const [a, b] = [first, second].map(namespaceOf);
  return !a || !b || a === b;
}

/** A pool that names no namespace is judged in each that it may land in, so that no other's policy hides a fault. */
function neighbourhoodsOf(workload: Fields, objects: readonly Fields[]): Fields[][] {
  const own = namespaceOf(workload);
  const candidates = new Set(own ? [own] : objects.map(namespaceOf));
  return [...candidates].map((namespace) =>
    objects.filter((each) => !namespaceOf(each) || namespaceOf(each) === namespace),
  );
}

function isSameFault(first: ObjectFinding, second: ObjectFinding): boolean {
  return first.object === second.object && first.path === second.path && first.message === second.message;
}

/** The workload may be a pool with other names for its states, or an ordinary one that uses the same label. */
function* noteOtherState(object: Fields, { label, ready }: Scope['state']): Iterable<ObjectFinding> {
  const value = valueAt(podLabelsOf(object), label);
  if (value === undefined) return;
  yield {
    rule: 'not-checked',
    severity: 'info',
    object,
    path: '',
    message: `Its pods have ${label}=${value} and not ${label}=${ready}, so it was not taken for a pool, and only its probes were checked.`,
    fix: 'If it is a pool, correct the label or pass --state-ready.',
  };
}

function* noteSeveral(pools: readonly Fields[]): Iterable<ObjectFinding> {
  const deployments = pools.filter(({ kind }) => kind === 'Deployment');
  const [object] = deployments;
  if (!object) return;
  const together = deployments.filter((each) => mayShareNamespace(object, each));
  const names = new Set(together.map((each) => textOf(fieldAt(each, 'metadata.name'))));
  if (names.size > 1)
    yield { ...severalDeployments([...names].map((name) => ({ metadata: { name } }))), object, path: '' };
}

function choose(workloads: readonly Fields[], options: Options): readonly Fields[] {
  const hasStateLabel = (each: Fields): boolean =>
    valueAt(podLabelsOf(each), options.state.label) !== undefined;
  if (options.selector) return workloads.filter((each) => isPool(each, options));
  const likely = workloads.filter((each) => isPool(each, options) || hasStateLabel(each));
  return likely.length > 0 ? likely : workloads;
}

/** Returns the workloads that it examined, and the findings, errors first. Of one that is no pool it checks only the probes. */
export function checkManifests(
  objects: readonly Fields[],
  options: Options,
): { checked: readonly Fields[]; findings: ObjectFinding[] } {
  const { state, selector, probes } = options;
  const checked = choose(objects.filter(isWorkload), options);
  const findings = checked.flatMap((workload) => {
    if (isMadeByPool(workload, state)) return [...checkProbes({ workload, probes })];
    if (!isPool(workload, options))
      return [...checkProbes({ workload, probes }), ...noteOtherState(workload, state)];
    const all = neighbourhoodsOf(workload, objects).flatMap((neighbours) =>
      checkDesign({ state, workload, neighbours, probes }),
    );
    return all.filter((finding, index) => all.findIndex((other) => isSameFault(finding, other)) === index);
  });
  if (selector) findings.push(...noteSeveral(checked));
  return { checked, findings: findings.sort(bySeverity) };
}
