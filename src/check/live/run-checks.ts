// Reads a live pool once, then runs every rule on what was read. To add a rule, write it in rules/ and list it here.
// One that needs no status belongs in ../design/, so that it runs on files too.
import { bySeverity, type Finding } from '../../model/finding.js';
import { invalid } from '../../model/input/expect.js';
import type { Scope } from '../../model/scope.js';
import { lintProbes } from '../../probes/lint.js';
import type { CheckPoolOptions } from '../options.js';
import { readPool, type PoolSnapshot } from './read-pool.js';
import { checkAccess } from './rules/access.js';
import { checkClaims } from './rules/claims.js';
import { checkDeployments } from './rules/deployments.js';
import { checkLiveDesign } from './rules/design.js';
import { checkOverflow } from './rules/overflow.js';
import { checkReadiness } from './rules/readiness.js';
import { checkRefill } from './rules/refill.js';

/** Findings of equal severity are reported in this order. */
const RULES: readonly ((pool: PoolSnapshot, earlier: readonly Finding[]) => Iterable<Finding>)[] = [
  checkAccess,
  checkDeployments,
  checkLiveDesign,
  checkOverflow,
  checkReadiness,
  checkRefill,
  checkClaims,
];

export async function runChecks(scope: Scope, options: CheckPoolOptions): Promise<Finding[]> {
  // This refuses bad lint options before any request, even if there turns out to be nothing to lint.
  lintProbes({}, options.probes);
  const container = options.container ?? options.probes?.container;
  if ((options.probes?.container ?? container) !== container) {
    throw invalid('probes.container', 'absent, or the same as `container`', options.probes?.container);
  }
  const pool = await readPool(scope, { ...options, container });
  const findings: Finding[] = [];
  for (const rule of RULES) findings.push(...rule(pool, findings));
  return findings.sort(bySeverity);
}
