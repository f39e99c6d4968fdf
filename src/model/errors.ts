/** The stable identifier of each kind of {@link PoolError}. */
export type PoolErrorCode =
  | 'INVALID_CONFIG'
  | 'POOL_EXHAUSTED'
  | 'QUEUE_FULL'
  | 'POOL_CLOSED'
  | 'LEASE_LOST'
  | 'API_ERROR'
  | 'SESSION_NOT_FOUND'
  | 'EXEC_FAILED';

/** The base of every error that this library raises. Branch on `code`; messages may change. */
export abstract class PoolError extends Error {
  abstract readonly code: PoolErrorCode;
}

/** A bad option or argument, or no usable kubeconfig. */
export class PoolConfigError extends PoolError {
  override readonly name = 'PoolConfigError';
  readonly code = 'INVALID_CONFIG';
}

/** Why a pool had no pod to give. Later releases may add reasons. */
export type ExhaustedReason =
  | 'unreachable'
  | 'rejected'
  | 'no-pods'
  | 'unschedulable'
  | 'image-pull'
  | 'crashing'
  | 'starting'
  | 'taken'
  | 'gated'
  | 'not-ready'
  | 'refused'
  | 'saving';

/**
 * No pod came in time. `reason` and the message say why.
 *
 * If a quota or a policy refuses new pods, the message has the ReplicaSet's own error, provided that the Role has
 * `list` on `replicasets` or `deployments`. Otherwise it has the command that shows that error.
 */
export class PoolExhaustedError extends PoolError {
  override readonly name = 'PoolExhaustedError';
  readonly code = 'POOL_EXHAUSTED';
  readonly reason: ExhaustedReason;

  constructor(message: string, options: { reason: ExhaustedReason; cause?: unknown }) {
    super(message, options);
    this.reason = options.reason;
  }
}

/** `maxWaiters` callers are waiting already. */
export class PoolQueueFullError extends PoolError {
  override readonly name = 'PoolQueueFullError';
  readonly code = 'QUEUE_FULL';
}

/** The call came during or after `close()`. */
export class PoolClosedError extends PoolError {
  override readonly name = 'PoolClosedError';
  readonly code = 'POOL_CLOSED';
}

/** Why a holder lost its pod. Later releases may add reasons. */
export type LeaseLostReason =
  | 'deleted'
  | 'evicted'
  | 'failed'
  | 'restarted'
  | 'taken-over'
  | 'aborted'
  | 'closed'
  | 'expired'
  | 'ended'
  | 'unusable';

/** What `lease.signal` aborts with: the pod is no longer the holder's. */
export class LeaseLostError extends PoolError {
  override readonly name = 'LeaseLostError';
  readonly code = 'LEASE_LOST';
  readonly reason: LeaseLostReason;

  constructor(message: string, options: { reason: LeaseLostReason; cause?: unknown }) {
    super(message, options);
    this.reason = options.reason;
  }
}

/** A request to Kubernetes failed. */
export class PodOpsError extends PoolError {
  override readonly name = 'PodOpsError';
  readonly code = 'API_ERROR';
  /** The HTTP status. Without one no reply came, and a write may have landed or may yet land. */
  readonly status: number | undefined;
  /** How long the server asked its callers to stay away. */
  readonly retryAfterMs: number | undefined;

  constructor(message: string, options: { status?: number; retryAfterMs?: number; cause?: unknown } = {}) {
    super(message, options);
    this.status = options.status;
    this.retryAfterMs = options.retryAfterMs;
  }
}

/** `create: false` was given, and there is no session under that key. */
export class SessionNotFoundError extends PoolError {
  override readonly name = 'SessionNotFoundError';
  readonly code = 'SESSION_NOT_FOUND';
}

/** Why a command or a file transfer failed. Later releases may add reasons. */
export type ExecFailureReason =
  | 'timeout'
  | 'aborted'
  | 'not-found'
  | 'not-a-file'
  | 'not-a-directory'
  | 'not-empty'
  | 'permission-denied'
  | 'no-space'
  | 'too-large'
  | 'bad-archive'
  | 'already-running'
  | 'overrun'
  | 'no-shell'
  | 'missing-tool'
  | 'lease-ended'
  | 'refused'
  | 'disconnected'
  | 'unusable'
  | 'unsupported'
  | 'failed';

/** A command could not be run to its end, or a file could not be moved. A non-zero exit code is not an error. */
export class ExecError extends PoolError {
  override readonly name = 'ExecError';
  readonly code = 'EXEC_FAILED';
  readonly reason: ExecFailureReason;
  /** What the command had printed by then. It is not enumerable, so logging the error does not log the output. */
  declare readonly stdout: string;
  /** The same as `stdout`, for stderr. */
  declare readonly stderr: string;

  constructor(
    message: string,
    options: { reason: ExecFailureReason; cause?: unknown; stdout?: string; stderr?: string },
  ) {
    super(message, options);
    const { reason, stdout = '', stderr = '' } = options;
    this.reason = reason;
    Object.defineProperties(this, { stdout: { value: stdout }, stderr: { value: stderr } });
  }
}

export function statusOf(error: unknown): number | undefined {
  return error instanceof PodOpsError ? error.status : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
