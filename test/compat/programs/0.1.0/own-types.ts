// What a user of 0.1.0 implements or builds in their own code. Each has exactly the members that 0.1.0 asks for.
import type {
  DeploymentOps,
  DeploymentRef,
  Lease,
  MetadataChange,
  PodOps,
  PodQuery,
  PodRef,
  ScalingObservation,
} from 'kube-idle-pool';

export class CountingPodOps implements PodOps {
  patches = 0;

  constructor(private readonly inner: PodOps) {}

  list(query: PodQuery, signal?: AbortSignal) {
    return this.inner.list(query, signal);
  }

  watch(query: PodQuery, resourceVersion: string, signal: AbortSignal) {
    return this.inner.watch(query, resourceVersion, signal);
  }

  get(ref: PodRef, signal?: AbortSignal) {
    return this.inner.get(ref, signal);
  }

  patch(ref: PodRef, change: MetadataChange, signal?: AbortSignal) {
    this.patches++;
    return this.inner.patch(ref, change, signal);
  }

  delete(
    ref: PodRef,
    { uid, resourceVersion }: { uid: string; resourceVersion: string },
    signal?: AbortSignal,
  ) {
    return this.inner.delete(ref, { uid, resourceVersion }, signal);
  }
}

export class RecordingDeploymentOps implements DeploymentOps {
  readonly sizes: number[] = [];

  constructor(private readonly inner: DeploymentOps) {}

  getReplicas(ref: DeploymentRef) {
    return this.inner.getReplicas(ref);
  }

  setReplicas(ref: DeploymentRef, change: { from: number; to: number }) {
    this.sizes.push(change.to);
    return this.inner.setReplicas(ref, change);
  }
}

export const stubLease: Lease = {
  name: 'stub',
  namespace: 'workers',
  ip: '192.0.2.1',
  key: 'stub',
  pod: { metadata: { name: 'stub', namespace: 'workers', uid: 'stub', resourceVersion: '1' } },
  waitedMs: 0,
  signal: new AbortController().signal,
  ended: Promise.resolve(),
  url: (path = '/') => `http://192.0.2.1${path}`,
  discard: async () => {},
  release: async () => 'returned',
  detach: async () => {},
  [Symbol.asyncDispose]: async () => {},
};

export const observation: ScalingObservation = {
  busy: 20,
  growing: false,
  ready: 0,
  replenishSeconds: 7,
  replicas: 10,
  requestsPerSecond: 10,
  stalled: 0,
  starting: 10,
  waiting: 0,
};
