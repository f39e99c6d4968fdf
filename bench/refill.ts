// How fast the ReplicaSet replaces 200 pods that are claimed at once.
import type { PoolClient } from 'kube-idle-pool';
import { setTimeout as sleep } from 'node:timers/promises';
import { isPrivateCluster, restart } from '../test/cluster/harness/control-plane.js';
import { startPool } from '../test/cluster/harness/pools.js';
import { barePatcher, connect, settled } from './clients.js';
import { report } from './report.js';

const PODS = 200;

async function untilReplaced(pool: PoolClient): Promise<void> {
  for await (const { ready, starting, busy } of pool.watchPool({ signal: AbortSignal.timeout(120_000) })) {
    if (busy === PODS && ready + starting === PODS) return;
  }
}

/** Pods a second, from the first claim until the last replacement exists. */
async function rate(by: 'relabel' | 'acquire'): Promise<number> {
  await using place = await startPool({ replicas: PODS, standIn: true });
  await using client = await connect(place);
  const patch = await barePatcher();
  const pods = await settled(client.pool, PODS);
  // The controller's burst allowance fills up again.
  await sleep(5000);
  const start = performance.now();
  await Promise.all(pods.map((pod) => (by === 'relabel' ? patch(pod) : client.pool.acquire())));
  await untilReplaced(client.pool);
  return (1000 * PODS) / (performance.now() - start);
}

export async function refill(): Promise<void> {
  const [relabel, acquire] = [await rate('relabel'), await rate('acquire')];
  report('Refill after a plain relabel, pods/s', relabel);
  report('Refill after acquire(), pods/s', acquire);
  report('Refill, acquire() / plain relabel', acquire / relabel, { atLeast: 1.8 });

  if (!isPrivateCluster) return console.log('The run with --kube-api-qps raised needs the private cluster.');
  await restart('kube-controller-manager', '--kube-api-qps=200', '--kube-api-burst=300');
  await sleep(2000);
  report('Refill after acquire() with --kube-api-qps=200, pods/s', await rate('acquire'));
  await restart('kube-controller-manager');
}
