/**
 * A cluster in memory for unit tests, and a contract suite for other implementations of `PodOps`.
 *
 * @module testing
 */
export { podOpsContract, type ContractCheck } from './contract/contract.js';
export type { ContractSubject } from './contract/trial.js';
export type {
  ExecHandler,
  InMemoryCommand,
  InMemoryCommandResult,
  InMemoryImage,
  InMemoryProcess,
  SpawnHandler,
} from './exec/handler.js';
export type {
  Call,
  CallMethod,
  DelayedCalls,
  FailedCalls,
  FaultTarget,
  LostReplies,
} from './network/faults.js';
export { InMemoryPodOps } from './in-memory-pod-ops.js';
export type {
  AdmissionHook,
  AdmissionRequest,
  AdmissionResponse,
  ContainerExit,
  InMemoryOptions,
  InMemoryPodOptions,
  InMemoryPool,
  InMemoryPoolOptions,
  PodEdit,
  PodHandler,
  PodPort,
  PodQuota,
  StallReason,
} from './options.js';
