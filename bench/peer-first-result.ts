// From asking for a pod to the output of its first command, on the real kubelet. Both pools have the same pods.
import { PoolSessions } from 'kube-idle-pool';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPool } from '../test/cluster/harness/pools.js';
import { startController, startWarmPool } from './agent-sandbox.js';
import { connect, settled } from './clients.js';
import { echo, HELLO } from './exec/echo.js';
import { chosenImages, type Image } from './exec/images.js';
import { inTurns, POD_SAMPLES, timed } from './exec/timing.js';
import { reportRatio } from './report.js';
import { connectToDaemon, daemonPodSpec } from './sandboxd.js';

const REPLICAS = 2;
/** Lets the kubelet finish with the last sample's pods, and a standby pod's shell open. */
const REST_MS = 1000;

async function ours(image: Image, standby: number): Promise<number> {
  await using place = await startPool({ replicas: REPLICAS, podSpec: daemonPodSpec(image) });
  await using client = await connect(place, { standby });
  const sessions = new PoolSessions(client.pool);
  let count = 0;
  async function sample() {
    await settled(client.pool, REPLICAS);
    await sleep(REST_MS);
    const key = `user-${count++}`;
    const ms = await timed(() => sessions.use(key, echo), HELLO);
    await sessions.end(key);
    return ms;
  }
  return (await inTurns(POD_SAMPLES, { sample })).sample;
}

async function theirs(image: Image): Promise<number> {
  await using pool = await startWarmPool({ replicas: REPLICAS, podSpec: daemonPodSpec(image) });
  async function sample() {
    await pool.untilFull();
    await sleep(REST_MS);
    const ms = await timed(async () => {
      using daemon = await connectToDaemon(await pool.claim());
      return await daemon.echo();
    }, HELLO);
    await pool.deleteClaims();
    return ms;
  }
  return (await inTurns(POD_SAMPLES, { sample })).sample;
}

export async function firstResult(): Promise<void> {
  const [image] = (await chosenImages()) as [Image];
  // Their controller watches every pod in the cluster, so it starts only after our turn.
  const [plain, withStandby] = [await ours(image, 0), await ours(image, 1)];
  const stopController = await startController();
  const peer = await theirs(image).finally(stopController);
  console.log(`\nFrom the request to the first result on ${image.label}, kube-idle-pool / agent-sandbox`);
  reportRatio('A new session, median', [plain, peer], 'ms');
  reportRatio('A new session with standby, median', [withStandby, peer], 'ms');
}
