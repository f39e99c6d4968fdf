// Creates one overflow pod from the Deployment's template. The client picks the pod's name, so a create that got no
// reply can be sent again without making a second pod.
import { PoolConfigError } from '../../../model/errors.js';
import type { NewPod, PodTemplate } from '../../../model/pod.js';
import { matches } from '../../../model/selector.js';
import { alteredError, wasAltered } from '../../cache/admission.js';
import type { CacheLayer } from '../../cache/layer.js';
import { overflowPod } from '../../claim/overflow-pod.js';
import { isNonRetryable } from '../../runtime/retry.js';

/** The pods of one burst share one read of the template, and a rollout shows within this time. */
const TEMPLATE_MAX_AGE_MS = 1000;
const MAX_TRIES = 5;

export class PodCreator {
  readonly #deps: CacheLayer;
  #template?: Promise<PodTemplate>;
  #templateExpiresAt = Infinity;

  /** The options have been checked, so `podOps` has `create` and `getPodTemplate`. */
  constructor(deps: CacheLayer) {
    this.#deps = deps;
  }

  /** Resolves once the cache has the pod, or `isWanted` has said no. The pod's claim carries `token`. */
  async create(token: string, isWanted: () => boolean): Promise<void> {
    const { settings, closing } = this.#deps;
    const pod = overflowPod(settings, await this.#readTemplate(), token);
    let mayExist = false;
    const send = async (): Promise<void> => {
      try {
        if (isWanted()) await this.#send(pod);
      } catch (error) {
        mayExist ||= !isNonRetryable(error);
        // A full quota refuses a repeated create before the name is looked at, so any failure may hide the pod.
        const exists = mayExist && !wasAltered(error) && (await this.#find(pod));
        if (!exists) throw error;
      }
    };
    try {
      await this.#tryAFewTimes(send);
    } finally {
      // A client that keeps running would see the pod on its watch.
      if (mayExist && closing.aborted) await this.#find(pod);
    }
  }

  /** Unlike a claim, a create has no caller whose timeout would end the retries and report the failure. */
  #tryAFewTimes<T>(request: () => Promise<T>): Promise<T> {
    return this.#deps.retrier.runUnwatched(
      request,
      this.#deps.closing,
      (_, failures) => failures === MAX_TRIES,
    );
  }

  async #send(pod: NewPod): Promise<void> {
    const { settings, podOps, writer, stopped } = this.#deps;
    const stored = await podOps.create!(pod, stopped);
    if (matches(settings.selector, stored.metadata.labels)) return writer.takeStored(pod.metadata, stored);
    // No client would ever see this pod.
    await writer.deleteIfUnchanged(stored, stopped);
    throw alteredError(stored, ["the selector's labels"]);
  }

  async #find({ metadata: { namespace, name } }: NewPod): Promise<boolean> {
    const { podOps, cache, stopped } = this.#deps;
    const found = await podOps.get({ namespace, name }, stopped);
    if (found) cache.takeReply(found);
    return found !== undefined;
  }

  #readTemplate(): Promise<PodTemplate> {
    if (this.#template && performance.now() < this.#templateExpiresAt) return this.#template;
    this.#templateExpiresAt = Infinity;
    return (this.#template = this.#fetchTemplate().finally(() => {
      this.#templateExpiresAt = performance.now() + TEMPLATE_MAX_AGE_MS;
    }));
  }

  async #fetchTemplate(): Promise<PodTemplate> {
    const { settings, podOps, closing } = this.#deps;
    const name = settings.overflow!.deployment;
    const { namespace, selector, query } = settings;
    const template = await this.#tryAFewTimes(() => podOps.getPodTemplate!({ namespace, name }, closing));
    if (matches(selector, template.metadata?.labels)) return template;
    throw new PoolConfigError(
      `The template of Deployment ${namespace}/${name} does not match ${query.labelSelector}. ` +
        "Set `overflow.deployment` to the pool's own Deployment.",
    );
  }
}
