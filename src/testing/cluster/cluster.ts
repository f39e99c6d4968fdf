// What all the connections to one fake share: the stored pods, admission, and the controllers.
import type { DeploymentRef } from '../../model/deployment-ops.js';
import { messageOf, PodOpsError, PoolConfigError } from '../../model/errors.js';
import type { PodList, PodQuery } from '../../model/pod-ops.js';
import type { Pod } from '../../model/pod.js';
import { matches, parseSelector, type Selector } from '../../model/selector.js';
import { Runtime } from '../exec/runtime.js';
import { Admission } from './api/admission.js';
import { applyEdit, type MetadataEdit } from './api/metadata-patch.js';
import { Quotas } from './api/quotas.js';
import type { ControlPlane } from './controllers/control-plane.js';
import { Deployment, type DeploymentSpec } from './controllers/deployment.js';
import { GarbageCollector } from './controllers/garbage-collector.js';
import { Identities } from './identities.js';
import { Kubelet } from './node/kubelet.js';
import { PodStore } from './pod-store.js';
import { Timers } from './timers.js';

export function selectorOf(query: PodQuery): Selector {
  try {
    return parseSelector('labelSelector', query.labelSelector);
  } catch (cause) {
    throw new PodOpsError(messageOf(cause), { status: 400, cause });
  }
}

export class Cluster implements ControlPlane {
  readonly store = new PodStore();
  readonly timers = new Timers();
  readonly identities = new Identities();
  readonly admission = new Admission();
  readonly quotas = new Quotas(this.store);
  readonly kubelet = new Kubelet(this.store, this.timers, this.identities);
  readonly collector = new GarbageCollector(this.store, this.kubelet);
  readonly runtime = new Runtime(this.store, this.kubelet);
  readonly #deployments = new Map<string, Deployment>();
  readonly #silences = new Set<object>();

  get areReplicaSetsSilenced(): boolean {
    return this.#silences.size > 0;
  }

  silenceReplicaSets(): () => void {
    const silence = {};
    this.#silences.add(silence);
    return () => {
      if (!this.#silences.delete(silence) || this.areReplicaSetsSilenced) return;
      this.store.batch(() => this.#deployments.forEach(({ sets }) => sets.forEach((set) => set.relist())));
    };
  }

  list(query: PodQuery): PodList {
    const selector = selectorOf(query);
    const pods = this.store.podsIn(query.namespace).filter((pod) => matches(selector, pod.metadata.labels));
    return { pods, resourceVersion: this.store.version, serverTimeMs: Date.now() };
  }

  /** Changes a pod with no guard and no admission. */
  edit(pod: Pod, edit: MetadataEdit, manager: string): Pod {
    const edited = applyEdit(pod, edit, manager);
    return edited === pod ? pod : this.store.put(edited);
  }

  addDeployment(spec: DeploymentSpec): Deployment {
    const key = `${spec.config.namespace}/${spec.name}`;
    if (this.#deployments.has(key)) {
      throw new PoolConfigError(`There is already a pool named ${key}. Give this one another \`name\`.`);
    }
    const deployment = new Deployment(this, spec);
    this.#deployments.set(key, deployment);
    return deployment;
  }

  deployment({ namespace, name }: DeploymentRef): Deployment {
    const deployment = this.#deployments.get(`${namespace}/${name}`);
    if (deployment) return deployment;
    throw new PodOpsError(`There is no Deployment "${name}" in namespace ${namespace}.`, { status: 404 });
  }

  /** The Deployment whose template a pod was made from, judged by its labels. The closest match wins. */
  deploymentLike({ metadata: { namespace, labels } }: Pod): Deployment | undefined {
    return this.#deploymentsIn(namespace)
      .filter(({ poolLabels }) => poolLabels.every(([key, value]) => labels?.[key] === value))
      .sort((a, b) => b.poolLabels.length - a.poolLabels.length)[0];
  }

  replicaFailure(query: PodQuery): string | undefined {
    const selector = selectorOf(query);
    const sets = this.#deploymentsIn(query.namespace).flatMap(({ sets }) => sets);
    return sets.find(({ failure, labels }) => failure && matches(selector, labels))?.failure;
  }

  removeDeployment(deployment: Deployment): void {
    this.#deployments.delete(`${deployment.config.namespace}/${deployment.name}`);
    deployment.remove();
  }

  close(): void {
    this.timers.close();
    this.kubelet.close();
    this.runtime.close();
  }

  #deploymentsIn(namespace: string): Deployment[] {
    return [...this.#deployments.values()].filter(({ config }) => config.namespace === namespace);
  }
}
