// What one caller asks for: how long it waits, and the options that its claim carries.
import { PoolConfigError } from '../../model/errors.js';
import {
  expectOptions,
  expectSignal,
  expectText,
  expectTimeout,
  invalid,
  isRecord,
  expectFunction,
  expectNumber,
} from '../../model/input/expect.js';
import { expectAnnotations, expectLabels, RESERVED_PREFIX } from '../../model/input/names.js';
import { REVISION_LABEL } from '../../model/pod-health.js';
import type { OwnerReference } from '../../model/pod.js';
import { expectLimit, type Settings } from './options.js';

/** How long a call may wait. */
export interface WaitOptions {
  /** May be `Infinity`. Default: the client's `acquireTimeoutMs`. */
  timeoutMs?: number;
  /** Cancels the call, which then rejects with the signal's reason. Default: none. */
  signal?: AbortSignal;
}

/** A Kubernetes object that a pod can belong to. Pass the object as the API gave it. */
export interface Owner {
  apiVersion: string;
  kind: string;
  metadata: { name: string; uid: string; namespace?: string };
}

/** What a caller asks of one claim. */
export interface AcquireOptions extends WaitOptions {
  /** Written with the claim. Keep unique values out: some networks spend an identity on each. Default: none. */
  labels?: Record<string, string>;
  /** Written with the claim. Default: none. */
  annotations?: Record<string, string>;
  /**
   * Takes over the pod claimed under this key, or else claims one under it. Any text of up to 1,024 characters;
   * whoever can read the pod can read it. Default: a random key.
   *
   * If clients race under one key, the pod with the earliest `claimedAt` stays. That time is by each client's own
   * clock.
   */
  key?: string;
  /**
   * The pod lives as long as this object, and is never renewed or reaped. Default: none.
   *
   * It becomes the pod's controller reference. One in another namespace is refused, because Kubernetes would delete the
   * pod at once.
   */
  owner?: Owner;
  /** How long the lease may be held. Then it is lost as `expired`. Default: the client's `maxHoldMs`. */
  maxHoldMs?: number;
}

/** What a caller adds to a claim. */
export interface ClaimOptions {
  /** `null` takes off a label or an annotation that an earlier write of the claim has put on. */
  readonly labels?: Readonly<Record<string, string | null>>;
  readonly annotations?: Readonly<Record<string, string | null>>;
  readonly key?: string;
  readonly owner?: OwnerReference;
  /** The first state of a session, which only `PoolSessions` sets. */
  readonly session?: Readonly<Record<string, unknown>>;
}

export interface Wait {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
}

export interface AcquireRequest extends Wait {
  readonly maxHoldMs: number;
  /** Absent on a plain request, which any plain claim can serve. */
  readonly claimOptions?: ClaimOptions;
}

const CLAIM_OPTIONS = ['labels', 'annotations', 'key', 'owner'] as const;
const ACQUIRE_OPTIONS = ['timeoutMs', 'signal', 'maxHoldMs', ...CLAIM_OPTIONS] as const;

export function expectKey(value: unknown): string {
  return expectText('key', value, 1024);
}

function withoutOwn(name: string, given: Record<string, string>, own: string[]): Record<string, string> {
  const clash = Object.keys(given).find((key) => own.includes(key) || key.startsWith(RESERVED_PREFIX));
  if (clash === undefined) return given;
  throw new PoolConfigError(
    `Expected \`${name}\` to leave the selector's and the claim's own alone, got "${clash}". Use another key.`,
  );
}

function resolveOwner(owner: Owner, namespace: string): OwnerReference {
  if (!isRecord(owner)) throw invalid('owner', 'a Kubernetes object', owner);
  const { apiVersion, kind, metadata } = owner;
  if (!isRecord(metadata)) throw invalid('owner.metadata', 'an object with a name and a uid', metadata);
  if (metadata.namespace && metadata.namespace !== namespace) {
    const expected = `"${namespace}" (Kubernetes deletes a pod whose owner is in another namespace)`;
    throw invalid('owner.metadata.namespace', expected, metadata.namespace);
  }
  return {
    apiVersion: expectText('owner.apiVersion', apiVersion),
    kind: expectText('owner.kind', kind),
    name: expectText('owner.metadata.name', metadata.name),
    uid: expectText('owner.metadata.uid', metadata.uid),
    controller: true,
  };
}

export function resolveWait(
  settings: Settings,
  options: WaitOptions,
  known: readonly string[] = ['timeoutMs', 'signal'],
): Wait {
  const { timeoutMs = settings.acquireTimeoutMs, signal } = expectOptions(
    'options',
    options,
    known as never[],
  );
  return { timeoutMs: expectTimeout('timeoutMs', timeoutMs), signal: expectSignal('signal', signal) };
}

export const USE_OPTIONS = [...ACQUIRE_OPTIONS, 'retries'] as const;

/** Checks what `use()` takes beyond an acquire, and returns the retries. */
export function resolveRetries(work: unknown, { retries = 0 }: { retries?: number }): number {
  expectFunction('work', work);
  return expectNumber('retries', retries, { integer: true });
}

export function resolveRequest(
  settings: Settings,
  options: AcquireOptions,
  known: readonly string[] = ACQUIRE_OPTIONS,
): AcquireRequest {
  const wait = resolveWait(settings, options, known);
  const { maxHoldMs = settings.maxHoldMs } = options;
  const plain = { ...wait, maxHoldMs: expectLimit('maxHoldMs', maxHoldMs) };
  if (CLAIM_OPTIONS.every((name) => options[name] === undefined)) return plain;

  const { labels = {}, annotations = {}, key, owner } = options;
  const ownLabels = [settings.state.label, REVISION_LABEL, ...settings.selector.map((each) => each.key)];
  const ownAnnotations = Object.keys(settings.busyAnnotations);
  const claimOptions = {
    labels: withoutOwn('labels', expectLabels('labels', labels), ownLabels),
    annotations: withoutOwn('annotations', expectAnnotations('annotations', annotations), ownAnnotations),
    key: key === undefined ? undefined : expectKey(key),
    owner: owner === undefined ? undefined : resolveOwner(owner, settings.namespace),
  };
  return { ...plain, claimOptions };
}
