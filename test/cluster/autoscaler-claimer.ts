// A process that claims 10 pods a second until its input ends, and then prints what became of the claims.
import { setTimeout as sleep } from 'node:timers/promises';
import { KubePodOps, PoolClient } from '../../src/index.js';
import { kubeConfig, podsPath, request } from './harness/api.js';

/** Longer than a ReplicaSet has been seen to take between picking a victim and deleting it. */
const HOLD_MS = 3000;

const namespace = process.argv[2]!;
const podOps = new KubePodOps({ kubeConfig });
const pool = new PoolClient({ namespace, selector: { app: 'worker' }, podOps });
const report = { kept: 0, lost: 0, errors: [] as string[] };

async function claim() {
  await pool.use(async (lease) => {
    await sleep(HOLD_MS);
    const { status, body } = await request('GET', `${podsPath(namespace)}/${lease.name}`);
    report[status === 200 && !body.metadata.deletionTimestamp && !lease.signal.aborted ? 'kept' : 'lost']++;
  });
}

await pool.ready();
console.log('claiming');
const claims: Promise<unknown>[] = [];
const timer = setInterval(
  () => claims.push(claim().catch((error) => report.errors.push(String(error)))),
  100,
);
await new Promise((resolve) => process.stdin.resume().on('end', resolve));
clearInterval(timer);
await Promise.all(claims);
await pool.close();
podOps.close();
console.log(JSON.stringify({ ...report, misses: pool.stats().misses }));
