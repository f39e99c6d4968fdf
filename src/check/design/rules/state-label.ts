// Checks that new pods can be claimed, and that a claim takes a pod out of its Deployment.
import { valueAt } from '../../../model/input/names.js';
import { coverageOf } from '../coverage.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { fieldAt, podLabelsOf, selectorAt } from '../objects.js';

export function* checkStateLabel(design: PoolDesign): Iterable<ObjectFinding> {
  const { state, workload } = design;
  // A pod that stands in for the template may be in any state.
  if (!fieldAt(workload, 'spec.template')) return;
  const actual = valueAt(podLabelsOf(workload), state.label);
  const wanted = `${state.label}=${state.ready}`;
  if (actual !== state.ready) {
    yield {
      rule: 'state-label-not-in-template',
      severity: 'error',
      object: workload,
      path: 'spec.template.metadata.labels',
      message: `New pods have ${actual === undefined ? `no ${state.label} label` : `${state.label}=${actual}`}, so none can be claimed.`,
      fix: `Put ${wanted} in the template, or set \`state\` (--state-label) to the label that the Deployment uses.`,
    };
  }
  if (coverageOf(design, selectorAt(workload, 'spec.selector')).claimed) {
    yield {
      rule: 'state-label-not-in-selector',
      severity: 'error',
      object: workload,
      path: 'spec.selector',
      message: `A pod with ${state.label}=${state.busy} still matches, so the ReplicaSet takes a claimed pod back and starts no replacement.`,
      fix: `Put ${wanted} in matchLabels. A selector cannot be changed, so delete the Deployment and create it again.`,
    };
  }
}
