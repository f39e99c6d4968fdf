// Reports a NetworkPolicy that applies to a pod only until its claim, which is when the caller's work starts.
//
// Policies add up. In each direction a pod is open until one policy covers it, and from then on it gets only the traffic
// that some covering policy allows. So a policy on idle pods is judged together with those on claimed pods.
import type { Finding } from '../../../model/finding.js';
import type { Selector } from '../../../model/selector.js';
import { fieldsOf, itemsOf, type Fields } from '../../../probes/loose.js';
import { listOf } from '../../../probes/wording.js';
import { checkRevision, coverageOf, endsAtClaim, type Coverage } from '../coverage.js';
import type { ObjectFinding, PoolDesign } from '../design.js';
import { ofKind, selectorAt, selectorOf, textOf, titleOf } from '../objects.js';

type Direction = 'ingress' | 'egress';

const DIRECTIONS: readonly Direction[] = ['ingress', 'egress'];
const PEER_LISTS = { ingress: 'from', egress: 'to' };
const EVERY_PORT = '[]';
const POD_SELECTOR = 'spec.podSelector';

interface Policy extends Coverage {
  readonly object: Fields;
  readonly selector: Selector;
  /** The directions in which it restricts traffic. */
  readonly directions: readonly Direction[];
  /** The traffic that it allows. */
  readonly rules: Readonly<Record<Direction, readonly unknown[]>>;
}

function readPolicy(design: PoolDesign, object: Fields): Policy {
  const { podSelector, policyTypes, ingress, egress } = fieldsOf(object.spec);
  const rules = { ingress: itemsOf(ingress), egress: itemsOf(egress) };
  const types = itemsOf(policyTypes).map((type) => textOf(type).toLowerCase());
  // Without policyTypes, the API server restricts ingress, and egress too if there are rules for it.
  const directions = DIRECTIONS.filter((each) =>
    types.length > 0 ? types.includes(each) : each === 'ingress' || rules.egress.length > 0,
  );
  const selector = selectorOf(podSelector);
  return { object, selector, directions, rules, ...coverageOf(design, selector) };
}

/** What a pod loses when its claim takes it out of `policy`, if anything. */
function lossOf(
  policy: Policy,
  all: readonly Policy[],
): { severity: Finding['severity']; effect: string } | undefined {
  const afterClaim = (direction: Direction): Policy[] =>
    all.filter(({ claimed, directions }) => claimed && directions.includes(direction));
  const opened = policy.directions.filter((each) => afterClaim(each).length === 0);
  if (opened.length > 0) return { severity: 'error', effect: `no policy restricts its ${listOf(opened)}` };

  // A policy for claimed pods alone shows that the two states are meant to differ.
  const [closed] = policy.directions.filter(
    (each) => policy.rules[each].length > 0 && afterClaim(each).every(({ idle }) => idle),
  );
  if (!closed) return undefined;
  // A pod may well be allowed to download only while it warms up. It has little use for callers at that time.
  return {
    severity: closed === 'ingress' ? 'warning' : 'info',
    effect: `it loses the ${closed} that this allows`,
  };
}

/** The same mistake in `from` or `to`, as in a database's policy that admits the pool's pods. */
function* checkPeers(design: PoolDesign, { object, directions, rules }: Policy): Iterable<ObjectFinding> {
  for (const direction of directions) {
    const list = PEER_LISTS[direction];
    const peers = rules[direction].flatMap((rule, ruleIndex) =>
      itemsOf(fieldsOf(rule)[list]).map((peer, index) => ({
        path: `spec.${direction}[${ruleIndex}].${list}[${index}].podSelector`,
        ports: JSON.stringify(itemsOf(fieldsOf(rule).ports)),
        // A peer with a namespaceSelector may mean pods elsewhere that have the same labels.
        isLocal: !fieldsOf(peer).namespaceSelector,
        ...coverageOf(design, selectorAt(fieldsOf(peer), 'podSelector')),
      })),
    );
    const local = peers.filter(({ isLocal }) => isLocal);
    const staysOpen = (ports: string): boolean =>
      local.some((each) => each.claimed && [ports, EVERY_PORT].includes(each.ports));
    const peer = local.find((each) => endsAtClaim(each) && !staysOpen(each.ports));
    if (!peer) continue;
    yield {
      rule: 'network-policy-peer-ends-at-claim',
      severity: 'warning',
      object,
      path: peer.path,
      message: `This allows traffic ${list} a pod of ${titleOf(design.workload)} only until its claim.`,
      fix: `Remove ${design.state.label} from this podSelector, unless only idle pods need the traffic.`,
    };
  }
}

export function* checkNetworkPolicies(design: PoolDesign): Iterable<ObjectFinding> {
  const { state, workload, neighbours } = design;
  const policies = ofKind(neighbours, 'NetworkPolicy').map((object) => readPolicy(design, object));
  for (const policy of policies) {
    const place = { object: policy.object, path: POD_SELECTOR };
    const loss = endsAtClaim(policy) && lossOf(policy, policies);
    if (loss) {
      yield {
        ...place,
        rule: 'network-policy-ends-at-claim',
        severity: loss.severity,
        message: `This policy stops covering a pod of ${titleOf(workload)} when a claim sets ${state.label}=${state.busy}, and then ${loss.effect}.`,
        fix: `Remove ${state.label} from podSelector, or add a policy for the pods with ${state.label}=${state.busy}.`,
      };
    }
    yield* checkRevision(design, policy.selector, place);
    yield* checkPeers(design, policy);
  }
}
