// Runs the rules that need no cluster. To add one, write it in rules/ and list it here.
import type { ObjectFinding, PoolDesign } from './design.js';
import { checkBudgets } from './rules/budgets.js';
import { checkHostNetwork } from './rules/host-network.js';
import { checkNetworkPolicies } from './rules/network-policies.js';
import { checkOtherScalers, checkReplicas } from './rules/replicas.js';
import { checkServices } from './rules/services.js';
import { checkStateLabel } from './rules/state-label.js';
import { checkPort, checkProbes } from './rules/worker.js';

/** Findings of equal severity are reported in this order. */
const RULES: readonly ((design: PoolDesign) => Iterable<ObjectFinding>)[] = [
  checkStateLabel,
  checkReplicas,
  checkNetworkPolicies,
  checkServices,
  checkBudgets,
  checkOtherScalers,
  checkHostNetwork,
  checkPort,
  checkProbes,
];

export function checkDesign(design: PoolDesign): ObjectFinding[] {
  return RULES.flatMap((rule) => [...rule(design)]);
}
