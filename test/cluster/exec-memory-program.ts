// Streams 256 MiB into a pod and out again, in a process that has done nothing else, and prints what that cost.
import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReadStream, exec, writeFile } from '../../src/exec/index.js';
import { PoolClient } from '../../src/index.js';

const pool = new PoolClient({
  namespace: process.argv[2]!,
  selector: 'app=worker',
  acquireTimeoutMs: 120_000,
  reuseShells: process.argv[3] === 'true',
});
const [sent, received] = [createHash('sha1'), createHash('sha1')];

async function* source() {
  for (let count = 0; count < 4_096; count++) {
    const chunk = randomBytes(65_536);
    sent.update(chunk);
    yield chunk;
  }
}

await pool.use(async (lease) => {
  await exec(lease, ['true']);
  const before = process.memoryUsage.rss();
  let peak = before;
  // The kernel's own peak will not do, because a process inherits it from its parent.
  const sampler = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 5);
  await writeFile(lease, '/tmp/large', source());
  let bytes = 0;
  for await (const chunk of createReadStream(lease, '/tmp/large')) {
    // Without back-pressure, the file would pile up in memory during this pause.
    if (bytes === 0) await sleep(3_000);
    bytes += chunk.length;
    received.update(chunk);
  }
  clearInterval(sampler);
  const addedMiB = (peak - before) / 2 ** 20;
  console.log(JSON.stringify({ bytes, addedMiB, isSame: sent.digest('hex') === received.digest('hex') }));
});
await pool.close();
