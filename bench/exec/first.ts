// The first command in a pod, beside a bare exec that is also the first in its pod.
import type { Lease } from 'kube-idle-pool';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPool } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { bareEcho, echo, HELLO } from './echo.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, POD_SAMPLES, timed } from './timing.js';

/** The whole pool is claimed at once, so that this many samples share one wait for the refill. */
const REPLICAS = 8;
/** Lets the node finish with the last sample's stream. */
const REST_MS = 200;

export async function first(image: Image): Promise<void> {
  await using place = await startPool({ replicas: REPLICAS, podSpec: idlePodSpec(image) });
  await using client = await connect(place);
  const { pool } = client;

  let leases: Lease[] = [];
  let used = 0;
  async function freshLease() {
    if (used === leases.length) {
      await Promise.all(leases.map((lease) => lease.discard()));
      leases = await Promise.all(Array.from({ length: REPLICAS }, () => pool.acquire()));
      used = 0;
      await settled(pool, REPLICAS);
    }
    await sleep(REST_MS);
    return leases[used++]!;
  }

  const { ours, bare } = await inTurns(POD_SAMPLES, {
    ours: () => freshLease().then((lease) => timed(() => echo(lease), HELLO)),
    bare: async () => (await bareEcho(await freshLease()))(),
  });
  reportRatio(`${image.label}: a pod's first echo / bare exec`, [ours, bare], 'ms', { atMost: 1.15 });
}
