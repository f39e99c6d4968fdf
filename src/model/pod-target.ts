// What a call can be aimed at: a pod that the caller holds, or a handle that gets hold of one for the call.
import { forwardAbort } from './async/time.js';
import { invalid } from './input/expect.js';
import type { Lease } from './lease.js';
import { accessOf, type PodAccess } from './pod-access.js';

/** A `Lease` or a `Session`. It has to be the very object that this library handed out, not a copy. */
export type HeldPod = Pick<Lease, 'name' | 'namespace' | 'pod' | 'signal'>;

/** The part of a `SessionHandle` that a call needs. */
export interface PodHandle {
  readonly key: string;
  use<T>(work: (pod: HeldPod) => Promise<T>, options?: { signal?: AbortSignal }): Promise<T>;
}

/**
 * A lease, a session, or a handle from `sessions.for()`.
 *
 * Once a lease or a session has ended or is lost, calls with it are refused, because the pod may be another holder's.
 * With a handle, the errors of `use`, such as a `LeaseLostError`, come back as they are.
 */
export type PodTarget = HeldPod | PodHandle;

export function isHandle(pod: unknown): pod is PodHandle {
  const { key, use } = (pod ?? {}) as Partial<Record<keyof PodHandle, unknown>>;
  return typeof key === 'string' && typeof use === 'function';
}

export function expectAccess(pod: unknown): PodAccess {
  const access = typeof pod === 'object' && pod !== null ? accessOf(pod) : undefined;
  if (access) return access;
  throw invalid(
    'pod',
    "a lease or a session from this library, and not a copy of one, or a session's handle",
    pod,
  );
}

/** `signal` ends only the wait for the pod. From then on it is up to the work, which may have to clean up first. */
export function useHandle<T>(
  handle: PodHandle,
  signal: AbortSignal | undefined,
  work: (pod: HeldPod) => Promise<T>,
): Promise<T> {
  const waiting = new AbortController();
  const unsubscribe = forwardAbort([signal], waiting);
  const begin = (pod: HeldPod): Promise<T> => {
    unsubscribe();
    return work(pod);
  };
  return handle.use(begin, { signal: waiting.signal }).finally(unsubscribe);
}
