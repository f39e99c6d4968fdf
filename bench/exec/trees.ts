// Trees of small files in and out, beside a bare exec, and how their cost grows.
import { copyFrom, copyTo, rm } from 'kube-idle-pool/exec';
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { startPool } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { bareEcho } from './echo.js';
import { idlePodSpec, type Image } from './images.js';
import { inTurns, POD_SAMPLES, timed } from './timing.js';

const FILE_BYTES = 1_000;
const FILES_PER_FOLDER = 30;
const FOLDER = '/tmp/tree';

function makeTree(root: string, count: number) {
  const paths = Array.from({ length: count }, (_, n) => `${Math.floor(n / FILES_PER_FOLDER)}/${n}.js`);
  for (let n = 0; n < count / FILES_PER_FOLDER; n++) fs.mkdirSync(`${root}/${n}`, { recursive: true });
  for (const path of paths) fs.writeFileSync(`${root}/${path}`, randomBytes(FILE_BYTES));
  return paths;
}

export async function trees(image: Image): Promise<void> {
  await using place = await startPool({ replicas: 1, podSpec: idlePodSpec(image) });
  await using client = await connect(place);
  const lease = await client.pool.acquire();
  await settled(client.pool, 1);
  const scratch = fs.mkdtempSync(`${tmpdir()}/trees-`);

  /** Whichever goes first, the pod has the tree when it is read. */
  async function measure(count: number, samples: number) {
    const [source, copy] = [`${scratch}/${count}`, `${scratch}/copy`];
    const paths = makeTree(source, count);
    async function goingIn() {
      await rm(lease, FOLDER, { recursive: true, force: true });
      return timed(() => copyTo(lease, source, FOLDER));
    }
    async function comingOut() {
      const ms = await timed(async () => void (await copyFrom(lease, FOLDER, copy)));
      for (const path of paths)
        assert(fs.readFileSync(`${copy}/${path}`).equals(fs.readFileSync(`${source}/${path}`)));
      fs.rmSync(copy, { recursive: true });
      return ms;
    }
    await goingIn();
    return inTurns(samples, { bare: await bareEcho(lease), copyTo: goingIn, copyFrom: comingOut });
  }

  try {
    const [small, medium, large] = [
      await measure(300, POD_SAMPLES),
      await measure(3_000, 5),
      await measure(30_000, 3),
    ];
    for (const call of ['copyTo', 'copyFrom'] as const) {
      const target = call === 'copyTo' ? { atMost: 5 } : undefined;
      reportRatio(
        `${image.label}: ${call} of 300 files / bare exec`,
        [small[call], small.bare],
        'ms',
        target,
      );
      reportRatio(`${image.label}: ${call} of 30,000 files / 3,000`, [large[call], medium[call]], 'ms');
      reportRatio(`${image.label}: ${call} of 30,000 files / 300`, [large[call], small[call]], 'ms', {
        atMost: 100,
      });
    }
  } finally {
    fs.rmSync(scratch, { recursive: true });
  }
}
