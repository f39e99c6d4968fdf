// How long a claim takes. The contenders take turns in a random order, each on a full pool at rest.
import type { Pod, PoolClient } from 'kube-idle-pool';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { barChart } from '../scripts/chart.js';
import { api, podsPath } from '../test/cluster/harness/api.js';
import { startPool } from '../test/cluster/harness/pools.js';
import { barePatcher, connect, settled, stockClaimer } from './clients.js';
import { median, percentile, report, round } from './report.js';

const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 200);
const WARM_UP = 10;
/** Lets the controllers finish with the last claim, and earn back their request allowance. */
const REST_MS = 120;
const SPEED_UPS = { 10: 4, 100: 6, 1000: 20 };
const NAMES = {
  floor: 'Bare PATCH',
  stock: 'List, shuffle, patch',
  acquire: 'acquire()',
  standby: 'acquire() with standby',
};

type Contender = keyof typeof NAMES;
const contenders = Object.keys(NAMES) as Contender[];

/** Each makes one claim, and returns the way to delete the pod. */
type Claims<Name extends string> = Record<Name, (idle: Pod) => Promise<() => Promise<unknown>>>;

async function interleave<Name extends string>(pool: PoolClient, replicas: number, claims: Claims<Name>) {
  const names = Object.keys(claims) as Name[];
  const times = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (let sample = -WARM_UP; sample < SAMPLES; sample++) {
    const order = names.map((name) => ({ name, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
    for (const { name } of order) {
      await sleep(REST_MS / 4);
      const idle = (await settled(pool, replicas)).filter((pod) => pod.metadata.labels!.status === 'ready');
      const pod = idle[Math.floor(Math.random() * idle.length)]!;
      await sleep(REST_MS);
      const start = performance.now();
      const cleanUp = await claims[name](pod);
      if (sample >= 0) times[name].push(performance.now() - start);
      await cleanUp();
    }
  }
  return times;
}

async function measure(replicas: number): Promise<Record<Contender, number[]>> {
  await using place = await startPool({ replicas, standIn: true });
  const [patch, stock] = [await barePatcher(), stockClaimer(place.namespace)];
  const deleting = (name: string) => () => api('DELETE', `${podsPath(place.namespace)}/${name}`);
  await using plain = await connect(place);
  const times = await interleave(plain.pool, replicas, {
    floor: async (pod) => deleting(await patch(pod)),
    stock: async () => deleting(await stock()),
    acquire: async () => (await plain.pool.acquire()).discard,
  });
  // Afterwards, because a second watch in this process would slow the others.
  await using ahead = await connect(place, { standby: 1 });
  const standby = async () => (await ahead.pool.acquire()).discard;
  return { ...times, ...(await interleave(ahead.pool, replicas, { standby })) };
}

export async function latency({ chart }: { chart: boolean }): Promise<void> {
  const results: Record<Contender, number[]>[] = [];
  for (const [size, speedUp] of Object.entries(SPEED_UPS)) {
    const times = await measure(Number(size));
    results.push(times);
    const row = (values: number[]) =>
      Object.fromEntries([50, 90, 99].map((p) => [`p${p} ms`, round(percentile(values, p / 100))]));
    console.table(
      Object.fromEntries(contenders.map((name) => [`${size} pods: ${NAMES[name]}`, row(times[name])])),
    );

    const ratio = (a: Contender, b: Contender, share: number) =>
      percentile(times[a], share) / percentile(times[b], share);
    report(`${size} pods: acquire() / floor, p50`, ratio('acquire', 'floor', 0.5), { atMost: 1.15 });
    report(`${size} pods: acquire() / floor, p90`, ratio('acquire', 'floor', 0.9), { atMost: 1.3 });
    report(`${size} pods: list, shuffle, patch / acquire(), p50`, ratio('stock', 'acquire', 0.5), {
      atLeast: speedUp,
    });
    report(`${size} pods: list, shuffle, patch / floor, p50`, ratio('stock', 'floor', 0.5));
    report(`${size} pods: standby / floor, p50`, ratio('standby', 'floor', 0.5), { atMost: 0.05 });
  }
  if (!chart) return;
  const svg = barChart({
    title: 'Time to claim a pod',
    y: { label: 'Median, ms (log scale)', log: true, format: (value) => String(round(value)) },
    categories: Object.keys(SPEED_UPS).map((size) => `${Number(size).toLocaleString('en-US')} pods`),
    series: contenders.map((name) => ({
      name: NAMES[name],
      values: results.map((each) => median(each[name])),
    })),
  });
  writeFileSync(new URL('../docs/images/latency.svg', import.meta.url), svg);
}
