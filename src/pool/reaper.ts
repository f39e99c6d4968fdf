// Deletes a claim that this client has itself watched go unrenewed for the claim's whole TTL. It reads no wall clock.
// Time counts only while the holder could have renewed: the watch is up, and the API server accepts writes.
import createDebug from 'debug';
import { afterIdle } from '../model/time.js';
import type { Claim } from './claim-record.js';
import type { Context } from './context.js';
import { writeAtLatest, type Write } from './guarded-write.js';
import type { Holdings } from './holdings.js';
import type { Change } from './pod-index.js';
import type { Sighting } from './sighting.js';

const debug = createDebug('kube-idle-pool:reaper');

/** This much at the end of a TTL must pass without a break. Before it, a break only stops the count. */
const MAX_WINDOW_MS = 60_000;
/**
 * The window's parts. Each but the last ends with a guarded patch that changes nothing, because a quiet watch does not
 * show that writes get through. A live holder has renewed before the first of them.
 */
const STAGES = [1 / 2, 1 / 4, 1 / 4];

interface Vigil {
  readonly claim: Claim;
  readonly windowMs: number;
  /** What is left of the time before the window. */
  leadMs: number;
  /** Stops the timer, or disowns the request, that is under way. */
  cancel: () => void;
}

function isSameRenewal(a: Claim, b: Claim | undefined): boolean {
  return a.token === b?.token && a.renewedAt === b.renewedAt;
}

export class Reaper {
  readonly #context: Context;
  readonly #holdings: Holdings;
  readonly #vigils = new Map<string, Vigil>();

  constructor(context: Context, holdings: Holdings) {
    this.#context = context;
    this.#holdings = holdings;
    context.index.onChange((change) => this.#observe(change));
    context.watch.onChange(() => this.restartAll());
  }

  restartAll(): void {
    for (const vigil of this.#vigils.values()) this.#wait(vigil, 0);
  }

  #observe({ uid, after }: Change): void {
    const claim = after?.claim;
    const known = this.#vigils.get(uid);
    if (known && isSameRenewal(known.claim, claim)) return;
    known?.cancel();
    if (claim?.ttlMs === undefined) return void this.#vigils.delete(uid);

    const windowMs = Math.min(claim.ttlMs, MAX_WINDOW_MS);
    const vigil = { claim, windowMs, leadMs: claim.ttlMs - windowMs, cancel: (): void => {} };
    this.#vigils.set(uid, vigil);
    this.#wait(vigil, 0);
  }

  #wait(vigil: Vigil, stage: number): void {
    const { watch, closing } = this.#context;
    vigil.cancel();
    if (!watch.connected || closing.signal.aborted) return;
    const stepMs = Math.min(vigil.leadMs, MAX_WINDOW_MS);
    if (stepMs > 0) {
      vigil.cancel = afterIdle(stepMs, () => {
        vigil.leadMs -= stepMs;
        this.#wait(vigil, 0);
      });
      return;
    }
    // With a little jitter one client deletes the pod, and the others see that and send nothing.
    const jitter = stage === STAGES.length - 1 ? Math.random() / 50 : 0;
    vigil.cancel = afterIdle(vigil.windowMs * (STAGES[stage]! + jitter), () => void this.#act(vigil, stage));
  }

  async #act(vigil: Vigil, stage: number): Promise<void> {
    const { index, events, cleanups, chores, stopped, warn } = this.#context;
    const { uid, token } = vigil.claim;
    if (this.#holdings.get(uid)?.claim.token === token) return this.#wait(vigil, 0);

    let isCancelled = false;
    vigil.cancel = () => (isCancelled = true);
    const { pod } = index.get(uid)!;
    const isLast = stage === STAGES.length - 1;
    const decide = (latest: Sighting): Write | undefined => {
      if (isCancelled) return undefined;
      return isLast ? 'delete' : { resourceVersion: latest.pod.metadata.resourceVersion };
    };
    // Never retried: a failure may be an outage that kept the holder from renewing too.
    const write = cleanups.run(() => writeAtLatest(this.#context, uid, decide, stopped.signal));
    const landed = await chores.add(write).catch(warn);
    if (landed && isLast) {
      debug('reaped %s', pod.metadata.name);
      events.emit('reap', pod);
    } else if (!isCancelled) this.#wait(vigil, landed ? stage + 1 : 0);
  }
}
