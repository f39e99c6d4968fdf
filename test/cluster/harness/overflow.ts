// Clients with overflow on, and only the Role that `poolRbac` generates for that.
import type { AcquireOptions, PoolClient } from '../../../src/index.js';
import { connect } from './clients.js';
import { kubeconfigWithGeneratedRole } from './roles.js';

/** Resolves once the client has its first list. */
export async function connectWithOverflow(workers: Parameters<typeof connect>[0]) {
  const kubeconfig = await kubeconfigWithGeneratedRole(workers.namespace, { overflow: ['worker'] });
  const pool = connect(workers, { overflow: { deployment: 'worker' }, acquireTimeoutMs: 40_000 }, kubeconfig);
  const warnings: string[] = [];
  pool.on('warning', ({ message }) => warnings.push(message));
  await pool.ready();
  return { pool, warnings };
}

/** The leases of this many callers who come at once. It rejects if any of them gets no pod. */
export function burst(pool: PoolClient, callers: number, options?: AcquireOptions) {
  return Promise.all(Array.from({ length: callers }, () => pool.acquire(options)));
}
