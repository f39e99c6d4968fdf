/**
 * The Kubernetes objects around a pool, as plain data. Bad input throws a `PoolConfigError`.
 * @module manifests
 */
export type { StateLabel } from '../model/scope.js';
export { poolDeployment, type PoolDeploymentOptions } from './deployment.js';
export { poolDisruptionBudget, type DisruptionBudgetManifest } from './disruption-budget.js';
export type { Placement } from './support-pods.js';
export type { DeploymentManifest, ObjectName, PodSet, PodSpec, RollingUpdate } from './objects.js';
export { placeholderPods, type PlaceholderOptions, type PriorityClassManifest } from './placeholders.js';
export type { PoolIdentity } from './pool-labels.js';
export { imagePreloader, type DaemonSetManifest, type PreloaderOptions } from './preloader.js';
export {
  poolRbac,
  type PoolRbacOptions,
  type RoleBindingManifest,
  type RoleManifest,
  type ServiceAccountManifest,
} from './rbac.js';
export { reapCronJob, type CronJobManifest, type ReapCronJobOptions } from './reap-cron-job.js';
export { sandboxManifests } from './sandbox.js';
export type {
  NamespaceManifest,
  NetworkPolicyManifest,
  PoolManifest,
  WholePoolOptions,
} from './whole-pool.js';
export { workerManifests, type WorkerOptions } from './worker.js';
