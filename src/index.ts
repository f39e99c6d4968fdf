/**
 * A warm, dedicated Kubernetes pod for each request.
 *
 * @module kube-idle-pool
 */
export { KubePodOps } from './kube/api/kube-pod-ops.js';
export type { KubeConfigLike, KubePodOpsOptions, Tunnel } from './kube/api/kube-pod-ops.js';
export type { DeploymentOps, DeploymentRef } from './model/deployment-ops.js';
export {
  ExecError,
  LeaseLostError,
  PodOpsError,
  PoolClosedError,
  PoolConfigError,
  PoolError,
  PoolExhaustedError,
  PoolQueueFullError,
  SessionNotFoundError,
} from './model/errors.js';
export type { ExecFailureReason, ExhaustedReason, LeaseLostReason, PoolErrorCode } from './model/errors.js';
export type { ExecOps, ExecRequest, TerminalRequest, TerminalSize } from './model/exec-ops.js';
export type { Finding } from './model/finding.js';
export type { Lease } from './model/lease.js';
export type { MetadataChange, PodEvent, PodList, PodOps, PodQuery, PodRef } from './model/pod-ops.js';
export type {
  Container,
  ContainerStatus,
  NewPod,
  OwnerReference,
  Pod,
  PodCondition,
  PodMetadata,
  PodTemplate,
} from './model/pod.js';
export type { HeldPod, PodHandle, PodTarget } from './model/pod-target.js';
export type { StateLabel } from './model/scope.js';
export { checkPool } from './check/check-pool.js';
export type { CheckPoolOptions } from './check/options.js';
export type { PoolAutoscalerOptions } from './autoscaler/options.js';
export { demandPolicy, saturationPolicy } from './autoscaler/policies.js';
export type {
  DemandPolicyOptions,
  SaturationPolicyOptions,
  ScalingObservation,
  ScalingPolicy,
} from './autoscaler/policies.js';
export { PoolAutoscaler } from './autoscaler/pool-autoscaler.js';
export type { PoolAutoscalerEvents } from './autoscaler/pool-autoscaler.js';
export { PoolRouter } from './router/pool-router.js';
export type { PoolRouterOptions } from './router/pool-router.js';
export type { SessionEndReason, SessionEvents } from './sessions/events.js';
export type { SessionHandle } from './sessions/handle.js';
export type { SessionInfo } from './sessions/list.js';
export type { PoolSessionsOptions, SessionEndOptions, SessionUseOptions } from './sessions/options.js';
export { PoolSessions } from './sessions/pool-sessions.js';
export type { Session } from './sessions/session.js';
export type { ScaleEvent } from './autoscaler/scaler.js';
export type { PoolEvents } from './pool/config/events.js';
export type { MeasuredLoad, OverflowStats, PoolStats, WaitTimes } from './pool/stats/meter.js';
export type { OverflowOptions, PoolOptions } from './pool/config/options.js';
export { PoolClient } from './pool/pool-client.js';
export type { ReapOptions, UseOptions } from './pool/pool-client.js';
export type { PoolCounts, PoolSnapshot } from './pool/stats/snapshots.js';
export type { ClaimInfo } from './pool/stats/summary.js';
export type { AcquireOptions, Owner, WaitOptions } from './pool/config/call-options.js';
export type { WhenEmpty } from './sizing/erlang.js';
