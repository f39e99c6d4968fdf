// How long a claim takes. The contenders take turns in a random order, each on a full pool at rest.
import type { Pod, PoolClient } from 'kube-idle-pool';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { barChart } from '../scripts/chart.js';
import { importRelease } from '../test/compat/release.js';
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

/** Each makes one claim on its pool, and returns the way to delete the pod. */
type Claims<Name extends string> = Record<
  Name,
  [pool: PoolClient, claim: (idle: Pod) => Promise<() => Promise<unknown>>]
>;

const acquiring = ({ pool }: { pool: PoolClient }): Claims<string>[string] => [
  pool,
  async () => (await pool.acquire()).discard,
];
const deleting = (namespace: string, name: string) => () => api('DELETE', `${podsPath(namespace)}/${name}`);

async function interleave<Name extends string>(replicas: number, claims: Claims<Name>) {
  const names = Object.keys(claims) as Name[];
  const times = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<Name, number[]>;
  for (let sample = -WARM_UP; sample < SAMPLES; sample++) {
    const order = names.map((name) => ({ name, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
    for (const { name } of order) {
      const [pool, claim] = claims[name];
      await sleep(REST_MS / 4);
      const idle = (await settled(pool, replicas)).filter((pod) => pod.metadata.labels!.status === 'ready');
      const pod = idle[Math.floor(Math.random() * idle.length)]!;
      await sleep(REST_MS);
      const start = performance.now();
      const cleanUp = await claim(pod);
      if (sample >= 0) times[name].push(performance.now() - start);
      await cleanUp();
    }
  }
  return times;
}

async function measure(replicas: number): Promise<Record<Contender, number[]>> {
  await using place = await startPool({ replicas, standIn: true });
  const [patch, stock] = [await barePatcher(), stockClaimer(place.namespace)];
  await using plain = await connect(place);
  const times = await interleave(replicas, {
    floor: [plain.pool, async (pod) => deleting(place.namespace, await patch(pod))],
    stock: [plain.pool, async () => deleting(place.namespace, await stock())],
    acquire: acquiring(plain),
  });
  // Afterwards, because a second watch in this process would slow the others.
  await using ahead = await connect(place, { standby: 1 });
  return { ...times, ...(await interleave(replicas, { standby: acquiring(ahead) })) };
}

/** Today's client beside each release's. Each has a pool of its own, so that it sees only its own claims. */
export async function releases(): Promise<void> {
  const [replicas, patch, strategic] = [10, await barePatcher(), await barePatcher('strategic-merge')];
  await using first = await startPool({ replicas, standIn: true });
  await using second = await startPool({ replicas, standIn: true });
  await using third = await startPool({ replicas, standIn: true });
  await using today = await connect(first);
  await using oldest = await connect(second, {}, await importRelease('0.1.0'));
  await using later = await connect(third, {}, await importRelease('0.2.0'));
  const times = await interleave(replicas, {
    floor: [today.pool, async (pod) => deleting(first.namespace, await patch(pod))],
    strategic: [today.pool, async (pod) => deleting(first.namespace, await strategic(pod))],
    today: acquiring(today),
    '0.1.0': acquiring(oldest),
    '0.2.0': acquiring(later),
  });
  for (const [name, values] of Object.entries(times)) {
    report(`${name}: p50, ms`, median(values));
    if (name !== 'floor') report(`${name} / floor, p50`, median(values) / median(times.floor));
  }
  report('acquire() / that of 0.1.0, p50', median(times.today) / median(times['0.1.0']), { atMost: 1 });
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
