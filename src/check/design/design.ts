// A pool's design is what its manifests say, with no status. The rules on it run alike on files and on a live pool.
import type { Finding } from '../../model/finding.js';
import type { Scope } from '../../model/scope.js';
import type { LintOptions } from '../../probes/lint.js';
import type { Fields } from '../../probes/loose.js';

export interface PoolDesign {
  readonly state: Scope['state'];
  /** The Deployment that makes the pool's pods, or a pod that stands in for it. */
  readonly workload: Fields;
  /** The other objects in its namespace, as far as they are known. */
  readonly neighbours: readonly Fields[];
  /** Absent if the worker's container is not known, which skips the rules on it. */
  readonly probes: LintOptions | undefined;
}

/** A finding whose `path` leads to a field of `object`. */
export interface ObjectFinding extends Finding {
  readonly object: Fields;
}
