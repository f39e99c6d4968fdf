// What the client costs in memory, and to import.
import { PoolClient, type PodOps } from 'kube-idle-pool';
import { InMemoryPodOps } from 'kube-idle-pool/testing';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import { listPods } from '../test/cluster/harness/api.js';
import { startPool } from '../test/cluster/harness/pools.js';
import { fakePool } from './cpu.js';
import { median, report } from './report.js';

async function heapBytes(): Promise<number> {
  for (let i = 0; i < 3; i++) await turn().then(() => gc!());
  return process.memoryUsage().heapUsed;
}

/** Indexes 10,000 copies of a pod that the real kubelet runs, each parsed from JSON of its own. */
async function heapForEachPod(): Promise<void> {
  await using place = await startPool({ replicas: 1 });
  const { namespace, selector } = place;
  const [real] = await listPods(namespace);
  const text = JSON.stringify(real);
  const copy = (_: unknown, i: number) =>
    JSON.parse(
      text.replaceAll(real.metadata.uid, randomUUID()).replaceAll(real.metadata.name, `worker-${i}`),
    );

  using fake = new InMemoryPodOps();
  const list: PodOps['list'] = async (query) => {
    const { resourceVersion } = await InMemoryPodOps.prototype.list.call(fake, query);
    return { pods: Array.from({ length: 10_000 }, copy), resourceVersion };
  };
  await using pool = new PoolClient({ namespace, selector, podOps: Object.assign(fake, { list }) });
  const before = await heapBytes();
  await pool.ready();
  const kilobytes = ((await heapBytes()) - before) / pool.stats().ready / 1000;
  report(`Heap for each indexed pod (${text.length} bytes of JSON), kB`, kilobytes, { atMost: 6 });
}

async function heapGrowth(): Promise<void> {
  await using fake = await fakePool(100);
  const cycle = async (times: number) => {
    for (let i = 0; i < times; i++) await fake.pool.use(() => turn());
    return heapBytes();
  };
  // The first cycles compile code, and fill the bounded histories of the client and the fake.
  const before = await cycle(10_000);
  report('Heap growth over 100,000 cycles, MB', ((await cycle(100_000)) - before) / 1e6, { atMost: 1 });
}

function importMs(name: string): number {
  const program = `const start = performance.now(); await import('${name}'); console.log(performance.now() - start);`;
  return Number(execFileSync(process.execPath, ['--input-type=module', '--eval', program]));
}

function importTime(): void {
  const runs = Array.from({ length: 11 }, () => ['kube-idle-pool', '@kubernetes/client-node'].map(importMs));
  const [ours, theirs] = [0, 1].map((i) => median(runs.map((run) => run[i]!))) as [number, number];
  report(`Import, this package / client-node (${ours.toFixed(0)} / ${theirs.toFixed(0)} ms)`, ours / theirs, {
    atMost: 0.15,
  });
}

export async function footprint(): Promise<void> {
  await heapForEachPod();
  await heapGrowth();
  importTime();
}
