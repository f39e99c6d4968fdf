// From asking for a pod to its first output, with standby, beside a bare exec in a pod that is already held.
import type { Lease } from 'kube-idle-pool';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../test/cluster/harness/api.js';
import { startPool } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { bareEcho, echo, HELLO } from './echo.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, POD_SAMPLES, timed } from './timing.js';

const REPLICAS = 2;
/** Lets the client prepare its standby pod, and the node finish with the last sample's. */
const REST_MS = 250;

export async function standby(image: Image): Promise<void> {
  await using place = await startPool({ replicas: REPLICAS, podSpec: idlePodSpec(image) });
  await using client = await connect(place, { standby: 1 });
  const { pool } = client;
  // Only a client that has run a command prepares its standby pods for commands.
  const held = await pool.acquire();
  await echo(held);
  const bareInHeld = await bareEcho(held);

  async function rest() {
    await until('a standby pod', () => pool.stats().standby === 1);
    await settled(pool, REPLICAS);
    await sleep(REST_MS);
  }
  async function acquireAndEcho() {
    let lease: Lease | undefined;
    const ms = await timed(async () => echo((lease = await pool.acquire())), HELLO);
    await lease?.discard();
    return ms;
  }

  const { ours, bare } = await inTurns(POD_SAMPLES, {
    ours: () => rest().then(acquireAndEcho),
    bare: () => rest().then(bareInHeld),
  });
  const what = `${image.label}: acquire() with standby, then echo / bare exec`;
  reportRatio(what, [ours, bare], 'ms', { atMost: 0.3 });
}
