// Checks the arguments of the calls that make something happen to one pod, and carries them out.
import { messageOf, PoolConfigError } from '../model/errors.js';
import { expectNumber, expectOptions, expectText, invalid, isRecord } from '../model/input/expect.js';
import type { Pod } from '../model/pod.js';
import type { Cluster } from './cluster/cluster.js';
import type { Exit } from './cluster/node/pod-status.js';
import type { ContainerExit, PodEdit } from './options.js';

/** Finds a pod by `name` or by `namespace/name`. */
export function findPod({ store }: Cluster, name: string): Pod | undefined {
  const slash = expectText('name', name).indexOf('/');
  const namespaces = slash < 0 ? store.namespaces() : [name.slice(0, slash)];
  const found = namespaces.flatMap(
    (namespace) => store.get({ namespace, name: name.slice(slash + 1) }) ?? [],
  );
  if (found.length > 1) {
    throw new PoolConfigError(`Several namespaces have a pod named ${name}. Pass "namespace/${name}".`);
  }
  return found[0];
}

function expectExit({ reason = 'Error', exitCode = reason === 'OOMKilled' ? 137 : 1 }: ContainerExit): Exit {
  return {
    exitCode: expectNumber('exitCode', exitCode, { integer: true, max: 255 }),
    reason: expectText('reason', reason),
  };
}

export function restartPod(
  { kubelet }: Cluster,
  pod: Pod,
  options: ContainerExit & { container?: string },
): void {
  const { container } = expectOptions('restart', options, ['container', 'reason', 'exitCode']);
  const names = [...(pod.spec?.containers ?? []), ...(pod.spec?.initContainers ?? [])].map(
    ({ name }) => name,
  );
  if (container !== undefined && !names.includes(container)) {
    throw invalid('container', `one of ${names.join(', ')}`, container);
  }
  kubelet.restart(pod, expectExit(options), container);
}

export function failPod({ kubelet }: Cluster, pod: Pod, exit: ContainerExit): void {
  kubelet.fail(pod, expectExit(expectOptions('fail', exit, ['reason', 'exitCode'])));
}

export function loseNode({ kubelet }: Cluster, pod: Pod): void {
  if (!pod.spec?.nodeName) {
    throw new PoolConfigError(`Pod ${pod.metadata.name} has not been scheduled, so it has no node to lose.`);
  }
  kubelet.loseNode(pod);
}

export function editPod(cluster: Cluster, pod: Pod, edit: PodEdit): void {
  for (const [field, map] of Object.entries(expectOptions('edit', edit, ['labels', 'annotations']))) {
    if (map !== undefined && !isRecord(map)) throw invalid(field, 'an object of strings or nulls', map);
  }
  try {
    cluster.edit(pod, edit, 'kubectl-edit');
  } catch (cause) {
    throw new PoolConfigError(messageOf(cause), { cause });
  }
}
