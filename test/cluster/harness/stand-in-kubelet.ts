// Makes pods Ready without running them, so that a pool can be larger and quicker than two cores allow.
// The API server and the controllers stay real. Nothing listens at these pods' addresses.
import { setTimeout as sleep } from 'node:timers/promises';
import { api, podsPath, request, watchPods } from './api.js';

export const standInNode = (namespace: string) => `stand-in-${namespace}`;

/** The uids of the pods whose node has died. */
const lost = new Set<string>();

/**
 * Plays the death of one pod's node. It writes what the node lifecycle controller would, which is off in the private
 * cluster, and the stand-in kubelet leaves the pod alone from then on.
 */
export async function loseNode({ metadata: { namespace, name, uid }, status }: any) {
  lost.add(uid);
  const path = `/status/conditions/${status.conditions.findIndex(({ type }: any) => type === 'Ready')}`;
  await api('PATCH', `${podsPath(namespace)}/${name}/status`, [
    { op: 'replace', path: `${path}/status`, value: 'False' },
    { op: 'replace', path: `${path}/lastTransitionTime`, value: new Date().toISOString() },
  ]);
}

async function persist(method: string, path: string, body?: unknown) {
  for (let tries = 0; tries < 200; tries++) {
    const { status } = await request(method, path, body).catch(() => ({ status: 503 }));
    if (status < 300 || status === 404 || status === 409) return;
    await sleep(250);
  }
}

/** Serves the namespace's pods that are bound to `standInNode(namespace)`. */
export async function startStandInKubelet(namespace: string, bootMs = 0) {
  const name = standInNode(namespace);
  // The garbage collector deletes pods whose node does not exist.
  await persist('POST', '/api/v1/nodes', {
    metadata: { name },
    spec: { unschedulable: true, taints: [{ key: 'stand-in', effect: 'NoSchedule' }] },
  });

  const booting = new Set<string>();
  const watch = watchPods(namespace, (type, pod) => {
    if (pod.spec.nodeName !== name || lost.has(pod.metadata.uid)) return;
    const path = `${podsPath(namespace)}/${pod.metadata.name}`;
    if (type === 'DELETED') booting.delete(pod.metadata.uid);
    else if (pod.metadata.deletionGracePeriodSeconds) void persist('DELETE', path, { gracePeriodSeconds: 0 });
    else if (pod.status.phase === 'Pending' && !booting.has(pod.metadata.uid)) {
      booting.add(pod.metadata.uid);
      void sleep(bootMs).then(() => persist('PATCH', `${path}/status`, { status: runningStatus(pod) }));
    }
  });

  return {
    async stop() {
      watch.stop();
      await persist('DELETE', `/api/v1/nodes/${name}`);
    },
  };
}

function runningStatus(pod: any) {
  const now = new Date().toISOString();
  const types = ['PodReadyToStartContainers', 'Initialized', 'Ready', 'ContainersReady', 'PodScheduled'];
  const running = ({ name, image }: any) => ({
    name,
    image,
    imageID: `sha256:${'0'.repeat(64)}`,
    containerID: `stand-in://${pod.metadata.uid}`,
    ready: true,
    started: true,
    restartCount: 0,
    state: { running: { startedAt: now } },
  });
  return {
    phase: 'Running',
    startTime: now,
    podIP: '127.0.0.9',
    podIPs: [{ ip: '127.0.0.9' }],
    conditions: types.map((type) => ({ type, status: 'True', lastTransitionTime: now })),
    containerStatuses: pod.spec.containers.map(running),
    initContainerStatuses: pod.spec.initContainers?.map(running),
  };
}
