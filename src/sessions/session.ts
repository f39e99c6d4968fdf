import type { Pod } from '../model/pod.js';

/** One call's view of the pod that all calls for its key share. It is good until that call's work settles. */
export interface Session {
  /** The pod's name. */
  readonly name: string;
  readonly namespace: string;
  /** The pod's IP address. */
  readonly ip: string;
  /** The key that the call gave. */
  readonly key: string;
  /** The latest known state of the pod. */
  readonly pod: Pod;
  /** Whether this call claimed the pod. Other calls may be at work on it too, so prepare a pod in `setUp`. */
  readonly isNew: boolean;
  /** Aborts with a `LeaseLostError` if the session ends or loses its pod during this call, or the call is cancelled. */
  readonly signal: AbortSignal;
  /** A URL on the pod, as {@link Lease.url} gives it. */
  url(path?: string, options?: { port?: number | string; scheme?: string }): string;
}
