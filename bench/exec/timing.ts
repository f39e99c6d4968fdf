// Times contenders against each other in one run, so that a ratio holds on any machine.
import { inspect, isDeepStrictEqual } from 'node:util';
import { median } from '../report.js';

export const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 200);
/** For a measurement in which each sample uses up a pod. */
export const POD_SAMPLES = Math.ceil(SAMPLES / 10);
/** Samples that each contender takes first, and that do not count. */
export const WARM_UP = 2;

/** Takes one sample and returns its time in ms. What it does before and after the timed call is not counted. */
export type Contender = () => Promise<number>;

/** Times `call`, and throws unless it gives `expected`. */
export async function timed(call: () => Promise<string | Buffer | void>, expected?: string | Buffer) {
  const start = performance.now();
  const result = await call();
  const ms = performance.now() - start;
  if (!isDeepStrictEqual(result, expected))
    throw new Error(`A call gave the wrong result: ${inspect(result, { maxStringLength: 100 })}.`);
  return ms;
}

/** Each contender's median. The order of each round is random, because a call pays for what the last one left to do. */
export async function inTurns<Name extends string>(samples: number, contenders: Record<Name, Contender>) {
  const entries = (Object.keys(contenders) as Name[]).map((name) => ({ name, times: [] as number[] }));
  for (let sample = -WARM_UP; sample < samples; sample++) {
    const order = entries.map((entry) => ({ ...entry, lot: Math.random() })).sort((a, b) => a.lot - b.lot);
    for (const { name, times } of order) {
      const ms = await contenders[name]();
      if (sample >= 0) times.push(ms);
    }
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, median(times)])) as Record<Name, number>;
}

/** Each contender's median, when it takes all of its samples with no pause between them. */
export async function backToBack<Name extends string>(samples: number, contenders: Record<Name, Contender>) {
  const medians = {} as Record<Name, number>;
  for (const name of Object.keys(contenders) as Name[]) {
    medians[name] = (await inTurns(samples, { alone: contenders[name] })).alone;
  }
  return medians;
}
