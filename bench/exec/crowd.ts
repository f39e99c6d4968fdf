// Many small writes at once, to a pod in which the library has run nothing yet.
import { writeFile } from 'kube-idle-pool/exec';
import { randomBytes } from 'node:crypto';
import { startPool } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { report, reportRatio } from '../report.js';
import { bareEcho } from './echo.js';
import { expectFiles } from './expect-files.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, POD_SAMPLES } from './timing.js';

const WRITES = 300;
const BYTES = 1024;
/** Ends the writes if the pod stalls. */
const TIMEOUT_MS = 20_000;

export async function crowd(image: Image): Promise<void> {
  await using place = await startPool({ replicas: 1, podSpec: idlePodSpec(image) });
  await using client = await connect(place);
  const lease = await client.pool.acquire();
  await settled(client.pool, 1);
  const { bare } = await inTurns(POD_SAMPLES, { bare: await bareEcho(lease) });

  const files = new Map(Array.from({ length: WRITES }, (_, index) => [`/tmp/${index}`, randomBytes(BYTES)]));
  const start = performance.now();
  const results = await Promise.allSettled(
    [...files].map(([path, data]) => writeFile(lease, path, data, { timeoutMs: TIMEOUT_MS })),
  );
  const ms = performance.now() - start;

  const what = `${image.label}: ${WRITES} writes at once`;
  const failures = results.filter((result) => result.status === 'rejected');
  report(`${what}, failed`, failures.length, { atMost: 0 });
  if (failures[0]) return console.log(`  The first: ${failures[0].reason}`);
  await expectFiles(lease, files);
  reportRatio(`${what} / bare exec`, [ms, bare], 'ms', { atMost: 75 });
}
