// A whole job in a warm pod, beside the same job in a pod that is started for it.
import type { Lease } from 'kube-idle-pool';
import { exec, readFile, writeFile } from 'kube-idle-pool/exec';
import { create } from '../../test/cluster/harness/api.js';
import { startPool, workerDeployment } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { HELLO } from './echo.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, POD_SAMPLES, timed } from './timing.js';

const REPLICAS = 2;

async function job(lease: Lease) {
  await writeFile(lease, '/tmp/app/main.sh', 'echo hello >result');
  await exec(lease, ['sh', 'main.sh'], { cwd: '/tmp/app' });
  return readFile(lease, '/tmp/app/result', { encoding: 'utf8' });
}

export async function jobs(image: Image): Promise<void> {
  const podSpec = idlePodSpec(image);
  await using place = await startPool({ replicas: REPLICAS, podSpec });
  await using warm = await connect(place);
  // The cold pod has no Deployment, so its client waits on a watch for a pod that is created when the job comes.
  await using cold = await connect({ ...place, selector: { app: 'cold' } });
  const rest = () => Promise.all([settled(warm.pool, REPLICAS), settled(cold.pool, 0)]);

  const { namespace } = place;
  const { metadata, spec } = workerDeployment(namespace, { app: 'cold', replicas: 0, podSpec }).spec.template;
  async function coldJob() {
    await create({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { ...metadata, namespace, generateName: 'cold-' },
      spec,
    });
    return cold.pool.use(job);
  }

  const ms = await inTurns(POD_SAMPLES, {
    warm: () => rest().then(() => timed(() => warm.pool.use(job), HELLO)),
    cold: () => rest().then(() => timed(coldJob, HELLO)),
  });
  reportRatio(`${image.label}: acquire, write, run, read, discard: cold / warm`, [ms.cold, ms.warm], 'ms');
}
