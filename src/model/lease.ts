/// <reference lib="esnext.disposable" preserve="true" />
import type { Pod } from './pod.js';

/**
 * One caller's hold on one pod. It is renewed until it ends, and disposing it discards the pod.
 * Only the first of `discard`, `release` and `detach` acts; the later ones wait for it.
 */
export interface Lease extends AsyncDisposable {
  /** The pod's name. */
  readonly name: string;
  readonly namespace: string;
  /** The pod's IP address. */
  readonly ip: string;
  /** What `resume()` takes to find this pod: the caller's `key`, or else a random one. */
  readonly key: string;
  /** The latest known state of the pod while it was held. */
  readonly pod: Pod;
  /** How long the caller waited for this lease. */
  readonly waitedMs: number;
  /** Aborts with a `LeaseLostError` when the pod is taken away. It does not abort when the holder ends the lease. */
  readonly signal: AbortSignal;
  /** Resolves as soon as the lease is over, however that came about. It never rejects. */
  readonly ended: Promise<void>;
  /**
   * A URL on the pod. Defaults: path `/`, the worker's first declared TCP port, scheme `http`.
   * `port` is a number or a declared port's name. The path is not escaped, and cannot change the host.
   */
  url(path?: string, options?: { port?: number | string; scheme?: string }): string;
  /**
   * Deletes the pod: the normal end. If the API is away, this resolves after 5 s and the delete goes on in the
   * background. It rejects only if the API refuses the delete.
   */
  discard(): Promise<void>;
  /**
   * Hands the used pod back to the pool, or discards it if it is no longer fit for that.
   *
   * A pod is unfit if it is not Ready or came from overflow. If the API is away, this resolves after 5 s and becomes a
   * discard. A release costs two writes. The pod takes the place of an idle one, usually its own replacement, which the
   * ReplicaSet deletes.
   */
  release(): Promise<'returned' | 'discarded'>;
  /**
   * Stops holding the pod. It stays for `ttlMs` (default: `leaseTtlMs`), or with its owner, for `resume(key)`. The API
   * server's clock decides when that time is over, so restarts of the clients do not put it off.
   */
  detach(options?: { ttlMs?: number }): Promise<void>;
}
