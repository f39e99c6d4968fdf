// Replays seeded bursts of several shapes against the default autoscaler, on the fake and in virtual time, and prints
// the table in docs/reference/figures.md: npx tsx bench/burst-shapes.ts. The figures do not depend on the machine.
import { replicasForArrivals } from '../src/sizing/index.js';
import { replayAutoscaled } from '../test/autoscaler/replay.js';
import { burstyArrivals, type BurstShape } from '../test/sizing/bursts.js';

const SEED = 11;
const SETUPS = [
  { bootSeconds: 7 },
  { bootSeconds: 60 },
  { bootSeconds: 7, clients: 4, pool: { overflow: { deployment: 'worker' } } },
];

function batch(size: number, everySeconds: number, lastsSeconds: number, background: number) {
  return { size: [size, size] as [number, number], everySeconds, lastsSeconds, background, periodic: true };
}

const SHAPES: Record<string, Omit<BurstShape, 'minutes'>> = {
  '2 to 6 at once, about every 3 s': { size: [2, 6], everySeconds: 3, lastsSeconds: 0.1, background: 0.1 },
  '2 to 300 in 3 s, about every 45 s': { size: [2, 300], everySeconds: 45, lastsSeconds: 3, background: 0.2 },
  '40 to 160 in 30 s, about every 2 minutes': {
    size: [40, 160],
    everySeconds: 120,
    lastsSeconds: 30,
    background: 0.1,
  },
  '40 at once, every minute': batch(40, 60, 0.1, 0.5),
  '600 in 3 minutes, every 10': batch(600, 600, 180, 0.2),
  '150 in 2 s, every 10 minutes': batch(150, 600, 2, 0.3),
  '150 in 2 s, every 20 minutes': batch(150, 1200, 2, 0.3),
};

console.log('Bursts | T = 7 s | T = 60 s | T = 7 s, four clients, overflow');
for (const [name, shape] of Object.entries(SHAPES)) {
  const arrivals = burstyArrivals({ ...shape, minutes: 60 }, SEED);
  const cells: string[] = [];
  for (const setup of SETUPS) {
    const goal = { replenishSeconds: setup.bootSeconds, missProbability: 0.01 };
    const fixed = replicasForArrivals({ timestamps: arrivals, ...goal });
    const { waitedShare, meanReplicas, warnings, lost } = await replayAutoscaled({ arrivals, ...setup });
    const notes = `${warnings.length > 0 ? ', warned' : ''}${lost > 0 ? `, ${lost} lost` : ''}`;
    cells.push(`${(100 * waitedShare).toFixed(1)}%, ${(meanReplicas / fixed).toFixed(2)}×${notes}`);
  }
  console.log([name, ...cells].join(' | '));
}
