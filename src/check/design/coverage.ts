// Works out which of a pool's pods a selector matches. The state label is the only label that every claim changes.
import { REVISION_LABEL } from '../../model/pod-health.js';
import { matches, type Selector } from '../../model/selector.js';
import type { Fields } from '../../probes/loose.js';
import type { ObjectFinding, PoolDesign } from './design.js';
import { podLabelsOf, titleOf } from './objects.js';

export interface Coverage {
  readonly idle: boolean;
  readonly claimed: boolean;
}

/** A template does not have the revision label yet. It is taken to match if the selector names the pool otherwise too. */
function withoutRevision(selector: Selector, stateLabel: string): Selector {
  const rest = selector.filter(({ key }) => key !== REVISION_LABEL);
  return rest.some(({ key, negated }) => key !== stateLabel && !negated) ? rest : selector;
}

/** An absent selector matches no pod. */
export function coverageOf({ state, workload }: PoolDesign, selector: Selector | undefined): Coverage {
  const covers = (value: string): boolean =>
    selector !== undefined &&
    matches(withoutRevision(selector, state.label), { ...podLabelsOf(workload), [state.label]: value });
  return { idle: covers(state.ready), claimed: covers(state.busy) };
}

export function endsAtClaim({ idle, claimed }: Coverage): boolean {
  return idle && !claimed;
}

/** Reports a selector that is meant to protect the pool's pods, and asks for the label of one revision. */
export function* checkRevision(
  design: PoolDesign,
  selector: Selector | undefined,
  place: { readonly object: Fields; readonly path: string },
): Iterable<ObjectFinding> {
  const { idle, claimed } = coverageOf(design, selector);
  if (!(idle || claimed) || !selector?.some(({ key, negated }) => key === REVISION_LABEL && !negated)) return;
  yield {
    ...place,
    rule: 'selects-one-revision',
    severity: 'warning',
    message: `This selects pods of ${titleOf(design.workload)} by ${REVISION_LABEL}, which each rollout changes and overflow pods lack.`,
    fix: `Remove ${REVISION_LABEL} from the selector.`,
  };
}
