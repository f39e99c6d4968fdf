// Which calls a test has asked to go wrong, and how.
import { expectNumber, expectOptions, expectTimeout, invalid } from '../../model/input/expect.js';
import type { MetadataChange } from '../../model/pod-ops.js';

/** A method of `PodOps` or `DeploymentOps`. */
export type CallMethod =
  | 'list'
  | 'watch'
  | 'get'
  | 'patch'
  | 'delete'
  | 'create'
  | 'exec'
  | 'getPodTemplate'
  | 'getReplicaFailure'
  | 'getReplicas'
  | 'setReplicas';

/** One request, as `InMemoryPodOps.calls` reports it. */
export interface Call {
  readonly method: CallMethod;
  /** The pod's or the Deployment's name. */
  readonly name?: string;
  /** What a `patch` asked for. */
  readonly change?: MetadataChange;
  /** What a `delete` asked for, if it gave a grace period. */
  readonly gracePeriodSeconds?: number;
  /** The HTTP status of the reply. Absent while the call is in flight, and if no reply came. */
  readonly status?: number;
}

/** Which calls a fault hits. */
export interface FaultTarget {
  /** Default: every method; for `loseReplies`, every write. */
  method?: CallMethod | readonly CallMethod[];
  /** How many calls it hits. Default: all, until it is lifted. */
  times?: number;
}

/** Calls that the API server refuses. They change nothing. */
export interface FailedCalls extends FaultTarget {
  /** The HTTP status, from 400 to 599. Default: 500. */
  status?: number;
  /** The reply's `Retry-After`. Default: none. */
  retryAfterMs?: number;
}

/** Calls that reach the API server, while the caller gets a `PodOpsError` without a status. */
export interface LostReplies extends FaultTarget {
  /** How long after the caller's error the request arrives; `Infinity` for never. Default: 0. */
  landsAfterMs?: number;
}

/** Calls that are slow to reach the API server. A write arrives even if its caller has given up. */
export interface DelayedCalls extends FaultTarget {
  /** `Infinity` hangs the call until its signal aborts. */
  delayMs: number;
}

const WRITES: readonly CallMethod[] = ['patch', 'delete', 'create', 'setReplicas'];
const METHODS: readonly CallMethod[] = [
  'list',
  'watch',
  'get',
  'exec',
  'getPodTemplate',
  'getReplicaFailure',
  'getReplicas',
  ...WRITES,
];

class Rules<Effect> {
  readonly #rules = new Set<{ methods: readonly CallMethod[]; left: number; effect: Effect }>();

  add({ method = METHODS, times = Infinity }: FaultTarget, effect: Effect): () => void {
    const methods = [method].flat();
    const unknown = methods.findIndex((each) => !METHODS.includes(each));
    if (unknown >= 0) throw invalid('method', `one of ${METHODS.join(', ')}`, methods[unknown]);
    if (times !== Infinity) expectNumber('times', times, { integer: true });
    const rule = { methods, left: times, effect };
    if (times > 0) this.#rules.add(rule);
    return () => void this.#rules.delete(rule);
  }

  appliesTo(method: CallMethod): boolean {
    return [...this.#rules].some(({ methods }) => methods.includes(method));
  }

  /** The effect of the oldest rule that applies to this method. It counts as one of that rule's `times`. */
  take(method: CallMethod): Effect | undefined {
    for (const rule of this.#rules) {
      if (!rule.methods.includes(method)) continue;
      if (--rule.left === 0) this.#rules.delete(rule);
      return rule.effect;
    }
    return undefined;
  }
}

export class Faults {
  readonly failures = new Rules<{ status: number; retryAfterMs: number | undefined }>();
  readonly losses = new Rules<number>();
  readonly delays = new Rules<number>();

  affect(method: CallMethod): boolean {
    return [this.failures, this.losses, this.delays].some((rules) => rules.appliesTo(method));
  }

  fail(options: FailedCalls): () => void {
    expectOptions('failCalls', options, ['method', 'status', 'retryAfterMs', 'times']);
    const { status = 500, retryAfterMs } = options;
    expectNumber('status', status, { min: 400, max: 599, integer: true });
    if (retryAfterMs !== undefined) expectNumber('retryAfterMs', retryAfterMs);
    return this.failures.add(options, { status, retryAfterMs });
  }

  lose(options: LostReplies): () => void {
    expectOptions('loseReplies', options, ['method', 'times', 'landsAfterMs']);
    const { method = WRITES, times, landsAfterMs = 0 } = options;
    return this.losses.add({ method, times }, expectTimeout('landsAfterMs', landsAfterMs));
  }

  delay(options: DelayedCalls): () => void {
    expectOptions('delayCalls', options, ['method', 'delayMs', 'times']);
    return this.delays.add(options, expectTimeout('delayMs', options.delayMs));
  }
}
