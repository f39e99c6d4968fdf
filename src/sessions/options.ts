// The options of PoolSessions and of its calls, and the one place where they are checked.
import { expectBoolean, expectFunction, expectOptions } from '../model/input/expect.js';
import {
  resolveRequest,
  resolveWait,
  type AcquireOptions,
  type AcquireRequest,
  type Wait,
  type WaitOptions,
} from '../pool/config/call-options.js';
import { expectLimit, expectTtl, type Settings } from '../pool/config/options.js';
import type { Session } from './session.js';

/** How long sessions live, how they begin, and how they are saved. A session keeps the limits that it began with. */
export interface PoolSessionsOptions {
  /** A session ends this long after its last call ended, on any replica; at least 100. Default: 900,000 (15 minutes). */
  idleMs?: number;
  /**
   * A session ends this long after its pod was claimed, even if calls are running. Default: no limit.
   *
   * If it runs out before the first work begins, the call rejects as `expired`.
   */
  maxAgeMs?: number;
  /**
   * Prepares a new pod. No call on any replica starts its work until this has finished. If it throws, the pod is
   * discarded and the call that claimed it gets the error. Default: none.
   *
   * A call that was waiting then starts again on a new pod. If the process dies, another client deletes the pod after
   * `leaseTtlMs`. If the caller aborts, this goes on for the other calls, for at most `idleMs` more. If it hangs,
   * waiting calls time out, and its caller's `maxHoldMs`, `maxAgeMs` or `end()` stops it and deletes the pod.
   */
  setUp?: (session: Session) => unknown;
  /**
   * Stores what the key's next `setUp` needs. It runs now and then while the session is in use, and a last time before
   * the pod is deleted. It has to stop when `session.signal` aborts. If it throws, it is tried again. Default: none.
   *
   * A session is saved only if the replica that set it up had `save`. One save runs at a time for a key, across
   * replicas, and does not keep the session alive. A pod that is evicted, deleted or failed, or that can start no
   * process, gets no last save, and that is a warning.
   *
   * The signal aborts as a call's does. Its reason is `taken-over` if this replica could not reach the API server for
   * up to 10 s, `expired` at `saveTimeoutMs`, and `closed` if `close()` ran out of time. The next save waits up to 10 s
   * for this one to stop, and then there is a warning. A save that has been told to stop counts as unfinished, whatever
   * it returns. A stream that is left half read fails when the save returns.
   */
  save?: (session: Session) => unknown;
  /**
   * About how often a session that is in use is saved; at least 100. A lost node loses that much work, and each save
   * costs three writes to the pod. With `Infinity` there is only the last save. Default: 60,000.
   */
  saveEveryMs?: number;
  /**
   * How long a pod is kept for its last save, and the longest that any save may run; at least 100. The key's calls wait
   * for that long if the store is down. Default: 300,000 (5 minutes).
   */
  saveTimeoutMs?: number;
}

/** What a caller asks of {@link PoolSessions.end}. */
export interface SessionEndOptions extends WaitOptions {
  /**
   * Whether a session that began with a `save` gets its last one. If not, one that is running is stopped, and
   * the call waits up to 10 s for it to settle. Default: `true`.
   */
  save?: boolean;
}

/**
 * What a caller asks of {@link PoolSessions.use}. `labels` and `annotations` are written only by a call that claims a
 * pod. `maxHoldMs` limits the call, and not the session.
 */
export interface SessionUseOptions extends Omit<AcquireOptions, 'key' | 'owner'> {
  /** Whether to start a session if the key has none. If not, the call gets a `SessionNotFoundError`. Default: `true`. */
  create?: boolean;
  /**
   * Whether the call counts as use. If not, it renews nothing, and `session.signal` aborts when the session ends for
   * idleness. Default: `true`.
   *
   * That abort has the reason `deleted`. A call that does not count as use still starts a session if the key has none,
   * unless `create` is `false`.
   */
  keepAlive?: boolean;
}

export interface SessionSettings {
  readonly idleMs: number;
  readonly maxAgeMs: number;
  readonly setUp: PoolSessionsOptions['setUp'];
  readonly save: PoolSessionsOptions['save'];
  readonly saveEveryMs: number;
  readonly saveTimeoutMs: number;
}

export interface EndRequest extends Wait {
  readonly save: boolean;
}

export interface SessionRequest extends AcquireRequest {
  readonly create: boolean;
  readonly keepAlive: boolean;
}

export const USE_OPTIONS = [
  'timeoutMs',
  'signal',
  'maxHoldMs',
  'labels',
  'annotations',
  'create',
  'keepAlive',
] as const;

export function resolveSessionOptions(options: PoolSessionsOptions): SessionSettings {
  const {
    idleMs = 15 * 60_000,
    maxAgeMs = Infinity,
    setUp,
    save,
    saveEveryMs = 60_000,
    saveTimeoutMs = 5 * 60_000,
  } = expectOptions('options', options, [
    'idleMs',
    'maxAgeMs',
    'setUp',
    'save',
    'saveEveryMs',
    'saveTimeoutMs',
  ]);
  return {
    idleMs: expectTtl('idleMs', idleMs),
    maxAgeMs: expectLimit('maxAgeMs', maxAgeMs),
    setUp: setUp === undefined ? undefined : expectFunction('setUp', setUp),
    save: save === undefined ? undefined : expectFunction('save', save),
    saveEveryMs: saveEveryMs === Infinity ? Infinity : expectTtl('saveEveryMs', saveEveryMs),
    saveTimeoutMs: expectTtl('saveTimeoutMs', saveTimeoutMs),
  };
}

export function resolveEndRequest(settings: Settings, options: SessionEndOptions): EndRequest {
  const wait = resolveWait(settings, options, ['timeoutMs', 'signal', 'save']);
  const { save = true } = options;
  return { ...wait, save: expectBoolean('save', save) };
}

export function resolveSessionRequest(settings: Settings, options: SessionUseOptions): SessionRequest {
  const request = resolveRequest(settings, options, USE_OPTIONS);
  const { create = true, keepAlive = true } = options;
  return {
    ...request,
    create: expectBoolean('create', create),
    keepAlive: expectBoolean('keepAlive', keepAlive),
  };
}
