// The Deployments of one run, and a record of what the scenario has done to them. The checks use that record to tell
// the library's doing from an operator's.
import type { Pod } from '../../../src/model/pod.js';
import type { InMemoryPool, InMemoryPoolOptions } from '../../../src/testing/index.js';
import { CLAIM_ANNOTATION, revisionOf } from '../checks/evidence.js';
import { LABELS, NAMESPACE, SPARE_LABELS, type Stage } from '../stage.js';
import type { Features } from './features.js';

/** Enough for a ReplicaSet to delete a surplus of ten at the slowest `scaleDownMs`. */
const SCALE_DOWN_MS = 5000;

export class Pools {
  /** The main pool, then the router's fallback if there is one. */
  all: InMemoryPool[];
  /** Until then a ReplicaSet may be silenced, or backing off from a quota. */
  troubledUntil = -Infinity;
  /** When the API server last went down for a restart, and when the ReplicaSets' watch is back. */
  restart = { at: -Infinity, silentUntil: -Infinity };
  /** The names of the pods, and the uids of the owners, that the scenario has deleted. */
  readonly deleted = new Set<string>();
  readonly #options: InMemoryPoolOptions[];
  readonly #revisions = new Set<string | undefined>();
  #oldRevisions = new Set<string | undefined>();
  #outsideSurplusAt = -Infinity;
  /** The image in the main pool's template, while a pause keeps it from being rolled out. */
  #unreleasedImage?: string | undefined;

  constructor(
    private readonly stage: Stage,
    features: Features,
  ) {
    const { random, fake } = stage;
    this.#options = (features.router ? [LABELS, SPARE_LABELS] : [LABELS]).map((labels) => ({
      namespace: NAMESPACE,
      labels,
      replicas: random.between(1, features.router || features.overflow ? 3 : 5),
      schedulingMs: random.pick([0, 0, 0, 300]),
      startupMs: random.pick([0, 200, 1500, 4000]),
      shutdownMs: random.pick([0, 1000]),
      scaleDownMs: random.pick([0, 50, 500]),
      sidecar: 'sidecar',
    }));
    this.all = this.#options.map((options) => fake.addPool(options));
    fake.pods().forEach((pod) => this.changed(pod));
    this.#addBystanders();
  }

  get main() {
    return this.all[0]!;
  }

  changed(pod: Pod) {
    if (pod.metadata.labels?.app === LABELS.app && revisionOf(pod)) this.#revisions.add(revisionOf(pod));
  }

  rollout() {
    this.#oldRevisions = new Set(this.#revisions);
    this.main.rollout();
  }

  /** Pauses the main pool, gives it a new image, and rolls that out after `durationMs`. */
  rollOutAfterPause(durationMs: number) {
    const { stage, main } = this;
    if (this.#unreleasedImage) return;
    this.#unreleasedImage = `worker:${stage.now}`;
    main.pause();
    main.rollout({ image: this.#unreleasedImage });
    this.troubledUntil = Math.max(this.troubledUntil, stage.now + durationMs);
    stage.later(durationMs, () => {
      this.#unreleasedImage = undefined;
      this.#oldRevisions = new Set(this.#revisions);
      main.resume();
    });
  }

  isUnreleased({ spec }: Pod) {
    return spec?.containers?.some(({ image }) => image && image === this.#unreleasedImage) === true;
  }

  isOldRevision(pod: Pod) {
    return this.#oldRevisions.has(revisionOf(pod));
  }

  /** Notes that something other than today's library has put a ReplicaSet over its count. */
  noteOutsideSurplus() {
    this.#outsideSurplusAt = Math.max(this.stage.now, this.restart.silentUntil);
  }

  get hasOutsideSurplus() {
    return this.stage.now <= this.#outsideSurplusAt + SCALE_DOWN_MS;
  }

  /** Replaces the Deployments, as an operator does when a ReplicaSet has stopped for good. */
  redeploy(changes: Partial<InMemoryPoolOptions> = {}) {
    this.stage.count('redeployed', JSON.stringify(changes));
    this.#oldRevisions = new Set(this.stage.fake.pods().map(revisionOf));
    this.all.forEach((pool) => pool.remove());
    this.all = this.#options.map((options) => this.stage.fake.addPool({ ...options, ...changes }));
  }

  /** Pods that a client must never write to. */
  #addBystanders() {
    const idle = { ...LABELS, status: 'ready' };
    const busy = { ...LABELS, status: 'busy' };
    const bystanders = [
      { namespace: 'elsewhere', labels: idle },
      { labels: { ...idle, app: 'other' } },
      { labels: busy },
      { labels: busy, annotations: { [CLAIM_ANNOTATION]: '{"format":2,"ttlMs":1}' } },
    ];
    bystanders.forEach((pod, index) =>
      this.stage.fake.addPod({ namespace: NAMESPACE, name: `bystander-${index}`, ...pod }),
    );
  }
}
