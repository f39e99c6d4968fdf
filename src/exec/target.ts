/// <reference types="node" preserve="true" />
// The container that a call goes to, and whether the caller still holds its pod.
import { onAbort } from '../model/async/time.js';
import { ExecError, type ExecFailureReason } from '../model/errors.js';
import type { ExecRequest } from '../model/exec-ops.js';
import { invalid } from '../model/input/expect.js';
import type { Lease } from '../model/lease.js';
import { accessOf, type SharedPod } from '../model/pod-access.js';
import { workerContainers } from '../model/worker.js';

/** A `Lease` or a `Session`. It has to be the very object that this library handed out, not a copy. */
export type HeldPod = Pick<Lease, 'name' | 'namespace' | 'pod' | 'signal'>;

export interface Target {
  readonly pod: HeldPod;
  readonly container: string;
  readonly shared: SharedPod | undefined;
  isOver(): boolean;
  /** Calls back when the lease ends or is lost, and returns the way to unsubscribe. */
  onOver(callback: () => void): () => void;
  send(request: Omit<ExecRequest, 'container'>, signal: AbortSignal): Promise<number>;
}

/** `action` completes the sentence "Cannot …". */
export function failure(
  { pod }: Target,
  action: string,
  reason: ExecFailureReason,
  why: string,
  cause?: unknown,
): ExecError {
  const message = `Cannot ${action} in pod ${pod.name}: ${why}${why.endsWith('.') ? '' : '.'}`;
  return new ExecError(message, cause === undefined ? { reason } : { reason, cause });
}

/** One signal for each lease, because a callback on its `ended` promise could never be taken off again. */
const endSignals = new WeakMap<HeldPod, AbortSignal>();

function endSignalOf(pod: HeldPod & Partial<Pick<Lease, 'ended'>>): AbortSignal {
  let signal = endSignals.get(pod);
  if (!signal) {
    const ended = new AbortController();
    void pod.ended?.then(() => ended.abort());
    endSignals.set(pod, (signal = ended.signal));
  }
  return signal;
}

function chooseContainer({ name, pod }: HeldPod, asked: unknown, preferred: string | undefined): string {
  const { containers = [], initContainers = [] } = pod.spec ?? {};
  const sidecars = initContainers.filter(({ restartPolicy }) => restartPolicy === 'Always');
  const names = [...containers, ...sidecars].map((container) => container.name);
  const chosen = asked === undefined ? (preferred ?? workerContainers(pod)[0]?.name) : asked;
  if (typeof chosen === 'string' && names.includes(chosen)) return chosen;
  throw invalid('container', `a container of pod ${name} (${names.join(', ')})`, chosen);
}

export function targetOf(pod: HeldPod, askedContainer: unknown): Target {
  const access = typeof pod === 'object' && pod !== null ? accessOf(pod) : undefined;
  if (!access) throw invalid('pod', 'a lease or a session from this library, and not a copy of one', pod);
  const container = chooseContainer(pod, askedContainer, access.container);
  const exec = access.podOps.exec?.bind(access.podOps);
  if (!exec) {
    throw new ExecError(
      "The pool's `podOps` has no `exec` method. Use a KubePodOps or an InMemoryPodOps, or pass `exec` on to one.",
      { reason: 'unsupported' },
    );
  }
  return {
    pod,
    container,
    shared: access.shared,
    isOver: () => access.isOver() || pod.signal.aborted,
    onOver(callback) {
      const undo = [pod.signal, endSignalOf(pod)].map((signal) => onAbort(signal, () => callback()));
      return () => undo.forEach((each) => each());
    },
    send: (request, signal) =>
      exec({ namespace: pod.namespace, name: pod.name }, { ...request, container }, signal),
  };
}
