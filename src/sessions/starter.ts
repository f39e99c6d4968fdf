// Starts a session: claims a pod, makes sure that it is the only one for its key, sets it up, and opens it to all calls.
//
// Replicas may claim pods for one key at the same time. Each then waits until it knows of every earlier claim, and
// hands its pod back unless all the others are known to be later. Of any two claims, the later one's replica learns of
// the earlier one, so at most one goes on. No clock takes part, and nobody touches a rival's pod.
import { randomUUID } from 'node:crypto';
import { abortable, onAbort } from '../model/async/time.js';
import { LeaseLostError } from '../model/errors.js';
import { isNewer } from '../model/pod-ops.js';
import { PendingTasks, type LeaseState, type PoolInternals } from '../pool/internal.js';
import type { Call } from './call.js';
import type { Directory } from './directory.js';
import type { SessionRequest, SessionSettings } from './options.js';
import type { SessionRecord } from './record.js';
import type { SessionPod } from './session-pod.js';
import type { Runner } from './work.js';

/** Made once, because creating an error for each call would cost a stack trace each time. */
const FORESTALLED = new Error('Another replica has claimed a pod for this session.');

interface Deps {
  readonly pool: PoolInternals;
  readonly settings: SessionSettings;
  readonly directory: Directory;
  readonly runner: Runner;
}

export class Starter {
  /** The starts under way. One goes on after its caller has left, once `setUp` has begun. */
  readonly starts = new PendingTasks();
  readonly #deps: Deps;
  readonly #keys = new Set<string>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether this replica is starting a session for the key. It starts one at a time. */
  isStarting(key: string): boolean {
    return this.#keys.has(key);
  }

  /** Resolves with the new session's pod, or with `undefined` if the call has to look at its key again. */
  async start(call: Call, request: SessionRequest): Promise<SessionPod | undefined> {
    const { key } = call;
    this.#keys.add(key);
    const starting = this.#start(call, request).finally(() => {
      this.#keys.delete(key);
      this.#deps.directory.notify(key);
    });
    const started = await abortable(this.starts.add(starting), call.signal);
    if (!started) return undefined;
    const isPublished = await call.wait(() => started.published);
    started.pod.checkAge();
    this.#checkLoss(started.pod);
    return isPublished ? started.pod : undefined;
  }

  async #start(
    call: Call,
    request: SessionRequest,
  ): Promise<{ pod: SessionPod; published: Promise<boolean> } | undefined> {
    const { pool, settings, directory } = this.#deps;
    const held = await this.#claim(call, request);
    if (!held) return undefined;
    const expiresAt = performance.now() + settings.maxAgeMs;
    const pod = directory.get(held.claim.uid);
    let isElected = false;
    try {
      isElected = pod !== undefined && (await this.#isElected(call, pod)) && held.isFit;
    } finally {
      if (!isElected) held.returnUnused();
    }
    if (!isElected || !pod) return this.#checkLoss(held, pod);

    call.hasBegun = true;
    try {
      await this.#setUp(call, held, pod);
    } finally {
      // The lease ends before the session is published, so that nothing that ends a lease can delete a live session.
      const wasHeld = !held.ending;
      held.stopHolding();
      // Listeners have had `acquire` for this lease, and count on one event for its end.
      if (wasHeld) pool.events.emit(pod.lost.signal.aborted ? 'discard' : 'detach', held.lease);
    }
    const published = pod.publish({ idleMs: settings.idleMs, expiresAt });
    published.catch((error: unknown) => {
      pool.warn(error);
      pod.abandon('failed', 'deleted');
    });
    return { pod, published };
  }

  /** Claims a pod, unless another replica's claim for the key shows up first. */
  async #claim(call: Call, request: SessionRequest): Promise<LeaseState | undefined> {
    const { pool, settings, directory } = this.#deps;
    const { key } = call;
    const session: SessionRecord = { key, id: randomUUID(), state: 'starting' };
    const claiming = new AbortController();
    const giveWay = (): void => {
      const pods = directory.withKey(key);
      if (pods.length > 0 && pods.every(({ record }) => record.id !== session.id))
        claiming.abort(FORESTALLED);
    };
    const undo = [
      directory.onChange(key, giveWay),
      onAbort(call.signal, () => claiming.abort(call.signal.reason)),
    ];
    try {
      return await call.delegate((timeoutMs) =>
        pool.acquire({
          timeoutMs,
          signal: claiming.signal,
          maxHoldMs: Math.min(request.maxHoldMs, settings.maxAgeMs),
          claimOptions: { ...request.claimOptions, session },
        }),
      );
    } catch (error) {
      if (error === FORESTALLED) return undefined;
      throw error;
    } finally {
      undo.forEach((each) => each());
    }
  }

  async #isElected(call: Call, own: SessionPod): Promise<boolean> {
    const { directory } = this.#deps;
    await call.wait((signal) => directory.catchUp(own, signal));
    call.signal.throwIfAborted();
    // A pod with this try's id is one that `validate` has rejected.
    const isHarmless = ({ record, absentAt }: SessionPod): boolean =>
      record.id === own.record.id || !isNewer(own.firstVersion, absentAt);
    return !own.lost.signal.aborted && directory.withKey(call.key).every(isHarmless);
  }

  /** Another pod cures most losses, but not a time limit that is too short, or an `end()`. */
  #checkLoss(...holds: (LeaseState | SessionPod | undefined)[]): undefined {
    for (const loss of holds.map((hold): unknown => hold?.lost.signal.reason)) {
      if (loss instanceof LeaseLostError && ['expired', 'ended'].includes(loss.reason)) throw loss;
    }
    return undefined;
  }

  /** The lease is renewed meanwhile, so if this process dies the pod is reaped after `leaseTtlMs`. */
  async #setUp(call: Call, held: LeaseState, pod: SessionPod): Promise<void> {
    const { pool, runner, settings } = this.#deps;
    const { setUp, idleMs } = settings;
    if (!setUp) return;
    const startedAt = performance.now();
    const undo = [
      onAbort(held.lost.signal, () =>
        pod.abandon('failed', (held.lost.signal.reason as LeaseLostError).reason),
      ),
      // Other calls may be waiting, so `setUp` outlives its caller, but not for ever.
      onAbort(call.signal, () => held.expireAfter(idleMs)),
    ];
    try {
      await runner.run(pod, (session) => abortable(Promise.resolve(setUp(session)), session.signal), {
        isNew: true,
      });
      pod.lost.signal.throwIfAborted();
    } catch (error) {
      if (call.signal.aborted && !(error instanceof LeaseLostError)) pool.warn(error);
      pod.abandon('failed', 'deleted');
      throw error;
    } finally {
      undo.forEach((each) => each());
      call.extend(performance.now() - startedAt);
    }
  }
}
