// A large file in and out, beside release 0.2.0. Each library takes only its own leases, so each has its own pod.
import * as today from 'kube-idle-pool/exec';
import { randomBytes, randomFillSync } from 'node:crypto';
import { Readable } from 'node:stream';
import { startPool } from '../../test/cluster/harness/pools.js';
import { importRelease } from '../../test/compat/release.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { expectFiles } from './expect-files.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, SAMPLES, timed, type Contender } from './timing.js';

const RELEASE = '0.2.0';
const REPLICAS = 2;
const BYTES = 32 * 2 ** 20;
/** As from `fs.createReadStream`. */
const CHUNK_BYTES = 64 * 2 ** 10;
const PATH = '/tmp/large';

function* chunksOf(data: Buffer) {
  for (let at = 0; at < data.length; at += CHUNK_BYTES) yield data.subarray(at, at + CHUNK_BYTES);
}

/** The read comes last, and expects what the last write left. */
function transfersOf(library: typeof today, pod: today.HeldPod): Record<string, Contender> {
  const data = randomBytes(BYTES);
  async function write(input: today.ExecInput) {
    // Otherwise a write that did nothing would pass on the content of the one before.
    randomFillSync(data, 0, 16);
    const ms = await timed(() => library.writeFile(pod, PATH, input));
    await expectFiles(pod, new Map([[PATH, data]]), library);
    return ms;
  }
  return {
    'write 32 MiB from a Buffer': () => write(data),
    'write 32 MiB from a stream': () => write(Readable.from(chunksOf(data))),
    'read 32 MiB': () => timed(() => library.readFile(pod, PATH, { maxBuffer: BYTES }), data),
  };
}

export async function transfers(image: Image): Promise<void> {
  await using place = await startPool({ replicas: REPLICAS, podSpec: idlePodSpec(image) });
  await using client = await connect(place);
  await using oldClient = await connect(place, {}, await importRelease(RELEASE));
  const ours = transfersOf(today, await client.pool.acquire());
  const old = transfersOf(await importRelease<typeof today>(RELEASE, 'exec'), await oldClient.pool.acquire());
  await settled(client.pool, REPLICAS);

  for (const name of Object.keys(ours)) {
    const ms = await inTurns(Math.ceil(SAMPLES / 20), { ours: ours[name]!, old: old[name]! });
    reportRatio(`${image.label}: ${name} / ${RELEASE}`, [ms.ours, ms.old], 'ms', { atMost: 1 });
  }
}
