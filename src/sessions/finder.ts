// Takes a call from its key to the pod that it may work on, or to the end of the key's session.
import { LeaseLostError, PoolExhaustedError, SessionNotFoundError } from '../model/errors.js';
import type { PoolInternals } from '../pool/internal.js';
import type { Call } from './call.js';
import type { Directory } from './directory.js';
import type { SessionRequest } from './options.js';
import type { SessionPod } from './session-pod.js';
import type { Starter } from './starter.js';

/** A call that waits for another replica reads the pod this often, in case the watch is behind. */
const POLL_MS = 5000;
/** How long a replica that still uses an overdue session gets to renew it, before a call declares it expired. */
const LAST_CHANCE_MS = 3000;

interface Deps {
  readonly pool: PoolInternals;
  readonly directory: Directory;
  readonly starter: Starter;
}

function wasEnded({ lost }: SessionPod): boolean {
  return lost.signal.reason instanceof LeaseLostError && lost.signal.reason.reason === 'ended';
}

export class Finder {
  readonly #deps: Deps;
  /** When each pod was last read for a waiting call, so that all its waiters share one read. */
  readonly #polledAt = new WeakMap<SessionPod, number>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Calls `begin` at a moment when the pod is known to be good, with nothing in between that could change that. */
  async find<T>(
    call: Call,
    request: SessionRequest,
    begin: (pod: SessionPod, isNew: boolean) => Promise<T>,
  ): Promise<T> {
    const { pool, directory, starter } = this.#deps;
    const { key } = call;
    let claimed: SessionPod | undefined;
    let hasLookedUp = false;
    if (pool.cache.version === undefined) await this.#connect(call);
    for (;;) {
      call.signal.throwIfAborted();
      const pods = directory.withKey(key);
      pods.forEach((pod) => pod.checkAge());
      const live = pods.filter(({ lost }) => !lost.signal.aborted);
      const ready = live.findLast(({ activity }) => activity);
      if (ready?.isRecentlyRenewed) return begin(ready, ready === claimed);

      if (ready) await this.#secure(call, ready);
      else if (live.length < pods.length) await this.#clear(call, pods);
      else if (live.length > 0 || starter.isStarting(key)) await this.#awaitStart(call, live);
      else if (request.create) claimed = await starter.start(call, request);
      else if (hasLookedUp)
        throw new SessionNotFoundError('There is no session under that key. It may have ended.');
      else hasLookedUp = await call.wait((signal) => directory.lookUp(key, signal).then(() => true));

      const ended = live.find(wasEnded);
      if (ended) throw ended.lost.signal.reason;
    }
  }

  /** Ends every pod of the call's key, and says whether one of them had a session. */
  async end(call: Call): Promise<boolean> {
    const { pool, directory } = this.#deps;
    if (pool.cache.version === undefined) await this.#connect(call);
    const endAll = async (): Promise<SessionPod[]> => {
      const pods = directory.withKey(call.key);
      pods.forEach((pod) => pod.checkAge());
      const wasLive = pods.map(({ lost }) => !lost.signal.aborted);
      const results = await call.wait(() => Promise.all(pods.map((pod) => pod.end('ended'))));
      return pods.filter((_, index) => wasLive[index] && results[index]);
    };
    const ended = await endAll();
    // A key has one ready pod at most. Short of that one, the watch may have yet to deliver the pod that matters.
    if (ended.some(({ activity }) => activity)) return true;
    await call.wait((signal) => directory.lookUp(call.key, signal));
    return (await endAll()).length + ended.length > 0;
  }

  #connect(call: Call): Promise<void> {
    return call.delegate((timeoutMs) => this.#deps.pool.ready({ timeoutMs, signal: call.signal }));
  }

  /** A pod that may have been reaped unseen may have passed its address on, so it is used only after a renewal. */
  async #secure(call: Call, pod: SessionPod): Promise<void> {
    const { pool, directory } = this.#deps;
    // Right after an outage, an overdue session may be one that nobody was able to renew.
    if (pod.overdueSince !== undefined && !pod.activity!.isInUse && pool.reflector.isSettled) {
      const waitMs = pod.overdueSince + Math.min(pod.graceMs, LAST_CHANCE_MS) - performance.now();
      if (waitMs <= 0) return call.wait(() => pod.expire());
      await call.wait((signal) => directory.changed(call.key, Math.ceil(waitMs), signal));
    } else {
      pod.activity!.touch();
      const recheckMs = Math.min(pod.graceMs, POLL_MS);
      await call.wait((signal) => directory.changed(call.key, recheckMs, signal));
    }
  }

  /** A pod that is lost keeps its key until it is deleted, and whoever ended it may have died before that. */
  async #clear(call: Call, pods: readonly SessionPod[]): Promise<void> {
    const lost = pods.filter((pod) => pod.lost.signal.aborted);
    await call.wait(() => Promise.all(lost.map((pod) => pod.end('failed'))));
  }

  async #awaitStart(call: Call, pods: readonly SessionPod[]): Promise<void> {
    const { directory } = this.#deps;
    const wait = async (signal: AbortSignal): Promise<void> => {
      if (await directory.changed(call.key, POLL_MS, signal)) return;
      const now = performance.now();
      const due = pods.filter((pod) => now - (this.#polledAt.get(pod) ?? -Infinity) >= POLL_MS);
      due.forEach((pod) => this.#polledAt.set(pod, now));
      for (const { pod } of due) this.#deps.pool.writer.refresh(pod, this.#deps.pool.stopped).catch(() => {});
    };
    await call.wait(wait, () => this.#startTimeout(call, pods[0]));
  }

  #startTimeout(call: Call, starting: SessionPod | undefined): PoolExhaustedError {
    if (!starting || !this.#deps.pool.reflector.connected) return call.timeoutError('pod');
    const { namespace, name } = starting.pod.metadata;
    return new PoolExhaustedError(
      `The session was not ready within ${call.timeoutMs} ms: ${starting.claim.tenure?.holder ?? 'another client'} ` +
        `is still setting up pod ${namespace}/${name}. If \`setUp\` takes this long, raise \`timeoutMs\`. If that ` +
        'process has died, the pod is discarded after its `leaseTtlMs`.',
      { reason: 'starting' },
    );
  }
}
