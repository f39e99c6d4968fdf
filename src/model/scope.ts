// Which pods are a pool's, and which label says whether one is free.
import { expectOptions, invalid } from './input/expect.js';
import { expectLabelKey, expectLabelValue, expectNamespace } from './input/names.js';
import { configError } from './message-parts.js';
import type { PodQuery } from './pod-ops.js';
import { formatSelector, matches, parseSelector, type Selector } from './selector.js';

/** The label that a claim changes. It must be in the Deployment's selector and in its template. */
export interface StateLabel {
  /** The label's key. Default: `status`. */
  label?: string;
  /** Its value on an idle pod. Default: `ready`. */
  ready?: string;
  /** Its value on a claimed pod. Default: `busy`. */
  busy?: string;
}

export interface Scope {
  readonly namespace: string;
  /** Never names the state label, so it matches the pool's pods in every state. */
  readonly selector: Selector;
  readonly state: Required<StateLabel>;
  readonly query: PodQuery;
}

export function resolveState(input: StateLabel = {}): Required<StateLabel> {
  const {
    label = 'status',
    ready = 'ready',
    busy = 'busy',
  } = expectOptions('state', input, ['label', 'ready', 'busy']);
  if (ready === busy) throw invalid('state.busy', ['different from ', { option: 'state.ready' }], busy);
  return {
    label: expectLabelKey('state.label', label),
    ready: expectLabelValue('state.ready', ready),
    busy: expectLabelValue('state.busy', busy),
  };
}

export function resolveScope(options: { namespace: unknown; selector: unknown; state?: StateLabel }): Scope {
  const namespace = expectNamespace('namespace', options.namespace);
  const state = resolveState(options.state);
  const given = parseSelector('selector', options.selector);

  const onState = given.filter(({ key }) => key === state.label);
  if (!matches(onState, { [state.label]: state.ready })) {
    throw configError(
      'Expected ',
      { option: 'selector' },
      ` to allow ${state.label}=${state.ready}, got "${formatSelector(onState)}". `,
      'Leave the state label out, or set ',
      { option: 'state' },
      ' to the values that the Deployment uses.',
    );
  }
  const selector = given.filter(({ key }) => key !== state.label);
  if (selector.every(({ negated }) => negated)) {
    throw configError(
      'Expected ',
      { option: 'selector' },
      ` to name a label that only this pool's pods have, such as app=worker, `,
      `got "${formatSelector(given)}". It would claim other people's pods.`,
    );
  }
  return { namespace, selector, state, query: { namespace, labelSelector: formatSelector(selector) } };
}
