// The flags that say which pool is meant.
import { PoolConfigError } from '../../model/errors.js';
import { resolveState, type StateLabel } from '../../model/scope.js';
import { inTermsOfFlags, UsageError } from '../errors.js';
import type { Flags } from './flags.js';

/** Runs one of the library's checks on values that came from flags, so that a refusal is a usage error. */
export function asUsage<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof PoolConfigError ? new UsageError(inTermsOfFlags(error)) : error;
  }
}

export function stateLabel(flags: Flags): Required<StateLabel> {
  const [label, ready, busy] = ['label', 'ready', 'busy'].map((part) => flags.text(`state-${part}`));
  return asUsage(() => resolveState({ label, ready, busy }));
}
