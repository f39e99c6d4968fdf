// A client's options: what they mean, their defaults, and the one place where they are checked.
import { hostname } from 'node:os';
import {
  expectBoolean,
  expectFunction,
  expectNumber,
  expectOptions,
  expectText,
  expectTimeout,
  INT32_COUNT,
  invalid,
  MAX_DELAY_MS,
} from '../../model/input/expect.js';
import { expectObjectName, isDnsLabel } from '../../model/input/names.js';
import type { Lease } from '../../model/lease.js';
import { POD_VERBS, type PodOps } from '../../model/pod-ops.js';
import { resolveScope, type Scope, type StateLabel } from '../../model/scope.js';

/** How a client starts pods of its own when the pool is empty. */
export interface OverflowOptions {
  /** The name of the pool's Deployment, whose template the pods are made from. */
  deployment: string;
  /** The most overflow pods that this client has booting at once. Callers beyond that wait. Default: 100. */
  maxStarting?: number;
}

/** How a {@link PoolClient} finds its pods and treats them. */
export interface PoolOptions {
  /** The namespace of the pool's Deployment. */
  namespace: string;
  /** The labels that only this pool's pods have, with or without the state label: `'app=worker'` or `{ app: 'worker' }`. */
  selector: string | Record<string, string>;
  /** The label that a claim changes. Default: `status`, from `ready` to `busy`. */
  state?: StateLabel;
  /** The way to Kubernetes. Default: `new KubePodOps()`, which closes with the client. */
  podOps?: PodOps;
  /** How long a caller waits for a pod, the claim and `validate` included. May be `Infinity`. Default: 30,000. */
  acquireTimeoutMs?: number;
  /**
   * How many callers may wait for a refill. One more gets a `PoolQueueFullError`. Default: 10,000.
   *
   * It also bounds the calls of the session keys that have no pod yet. Past that number, a key that has more than an
   * equal share of those calls loses its newest, so a rush on one key does not shut out the others.
   */
  maxWaiters?: number;
  /**
   * How long a claim outlives a holder that has stopped renewing it; at least 100. A holder renews every third of
   * this, so a shorter one costs more writes and forgives less of a blocked event loop. Default: 60,000.
   */
  leaseTtlMs?: number;
  /**
   * Checks a pod just before it is handed out, and adds its time to each acquire. A pod that fails or throws is
   * discarded and the next one tried. Default: none.
   *
   * After three rejections in a row the client tries one pod at a time, with pauses that grow to 10 s, until one
   * passes. If the caller gives up, the check goes on, and a pod that passes goes to the next caller or back to the
   * pool.
   */
  validate?: (lease: Lease) => boolean | Promise<boolean>;
  /**
   * How long `validate` may take over one pod. Then `lease.signal` aborts and the pod counts as rejected. Default: the
   * longer of `acquireTimeoutMs` and the call's `timeoutMs`, with 60,000 in place of `Infinity`.
   */
  validateTimeoutMs?: number;
  /**
   * Pods to claim ahead of need, so that an acquire makes no request. No other client can have them. Default: 0.
   *
   * The client refills them in the background, and `close()` hands the unused ones back. One is replaced if it stops
   * being Ready, or if a rollout leaves its revision with no idle pods. One that has gone unrenewed for `leaseTtlMs` is
   * not handed out until a renewal succeeds. An acquire with `labels`, `annotations`, `key` or `owner` still costs one
   * patch.
   */
  standby?: number;
  /**
   * Creates a pod for each caller that no Ready or booting pod will serve, so that a burst waits for one boot and not
   * for many. It needs `create` on pods and `get` on the Deployment. Default: none, so callers wait for the pool.
   *
   * `tryAcquire()` never creates a pod, and nor does a call whose timeout is under half the measured boot time.
   */
  overflow?: OverflowOptions;
  /** Whether a claim tells cluster-autoscaler and Karpenter to leave the pod's node alone. Default: `true`. */
  doNotDisrupt?: boolean;
  /**
   * The worker's container, whose port `url()` uses and whose restart loses the lease. Default: the one that the
   * `kubectl.kubernetes.io/default-container` annotation names, or else all that are not known proxies.
   */
  container?: string;
  /** Who holds this client's pods, as `claims()` shows it; up to 253 characters. Default: the host name. */
  holder?: string;
  /** How long a caller may hold a lease. Then it is lost as `expired`, and its pod is deleted. Default: no limit. */
  maxHoldMs?: number;
  /** The most that a deleted pod gets to shut down, in whole seconds. Default: the pod's own grace period. */
  gracePeriodSeconds?: number;
  /**
   * Lets the process exit without `close()` while no lease is held and no call is waiting. Default: `false`.
   *
   * A delete that is under way keeps the process alive too, as does a session's call. An idle session does not.
   */
  exitOnIdle?: boolean;
  /**
   * Whether `kube-idle-pool/exec` keeps a few shells open in a held pod. Without that, each call opens a stream of its
   * own, which takes ten times as long but shows in the API server's audit log. Default: `true`.
   *
   * The audit log shows an open shell, but not what ran in it. The URL of a call's own stream holds its `argv` and
   * `cwd`, or its file's path, and a proxy in front of the API server may limit that URL's length. `env` and `stdin`
   * never travel in a URL.
   */
  reuseShells?: boolean;
}

export interface Settings extends Scope {
  readonly acquireTimeoutMs: number;
  readonly maxWaiters: number;
  readonly leaseTtlMs: number;
  readonly validate: PoolOptions['validate'];
  readonly validateTimeoutMs: number | undefined;
  readonly standby: number;
  readonly overflow: Required<OverflowOptions> | undefined;
  readonly container: string | undefined;
  readonly holder: string;
  readonly maxHoldMs: number;
  readonly gracePeriodSeconds: number | undefined;
  readonly exitOnIdle: boolean;
  readonly reuseShells: boolean;
  /** What each claim writes beside its own record. */
  readonly busyAnnotations: Readonly<Record<string, string>>;
}

const OVERFLOW_METHODS = ['create', 'getPodTemplate'] as const;

const DO_NOT_DISRUPT = {
  'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false',
  'karpenter.sh/do-not-disrupt': 'true',
};

export function expectTtl(name: string, value: unknown): number {
  return expectNumber(name, value, { min: 100, max: MAX_DELAY_MS });
}

/** A time limit for which 0 makes no sense. Other libraries take 0 for "no limit", so it is refused. */
export function expectLimit(name: string, value: unknown): number {
  if (value === 0) throw invalid(name, 'above 0, or Infinity for no limit', value);
  return expectTimeout(name, value);
}

function expectContainerName(name: string, value: unknown): string {
  if (typeof value === 'string' && isDnsLabel(value)) return value;
  throw invalid(name, "a container's name: at most 63 lower-case letters, digits or inner '-'", value);
}

function optional<T>(
  name: string,
  value: T | undefined,
  expect: (name: string, value: T) => T,
): T | undefined {
  return value === undefined ? undefined : expect(name, value);
}

function resolveOverflow(options: OverflowOptions): Required<OverflowOptions> {
  const { deployment, maxStarting = 100 } = expectOptions('overflow', options, ['deployment', 'maxStarting']);
  return {
    deployment: expectObjectName('overflow.deployment', deployment),
    maxStarting: expectNumber('overflow.maxStarting', maxStarting, { min: 1, integer: true }),
  };
}

export function resolveOptions(options: PoolOptions): Settings {
  const {
    podOps,
    acquireTimeoutMs = 30_000,
    maxWaiters = 10_000,
    leaseTtlMs = 60_000,
    validate,
    validateTimeoutMs,
    standby = 0,
    overflow,
    doNotDisrupt = true,
    container,
    holder = hostname() || 'unknown',
    maxHoldMs = Infinity,
    gracePeriodSeconds,
    exitOnIdle = false,
    reuseShells = true,
  } = expectOptions('options', options, [
    'namespace',
    'selector',
    'state',
    'podOps',
    'acquireTimeoutMs',
    'maxWaiters',
    'leaseTtlMs',
    'validate',
    'validateTimeoutMs',
    'standby',
    'overflow',
    'doNotDisrupt',
    'container',
    'holder',
    'maxHoldMs',
    'gracePeriodSeconds',
    'exitOnIdle',
    'reuseShells',
  ]);
  if (podOps !== undefined) {
    for (const method of [...POD_VERBS, ...(overflow === undefined ? [] : OVERFLOW_METHODS)]) {
      expectFunction(`podOps.${method}`, (podOps as Record<typeof method, unknown> | null)?.[method]);
    }
  }
  return {
    ...resolveScope(options),
    acquireTimeoutMs: expectTimeout('acquireTimeoutMs', acquireTimeoutMs),
    maxWaiters:
      maxWaiters === Infinity
        ? maxWaiters
        : expectNumber('maxWaiters', maxWaiters, { min: 1, integer: true }),
    leaseTtlMs: expectTtl('leaseTtlMs', leaseTtlMs),
    validate: optional('validate', validate, expectFunction),
    validateTimeoutMs: optional('validateTimeoutMs', validateTimeoutMs, expectLimit),
    container: optional('container', container, expectContainerName),
    holder: expectText('holder', holder, 253),
    maxHoldMs: expectLimit('maxHoldMs', maxHoldMs),
    gracePeriodSeconds: optional('gracePeriodSeconds', gracePeriodSeconds, (name, value) =>
      expectNumber(name, value, INT32_COUNT),
    ),
    overflow: overflow === undefined ? undefined : resolveOverflow(overflow),
    exitOnIdle: expectBoolean('exitOnIdle', exitOnIdle),
    reuseShells: expectBoolean('reuseShells', reuseShells),
    standby: expectNumber('standby', standby, { integer: true }),
    busyAnnotations: expectBoolean('doNotDisrupt', doNotDisrupt) ? DO_NOT_DISRUPT : {},
  };
}
