// Reports a PodDisruptionBudget that protects a pod only until somebody uses it.
import { checkRevision, coverageOf, endsAtClaim } from '../coverage.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { ofKind, selectorAt, titleOf } from '../objects.js';

const path = 'spec.selector';

export function* checkBudgets(design: PoolDesign): Iterable<ObjectFinding> {
  const { state, workload, neighbours } = design;
  const budgets = ofKind(neighbours, 'PodDisruptionBudget').map((object) => {
    const selector = selectorAt(object, path);
    return { object, selector, ...coverageOf(design, selector) };
  });
  for (const { object, selector } of budgets) yield* checkRevision(design, selector, { object, path });
  if (budgets.some(({ claimed }) => claimed)) return;

  for (const { object } of budgets.filter(endsAtClaim)) {
    yield {
      rule: 'budget-ends-at-claim',
      severity: 'warning',
      object,
      path,
      message: `This budget covers a pod of ${titleOf(workload)} only until its claim, so a node drain evicts the pods that are in use.`,
      fix: `Add poolDisruptionBudget(), which selects ${state.label}=${state.busy}.`,
    };
  }
}
