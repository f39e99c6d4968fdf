// Draws docs/images/autoscaling.svg, and prints its figures for docs/reference/figures.md:
// npx tsx scripts/autoscaling-chart.ts
import { writeFileSync } from 'node:fs';
import { demandPolicy, saturationPolicy } from '../src/index.js';
import { replicasFor } from '../src/sizing/index.js';
import {
  RATES,
  REPLENISH_SECONDS,
  runSteppedLoad,
  STEP_SECONDS,
  summarise,
  type Run,
} from '../test/autoscaler/stepped-load.js';
import { lineChart, type LineChart } from './chart.js';

const SEEDS = 10;
const policies = { demandPolicy: demandPolicy(), saturationPolicy: saturationPolicy() };
const ideal = RATES.map((requestsPerSecond) =>
  replicasFor({ requestsPerSecond, replenishSeconds: REPLENISH_SECONDS, missProbability: 0.01 }),
);
const percent = (share: number): string => `${(share * 100).toFixed(2)}%`;

function print(name: string, clients: number, runs: Run[]): void {
  const total = (read: (run: Run) => number): number => runs.reduce((sum, run) => sum + read(run), 0);
  const steps = summarise(runs).map(
    ({ waitedShare, meanReplicas }, step) =>
      `${percent(waitedShare)}, ${meanReplicas.toFixed(1)} (${(meanReplicas / ideal[step]!).toFixed(2)}×)`,
  );
  const overall = percent(total((run) => run.waited) / total((run) => run.callers));
  const longest = `${(Math.max(...runs.map((run) => run.longestWaitMs)) / 1000).toFixed(1)} s`;
  console.log([name, clients, ...steps, overall, longest, total((run) => run.troubles.length)].join(' | '));
}

console.log(
  `policy | clients | ${RATES.map((rate) => `${rate}/s`).join(' | ')} | waited | longest | troubles`,
);
const series: LineChart['series'] = [];
for (const [name, policy] of Object.entries(policies)) {
  for (const clients of name === 'demandPolicy' ? [1, 3] : [1]) {
    const runs: Run[] = [];
    for (let seed = 1; seed <= SEEDS; seed++) runs.push(await runSteppedLoad(seed, clients, policy));
    print(name, clients, runs);
    if (clients > 1) continue;
    const points = runs[0]!.replicas
      .map((replicas, second) => [second / 60, replicas] as const)
      .filter(([, replicas], i, all) => replicas !== all[i - 1]?.[1] || i === all.length - 1);
    series.push({ name, points, step: true });
  }
}

const svg = lineChart({
  title: `${RATES.join(', then ')} requests a second, T = ${REPLENISH_SECONDS} s`,
  x: { label: 'Minutes' },
  y: { label: 'Replicas' },
  series: [
    ...series,
    {
      name: 'replicasFor at 1%',
      points: [...ideal, ideal.at(-1)!].map((replicas, step) => [(step * STEP_SECONDS) / 60, replicas]),
      step: true,
      dashed: true,
    },
  ],
});
writeFileSync(new URL('../docs/images/autoscaling.svg', import.meta.url), svg);
