// Divides `replicas` among the ReplicaSets of a Deployment's revisions, as Kubernetes' default rolling update does.
import { pausedDeploymentError } from '../../../model/paused-deployment.js';
import type { Pod, PodTemplate } from '../../../model/pod.js';
import type { StallReason } from '../../options.js';
import type { ControlPlane } from './control-plane.js';
import { stallOf, type Creator, type PodConfig, type Start } from '../node/kubelet.js';
import { withWorkerImage } from '../node/pod-spec.js';
import type { Change } from '../pod-store.js';
import { ReplicaSet, type ReplicaSetParent } from './replica-set.js';

const MAX_SURGE = 0.25;
const MAX_UNAVAILABLE = 0.25;
const REVISION_HISTORY_LIMIT = 10;

export interface DeploymentSpec {
  readonly name: string;
  readonly replicas: number;
  readonly config: PodConfig;
  readonly stateLabel: string;
  readonly scaleDownMs: number;
}

function sum(sets: readonly ReplicaSet[], field: 'replicas' | 'available'): number {
  return sets.reduce((total, set) => total + set[field], 0);
}

export class Deployment implements ReplicaSetParent {
  readonly name: string;
  /** The template. A ReplicaSet keeps the one that it was made from. */
  config: PodConfig;
  /** The template's labels, without the state label. */
  readonly poolLabels: readonly [string, string][];
  readonly scaleDownMs: number;
  readonly #cluster: ControlPlane;
  readonly #unsubscribe: () => void;
  #current: ReplicaSet;
  /** Oldest first. */
  #old: ReplicaSet[] = [];
  #replicas = 0;
  #start: Start = 'ready';
  #isPaused = false;
  /** The template has changed during a pause, so no ReplicaSet has it. */
  #hasPendingRollout = false;
  /** The pods that a stall holds up, by uid. */
  readonly #stalled = new Map<string, Pod>();

  constructor(cluster: ControlPlane, spec: DeploymentSpec) {
    this.name = spec.name;
    this.config = spec.config;
    this.poolLabels = Object.entries(spec.config.labels).filter(([key]) => key !== spec.stateLabel);
    this.scaleDownMs = spec.scaleDownMs;
    this.#cluster = cluster;
    this.#current = new ReplicaSet(cluster, this);
    this.#unsubscribe = cluster.store.subscribe((change) => this.#observe(change));
    this.scale(spec.replicas);
    this.#start = 'booting';
  }

  get replicas(): number {
    return this.#replicas;
  }

  get sets(): ReplicaSet[] {
    return [...this.#old, this.#current];
  }

  /** A copy of the Deployment's `spec.template`, which the caller may change. It fails as `getPodTemplate` does. */
  template(): PodTemplate {
    const { namespace, labels, annotations, spec } = this.config;
    if (this.#isPaused && !this.#isRolledOut()) throw pausedDeploymentError({ namespace, name: this.name });
    const metadata = { labels, ...(Object.keys(annotations).length > 0 && { annotations }) };
    return JSON.parse(JSON.stringify({ metadata, spec })) as PodTemplate;
  }

  /** Creates a pod that boots or stalls as this pool's new pods do. */
  startPod(name: string, config: PodConfig, by: Creator): Pod {
    const pod = this.#cluster.kubelet.create(name, config, this.#start, by);
    if (stallOf(this.#start)) this.#stalled.set(pod.metadata.uid, pod);
    return pod;
  }

  scale(replicas: number): void {
    this.#replicas = replicas;
    this.#cluster.store.defer(this.#reconcile);
  }

  rollout(image?: string): void {
    if (image !== undefined) this.config = { ...this.config, spec: withWorkerImage(this.config.spec, image) };
    this.#hasPendingRollout = true;
    if (!this.#isPaused) this.resume();
  }

  pause(): void {
    this.#isPaused = true;
  }

  resume(): void {
    this.#isPaused = false;
    if (this.#hasPendingRollout) {
      this.#hasPendingRollout = false;
      this.#old.push(this.#current);
      this.#current = new ReplicaSet(this.#cluster, this);
    }
    this.#cluster.store.defer(this.#reconcile);
  }

  stall(reason: StallReason | undefined): void {
    this.#start = reason ?? 'booting';
    if (reason) return;
    const stalled = [...this.#stalled.values()];
    this.#stalled.clear();
    this.#cluster.store.batch(() => stalled.forEach((pod) => this.#cluster.kubelet.unstall(pod)));
  }

  remove(): void {
    this.#unsubscribe();
    this.#cluster.store.batch(() => this.sets.forEach((set) => set.remove()));
  }

  /** Whether the Deployment has pods, and all of them are from its template. */
  #isRolledOut(): boolean {
    if (this.#hasPendingRollout || this.#current.members.size === 0) return false;
    return this.#old.every(({ members }) => members.size === 0);
  }

  #observe(change: Change): void {
    if (change.pod.metadata.namespace !== this.config.namespace) return;
    if (change.removed) this.#stalled.delete(change.pod.metadata.uid);
    this.#current.observe(change);
    for (const set of this.#old) set.observe(change);
    if (sum(this.#old, 'replicas') > 0) this.#cluster.store.defer(this.#reconcile);
  }

  readonly #reconcile = (): void => {
    if (this.#isPaused) return this.#scaleInPlace();
    const [current, wanted] = [this.#current, this.#replicas];
    const before = sum(this.#old, 'replicas');
    const room = wanted + Math.ceil(wanted * MAX_SURGE) - before;
    current.scale(Math.min(wanted, Math.max(current.replicas, room)));
    this.#shrinkOld();
    if (sum(this.#old, 'replicas') < before) this.#cluster.store.defer(this.#reconcile);
    else if (before === 0)
      this.#old.splice(0, this.#old.length - REVISION_HISTORY_LIMIT).forEach((set) => set.remove());
  };

  /** Follows `replicas`, and moves no pod from one revision to another. A rollout that was stopped keeps its surge. */
  #scaleInPlace(): void {
    const [current, wanted] = [this.#current, this.#replicas];
    const surge = Math.ceil(wanted * MAX_SURGE);
    current.scale(Math.min(wanted, Math.max(current.replicas, wanted - sum(this.#old, 'replicas'))));
    for (const set of this.#old) {
      const excess = Math.max(0, sum(this.sets, 'replicas') - wanted - surge);
      set.scale(Math.max(0, set.replicas - excess));
    }
  }

  #shrinkOld(): void {
    const minAvailable = this.#replicas - Math.floor(this.#replicas * MAX_UNAVAILABLE);
    // Pods that are not Ready go first, because losing them costs no availability.
    let spare = sum(this.#old, 'replicas') + this.#current.available - minAvailable;
    for (const floorOf of [(set: ReplicaSet) => set.available, () => 0]) {
      for (const set of this.#old) {
        const cut = Math.max(0, Math.min(spare, set.replicas - floorOf(set)));
        set.scale(set.replicas - cut);
        spare -= cut;
      }
    }
  }
}
