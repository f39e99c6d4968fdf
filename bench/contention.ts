// What eight clients cost each other. They share this process, each with its own connections and watch.
import type { PoolClient } from 'kube-idle-pool';
import { setTimeout as sleep } from 'node:timers/promises';
import { isReady, watchPods } from '../test/cluster/harness/api.js';
import { startPool, type PoolSpec } from '../test/cluster/harness/pools.js';
import { connect } from './clients.js';
import { median, report, sum } from './report.js';

const CLIENTS = 8;

async function contend(spec: PoolSpec, load: (pools: PoolClient[], namespace: string) => Promise<unknown>) {
  await using place = await startPool({ ...spec, standIn: true });
  const clients = await Promise.all(
    Array.from({ length: CLIENTS }, () => connect(place, { acquireTimeoutMs: Infinity })),
  );
  await load(
    clients.map(({ pool }) => pool),
    place.namespace,
  );
  const shares = clients.map(({ pool }) => pool.stats().acquired);
  const patchesEach = sum(clients.map(({ counts }) => counts.patches)) / sum(shares);
  await Promise.all(clients.map((client) => client[Symbol.asyncDispose]()));
  return { shares, patchesEach };
}

async function steady(): Promise<void> {
  const { patchesEach } = await contend({ replicas: 60, bootSeconds: 1 }, async (pools) => {
    const uses = [];
    for (let due = performance.now(); uses.length < 600; due -= (1000 * Math.log(1 - Math.random())) / 15) {
      await sleep(Math.max(0, due - performance.now()));
      uses.push(pools[Math.floor(Math.random() * CLIENTS)]!.use(() => {}));
    }
    await Promise.all(uses);
  });
  report('Patches for each acquire, 15 claims/s on 60 pods', patchesEach, { atMost: 1.05 });
}

async function burst(): Promise<void> {
  const { patchesEach } = await contend({ replicas: 200, bootSeconds: 1 }, (pools) =>
    Promise.all(pools.flatMap((pool) => Array.from({ length: 20 }, () => pool.acquire()))),
  );
  report('Patches for each acquire, 8 × 20 at once on 200 pods', patchesEach, { atMost: 1.6 });
}

async function starved(): Promise<void> {
  const idleMs: number[] = [];
  const { shares, patchesEach } = await contend(
    { replicas: 4, bootSeconds: 0.5 },
    async (pools, namespace) => {
      const readyAt = new Map<string, number>();
      const watch = watchPods(namespace, (_, pod) => {
        const { uid, labels } = pod.metadata;
        if (labels.status === 'ready' && isReady(pod) && !readyAt.has(uid))
          readyAt.set(uid, performance.now());
        if (labels.status !== 'busy' || !readyAt.has(uid)) return;
        idleMs.push(performance.now() - readyAt.get(uid)!);
        readyAt.delete(uid);
      });
      const over = new AbortController();
      let served = 0;
      const caller = async (pool: PoolClient) => {
        while (served++ < 400) await pool.use(() => {}, { signal: over.signal });
        over.abort();
      };
      await Promise.allSettled(pools.flatMap((pool) => [caller(pool), caller(pool)]));
      watch.stop();
    },
  );
  report('Patches for each acquire, all waiting on an empty pool of 4', patchesEach, { atMost: 2 });
  report(`Best-served client / worst (${shares.join(', ')})`, Math.max(...shares) / Math.min(...shares), {
    atMost: 2,
  });
  report('From Ready to claimed, p50 ms', median(idleMs), { atMost: 150 });
}

export async function contention(): Promise<void> {
  await steady();
  await burst();
  await starved();
}
