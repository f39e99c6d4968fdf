// An admission policy can refuse a claim because of the pod, or because of the request, and the reply does not say
// which. So a refused request tries other pods. If one of them accepts it, the pods that refused were at fault, and
// are set aside. If too many refuse, the request was.
import { afterUnref } from '../../../model/async/time.js';
import { messageOf, statusOf } from '../../../model/errors.js';
import type { Pod } from '../../../model/pod.js';
import { isIdle } from '../../cache/cached-pod.js';
import type { CacheLayer } from '../../cache/layer.js';
import { detached } from '../../runtime/detached.js';
import { isPolicyRefusal } from '../../runtime/retry.js';

/** A request that this many pods refuse in a row is taken to be at fault. */
export const MAX_REFUSALS = 10;
/** A pod that was set aside is tried again after this long, since policies change. */
const SET_ASIDE_MS = 30_000;

/** The pods that have refused one kind of request since it last succeeded, by uid, with the error of each. */
export type Refused = Map<string, unknown>;

/** A 403 from RBAC is about the caller, and no other pod would do better. */
export function mayConcernOnePod(error: unknown): boolean {
  return isPolicyRefusal(error) || statusOf(error) === 400 || statusOf(error) === 422;
}

export class Refusals {
  readonly #deps: CacheLayer;
  /** The pods that are known to be at fault. */
  readonly #faulty = new Map<string, { error: unknown; cancel?: () => void }>();

  constructor(deps: CacheLayer) {
    this.#deps = deps;
    deps.cache.onChange(({ uid, after }) => {
      if (isIdle(after)) return;
      this.#faulty.get(uid)?.cancel?.();
      this.#faulty.delete(uid);
    });
  }

  /** The error of one of the pods that are set aside, if there is any. */
  get example(): unknown {
    const [first] = this.#faulty.values();
    return first?.error;
  }

  record(refused: Refused, { metadata: { uid } }: Pod, error: unknown): void {
    if (this.#faulty.has(uid)) this.#setAside(uid, error);
    else refused.set(uid, error);
  }

  /** Runs when a request has been accepted, which shows that the pods that refused it are at fault. */
  blamePods(refused: Refused): void {
    for (const [uid, cause] of refused) {
      const cached = this.#deps.cache.get(uid);
      if (cached?.state !== 'ready') continue;
      const { name } = cached.pod.metadata;
      const message = `Pod ${name} cannot be claimed, so it is set aside. Delete it to get another. ${messageOf(cause)}`;
      if (!this.#faulty.has(uid)) this.#deps.warn(new Error(message, { cause }));
      this.#setAside(uid, cause);
    }
    refused.clear();
  }

  #setAside(uid: string, error: unknown): void {
    this.#faulty.get(uid)?.cancel?.();
    const unreserve = this.#deps.cache.reserve(uid);
    const cancel = (): void => {
      stopTimer();
      unreserve();
      this.#faulty.set(uid, { error });
    };
    const stopTimer = detached(() => afterUnref(SET_ASIDE_MS, cancel));
    this.#faulty.set(uid, { error, cancel });
  }
}
