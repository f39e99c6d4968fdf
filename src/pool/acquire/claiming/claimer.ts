// Picks a free pod and makes an attempt on it, and keeps what one attempt has to know of the others.
import { statusOf } from '../../../model/errors.js';
import type { Pod } from '../../../model/pod.js';
import { wasAltered } from '../../cache/admission.js';
import type { CachedPod } from '../../cache/cached-pod.js';
import { versionBumpPatch } from '../../claim/claim-patches.js';
import type { ClaimOptions } from '../../config/call-options.js';
import type { LeaseLayer } from '../../lease/layer.js';
import type { LeaseState } from '../../lease/lease-state.js';
import { ClaimAttempt } from './claim-attempt.js';
import { MAX_REFUSALS, mayConcernOnePod, type Refusals, type Refused } from './refusals.js';

/** Each claim that admission alters costs a pod, so for this long afterwards claims fail without being sent. */
const ALTERED_PAUSE_MS = 5000;
const FAILURES_BEFORE_NEXT_POD = 5;

export class Claimer {
  /** The claims on free pods that have not been settled, the oldest first. */
  readonly inFlight = new Set<{ readonly sentAt: number }>();
  /** How long the last claim that was answered took. */
  lastWriteMs = 0;

  readonly #deps: LeaseLayer;
  readonly #refusals: Refusals;
  /** The versions of pods, as `uid/version`, that a version bump has been sent for. */
  readonly #bumped = new Set<string>();
  #altered?: { readonly error: unknown; readonly at: number };

  constructor(deps: LeaseLayer, refusals: Refusals) {
    this.#deps = deps;
    this.#refusals = refusals;
  }

  /** Whether there is a free pod that is worth trying for a request with these refusals. */
  canClaim(refused: Refused): boolean {
    const { cache } = this.#deps;
    if (refused.size === 0) return cache.freeCount > 0;
    return refused.size < MAX_REFUSALS && cache.pickFree(refused) !== undefined;
  }

  /**
   * Claims a free pod, if `canClaim` has said that there is one. No other claim of this client picks it meanwhile.
   * Resolves with `undefined` if that pod could not be had, and another has to be tried.
   */
  async claimFree(
    claimOptions: ClaimOptions | undefined,
    refused: Refused,
    signal: AbortSignal,
  ): Promise<LeaseState | undefined> {
    const { cache } = this.#deps;
    if (this.#altered && performance.now() - this.#altered.at < ALTERED_PAUSE_MS) throw this.#altered.error;
    const target = cache.pickFree(refused)!;
    const unreserve = cache.reserve(target.pod.metadata.uid);
    const attempt = { sentAt: performance.now() };
    this.inFlight.add(attempt);
    // A 500 is retried, but if it is this pod's alone, the retries would use up the caller's time.
    let failures = 0;
    const shouldMoveOn = (error: unknown): boolean =>
      statusOf(error) === 500 &&
      ++failures >= FAILURES_BEFORE_NEXT_POD &&
      refused.size < MAX_REFUSALS - 1 &&
      this.canClaim(refused);
    try {
      const held = await this.#timed(
        new ClaimAttempt(this.#deps, target, claimOptions).run({
          signal,
          bumpVersion: this.#bumpVersion,
          shouldMoveOn,
        }),
      );
      if (held) this.#refusals.blamePods(refused);
      return held;
    } catch (error) {
      if (wasAltered(error)) this.#altered = { error, at: performance.now() };
      if (error === signal.reason || !(mayConcernOnePod(error) || statusOf(error) === 500)) throw error;
      this.#refusals.record(refused, target.pod, error);
      return undefined;
    } finally {
      this.inFlight.delete(attempt);
      unreserve();
    }
  }

  /** Writes a caller's options on a spare pod. A refusal counts against the pod, as that of a claim does. */
  async amend(
    held: LeaseState,
    claimOptions: ClaimOptions | undefined,
    refused: Refused,
    signal: AbortSignal,
  ): Promise<void> {
    // A pod that was started for the request is deleted if it refuses, so it is the last that the request may cost.
    const isLastTry = held.claim.tenure?.unassigned && refused.size > 0;
    try {
      await this.#timed(held.amend(claimOptions, signal));
      if (!held.isOver) this.#refusals.blamePods(refused);
    } catch (error) {
      held.returnUnused();
      if (isLastTry || !mayConcernOnePod(error)) throw error;
      refused.set(held.claim.uid, error);
    }
  }

  /** Notes how long a write takes, if it succeeds. */
  async #timed<T>(write: Promise<T>): Promise<T> {
    const sentAt = performance.now();
    const result = await write;
    this.lastWriteMs = performance.now() - sentAt;
    return result;
  }

  /** Claims this version of this pod, as {@link ClaimAttempt.run} does. */
  claim(
    target: CachedPod,
    claimOptions: ClaimOptions | undefined,
    signal: AbortSignal,
  ): Promise<LeaseState | undefined> {
    return new ClaimAttempt(this.#deps, target, claimOptions).run({ signal, bumpVersion: this.#bumpVersion });
  }

  /**
   * A client that closes cannot go on following a pod. One harmless write settles every unanswered claim on this
   * version: either it lands and they never can, or it fails and the pod shows which of them did.
   */
  readonly #bumpVersion = (pod: Pod): void => {
    const { cache, writer, retrier, tasks, stopped } = this.#deps;
    const version = `${pod.metadata.uid}/${pod.metadata.resourceVersion}`;
    if (this.#bumped.has(version)) return;
    this.#bumped.add(version);
    const send = async (): Promise<unknown> =>
      cache.isPast(pod) || writer.writeAt(pod, versionBumpPatch(pod), stopped);
    void tasks.add(retrier.run(send, stopped));
  };
}
