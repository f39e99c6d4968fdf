// The options of PoolSessions and of its calls, and the one place where they are checked.
import { expectBoolean, expectFunction, expectOptions } from '../model/input/expect.js';
import { resolveRequest, type AcquireOptions, type AcquireRequest } from '../pool/config/call-options.js';
import { expectLimit, expectTtl, type Settings } from '../pool/config/options.js';
import type { Session } from './session.js';

/** How long sessions live, and how they begin. A session keeps the limits that it began with. */
export interface PoolSessionsOptions {
  /** A session ends this long after its last call ended, on any replica; at least 100. Default: 900,000 (15 minutes). */
  idleMs?: number;
  /** A session ends this long after its pod was claimed, even if calls are running. Default: no limit. */
  maxAgeMs?: number;
  /**
   * Prepares a new pod. No call on any replica starts its work until this has finished. If it throws, the pod is
   * discarded and the call that claimed it gets the error. Default: none.
   */
  setUp?: (session: Session) => unknown;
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
   */
  keepAlive?: boolean;
}

export interface SessionSettings {
  readonly idleMs: number;
  readonly maxAgeMs: number;
  readonly setUp: PoolSessionsOptions['setUp'];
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
  } = expectOptions('options', options, ['idleMs', 'maxAgeMs', 'setUp']);
  return {
    idleMs: expectTtl('idleMs', idleMs),
    maxAgeMs: expectLimit('maxAgeMs', maxAgeMs),
    setUp: setUp === undefined ? undefined : expectFunction('setUp', setUp),
  };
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
