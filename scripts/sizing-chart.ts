// Draws docs/images/sizing.svg from the library's own functions: npx tsx scripts/sizing-chart.ts
import { writeFileSync } from 'node:fs';
import { burstPoolSize, minimumPoolSize, missProbability, steadyPoolSize } from '../src/sizing/index.js';
import { lineChart } from './chart.js';

const load = { requestsPerSecond: 10, processingSeconds: 2, replenishSeconds: 7, burstBuffer: 20 };
const { requestsPerSecond, processingSeconds, replenishSeconds, burstBuffer } = load;
const sizes = Array.from({ length: 121 }, (_, replicas) => replicas);

function share(replicas: number, whenEmpty: 'wait' | 'fail'): number {
  return missProbability({ requestsPerSecond, replenishSeconds, replicas, whenEmpty });
}

function percent(value: number): string {
  return `${(value * 100).toLocaleString('en-US', { maximumSignificantDigits: 2 })}%`;
}

const formulas = {
  'R×P': minimumPoolSize(load),
  'R×P + R×T': steadyPoolSize(load),
  'R×P + R×T + burst': burstPoolSize(load),
};

const svg = lineChart({
  title: `R = ${requestsPerSecond} a second, P = ${processingSeconds} s, T = ${replenishSeconds} s, burst = ${burstBuffer}`,
  x: { label: 'Replicas' },
  y: { label: 'Callers who find the pool empty', format: percent },
  series: [
    { name: 'They wait (acquire)', points: sizes.map((size) => [size, share(size, 'wait')]) },
    {
      name: 'They fail (tryAcquire)',
      points: sizes.map((size) => [size, share(size, 'fail')]),
      dashed: true,
    },
  ],
  markers: Object.entries(formulas).map(([formula, size]) => ({
    x: size,
    label: `${formula} = ${size}: ${percent(share(size, 'wait'))} wait`,
  })),
});
writeFileSync(new URL('../docs/images/sizing.svg', import.meta.url), svg);
