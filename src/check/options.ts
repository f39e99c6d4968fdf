import type { KubePodOpsOptions } from '../kube/api/kube-pod-ops.js';
import type { PoolOptions } from '../pool/config/options.js';
import type { LintOptions } from '../probes/lint.js';

/** Which pool {@link checkPool} reads, and on which cluster. Give it the same values as the pool's clients. */
export interface CheckPoolOptions
  extends Pick<PoolOptions, 'namespace' | 'selector' | 'state'>, KubePodOpsOptions {
  /** The name of the worker's container. Default: found as a client finds it. */
  container?: string;
  /** The clients' `overflow` option, to check its Deployment and permissions too. Default: not checked. */
  overflow?: PoolOptions['overflow'];
  /** The options for `lintProbes`. Default: none. */
  probes?: LintOptions;
  /** Aborts the check. Default: none. */
  signal?: AbortSignal;
}
