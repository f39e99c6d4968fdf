// Does one large piece of work in a process that has done nothing else, and prints what memory that took.
import { setTimeout as sleep } from 'node:timers/promises';
import { copyFrom, copyTo, exec, spawn } from '../../src/exec/index.js';
import { PoolClient, type Lease } from '../../src/index.js';

const [namespace = '', name = '', from = '', to = ''] = process.argv.slice(2);
const pool = new PoolClient({ namespace, selector: 'app=worker', acquireTimeoutMs: 120_000 });

const works: Record<string, (lease: Lease) => Promise<object>> = {
  async spawn(lease) {
    const child = spawn(lease, ['head', '-c', String(2 ** 30), '/dev/zero']);
    let bytes = 0;
    for await (const chunk of child.stdout) {
      // Without back-pressure, the output would pile up in memory during these pauses.
      if (bytes === 0) await sleep(5_000);
      else if (bytes >> 22 !== (bytes + chunk.length) >> 22) await sleep(50);
      bytes += chunk.length;
    }
    return { bytes, exitCode: await child.exited };
  },
  async copy(lease) {
    await copyTo(lease, from, '/workspace');
    return copyFrom(lease, '/workspace', to);
  },
};

await pool.use(async (lease) => {
  await exec(lease, ['true']);
  const before = process.memoryUsage.rss();
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 5);
  const result = await works[name]!(lease);
  clearInterval(sampler);
  console.log(JSON.stringify({ ...result, addedMiB: (peak - before) / 2 ** 20 }));
});
await pool.close();
