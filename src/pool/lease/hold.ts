// One holder's time on one pod: a lease, a replica's view of a session, or one call's share of that. A hold ends once,
// and if that is against the holder's will, the holder is told why.
import { formatUrl, resolvePort } from '../../model/address.js';
import { abortable, afterUnref, atMost, onAbort } from '../../model/async/time.js';
import { LeaseLostError, messageOf, type LeaseLostReason } from '../../model/errors.js';
import { expectOptions } from '../../model/input/expect.js';
import type { Lease } from '../../model/lease.js';
import { grantAccess, type PodHold, type SharedPod } from '../../model/pod-access.js';
import type { Pod } from '../../model/pod.js';
import type { CacheLayer } from '../cache/layer.js';
import { detached } from '../runtime/detached.js';
import { isDroppedConnection, lossError } from './loss.js';

/** A dying container drops its connections a second or so before the kubelet reports it. */
const VERDICT_MS = 3000;

/** The fake has this, though not as a public method, because all its pods share one address. */
interface PortMapper {
  mapPort?(pod: Pod, port: number): number;
}

export type HoldDeps = Pick<CacheLayer, 'settings' | 'podOps' | 'standbyPods' | 'stopped' | 'warn'> & {
  readonly writer: Pick<CacheLayer['writer'], 'refresh'>;
};

export abstract class Hold<Deps extends HoldDeps = HoldDeps> implements PodHold {
  ip = '';
  isOver = false;
  /** Resolves as soon as the hold is over. */
  readonly ended: Promise<void>;
  /** Aborts with `loss`. */
  readonly lost = new AbortController();
  /** Why the hold was revoked, if it was. */
  loss?: LeaseLostError;
  shells: PodHold['shells'];

  protected readonly deps: Deps;
  readonly #onEnd = new Set<() => void>();
  #pod!: Pod;

  constructor(deps: Deps, pod: Pod) {
    this.deps = deps;
    this.see(pod);
    this.ended = new Promise((resolve) => this.#onEnd.add(resolve));
  }

  /** The loss, if it is one that would make work fail. Otherwise the work's own error says more. */
  abstract get podLoss(): LeaseLostError | undefined;

  /** The latest known state of the pod while it was held. */
  get pod(): Pod {
    return this.#pod;
  }

  /** Takes in a newer version of the pod. */
  see(pod: Pod): void {
    this.#pod = pod;
    // An overflow pod has no address when its hold begins, and a pod that has died may have none any more.
    this.ip ||= pod.status?.podIP ?? '';
  }

  readonly url: Lease['url'] = (path = '/', options = {}) => {
    const { port, scheme = 'http' } = expectOptions('options', options, ['port', 'scheme']);
    return formatUrl(scheme, this.ip, this.portOf(port), path);
  };

  portOf(given: number | string | undefined): number {
    const port = resolvePort(this.pod, given, this.deps.settings.container);
    return (this.deps.podOps as PortMapper).mapPort?.(this.pod, port) ?? port;
  }

  /** Calls back when the hold ends, or at once if it has, and returns the way to unsubscribe. */
  onEnd(callback: () => void): () => void {
    if (this.isOver) callback();
    else this.#onEnd.add(callback);
    return () => void this.#onEnd.delete(callback);
  }

  /** Ends the hold against the holder's will, and tells the holder. */
  revoke(reason: LeaseLostReason, cause?: unknown): void {
    if (!this.isOver) this.revokeWith(lossError(this.pod, reason, cause));
  }

  /** Revokes the hold if it has not ended after this long. */
  expireAfter(delayMs: number): void {
    if (delayMs === Infinity) return;
    this.onEnd(detached(() => afterUnref(delayMs, () => this.revoke('expired'))));
  }

  /** Reads the pod from the API server, so that a loss shows without waiting for the watch. It never rejects. */
  refresh(): Promise<void> {
    return this.deps.writer.refresh(this.pod, this.deps.stopped).catch(() => {});
  }

  /** Work can fail before the watch shows the loss of its pod. So this reads the pod, and awaits news if it is likely. */
  awaitVerdict(isLossLikely: boolean): Promise<void> {
    const read = this.isOver ? this.ended : this.refresh();
    return atMost(VERDICT_MS, isLossLikely ? this.ended : Promise.race([this.ended, read]));
  }

  /**
   * Runs work on the pod. If `signal` aborts, the hold is revoked and this rejects at once. If the work fails because
   * the pod is lost, this rejects with that loss. `mayRetry` says that a retry depends on whether it is.
   */
  async run<T>(work: () => T | Promise<T>, signal: AbortSignal | undefined, mayRetry = false): Promise<T> {
    this.onEnd(onAbort(signal, () => this.revoke('aborted', signal?.reason)));
    try {
      signal?.throwIfAborted();
      return await abortable(Promise.resolve(work()), signal);
    } catch (error) {
      const isLikely = isDroppedConnection(error);
      if (isLikely || mayRetry) await this.awaitVerdict(isLikely);
      signal?.throwIfAborted();
      const loss = this.podLoss;
      if (!loss || loss === error) throw error;
      const message = `${loss.message} The work failed with: ${messageOf(error)}`;
      throw new LeaseLostError(message, { reason: loss.reason, cause: error });
    }
  }

  /** Lets `kube-idle-pool/exec` and the proxy reach the pod through this object, for as long as the hold lasts. */
  protected grant(handle: object, shared?: SharedPod): void {
    grantAccess(handle, { client: this.deps, hold: this, shared });
  }

  protected finish(): void {
    this.isOver = true;
    this.shells?.close();
    for (const callback of this.#onEnd) if (this.#onEnd.delete(callback)) callback();
  }

  protected revokeWith(loss: LeaseLostError): void {
    this.loss = loss;
    this.finish();
    this.lost.abort(loss);
  }
}
