// What a user of 0.2.0 implements or builds in their own code. Each has exactly the members that 0.2.0 knows.
import type {
  DeploymentRef,
  ExecOps,
  ExecRequest,
  Lease,
  MetadataChange,
  NewPod,
  Pod,
  PodOps,
  PodQuery,
  PodRef,
  Session,
} from 'kube-idle-pool';
import type { ExecResult } from 'kube-idle-pool/exec';

/** Passes each command on unread, as 0.2.0 asks of an `ExecOps`, and counts the bytes that go each way. */
export class MeteredExecOps implements ExecOps {
  readonly bytes = { stdin: 0, stdout: 0, stderr: 0 };

  constructor(private readonly inner: ExecOps) {}

  exec({ namespace, name }: PodRef, { container, argv, stdin, onOutput }: ExecRequest, signal?: AbortSignal) {
    const request: ExecRequest = {
      container,
      argv: [...argv],
      stdin: stdin && this.metered(stdin),
      onOutput: (stream, data) => {
        this.bytes[stream] += data.length;
        return onOutput(stream, data);
      },
    };
    return this.inner.exec({ namespace, name }, request, signal);
  }

  private async *metered(input: AsyncIterable<Uint8Array>) {
    for await (const chunk of input) {
      this.bytes.stdin += chunk.length;
      yield chunk;
    }
  }
}

type Inner = Required<
  Pick<
    PodOps,
    'list' | 'watch' | 'get' | 'patch' | 'delete' | 'create' | 'getPodTemplate' | 'getReplicaFailure'
  >
>;

export class RecordingPodOps implements PodOps {
  readonly created: string[] = [];

  constructor(
    private readonly inner: Inner,
    private readonly execOps: ExecOps,
  ) {}

  list({ namespace, labelSelector }: PodQuery, signal?: AbortSignal) {
    return this.inner.list({ namespace, labelSelector }, signal);
  }

  watch(query: PodQuery, resourceVersion: string, signal: AbortSignal, options?: { unref?: boolean }) {
    return this.inner.watch(query, resourceVersion, signal, options);
  }

  get(ref: PodRef, signal?: AbortSignal) {
    return this.inner.get(ref, signal);
  }

  patch(ref: PodRef, change: MetadataChange, signal?: AbortSignal) {
    const { resourceVersion, labels, annotations, ownerReferences } = change;
    return this.inner.patch(ref, { resourceVersion, labels, annotations, ownerReferences }, signal);
  }

  delete(
    ref: PodRef,
    guard: { uid: string; resourceVersion: string; gracePeriodSeconds?: number },
    signal?: AbortSignal,
  ) {
    return this.inner.delete(ref, guard, signal);
  }

  create(pod: NewPod, signal?: AbortSignal) {
    this.created.push(pod.metadata.name);
    return this.inner.create(pod, signal);
  }

  getPodTemplate(ref: DeploymentRef, signal?: AbortSignal) {
    return this.inner.getPodTemplate(ref, signal);
  }

  getReplicaFailure(query: PodQuery, signal?: AbortSignal) {
    return this.inner.getReplicaFailure(query, signal);
  }

  exec(ref: PodRef, request: ExecRequest, signal?: AbortSignal) {
    return this.execOps.exec(ref, request, signal);
  }
}

const pod: Pod = { metadata: { name: 'stub', namespace: 'sandboxes', uid: 'stub', resourceVersion: '1' } };

export const stubLease: Lease = {
  name: 'stub',
  namespace: 'sandboxes',
  ip: '192.0.2.1',
  key: 'job',
  pod,
  waitedMs: 0,
  signal: new AbortController().signal,
  ended: Promise.resolve(),
  url: (path = '/') => `http://192.0.2.1${path}`,
  discard: async () => {},
  release: async () => 'returned',
  detach: async () => {},
  [Symbol.asyncDispose]: async () => {},
};

export const stubSession: Session = {
  name: 'stub',
  namespace: 'sandboxes',
  ip: '192.0.2.2',
  key: 'ann',
  pod,
  isNew: true,
  signal: new AbortController().signal,
  url: (path = '/') => `http://192.0.2.2${path}`,
};

export const stubResult: ExecResult = { exitCode: 3, stdout: 'NO NOTES', stderr: 'shouting' };
