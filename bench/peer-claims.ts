// Claims through this library and through agent-sandbox's controller, inside the pool and past it.
import { setTimeout as sleep } from 'node:timers/promises';
import { until, watchPods } from '../test/cluster/harness/api.js';
import { startPool } from '../test/cluster/harness/pools.js';
import { startController, startWarmPool } from './agent-sandbox.js';
import { connect } from './clients.js';
import { acquireWithOverflow, BURST, createDirectly, REST_MS, waitsOf } from './cold-start.js';
import { median, report, reportRatio } from './report.js';

const PODS = Number(process.env.BENCH_PODS ?? 200);
const SINGLE_CLAIMS = 25;
const WARM_UP = 5;

/** Times single claims on a full pool, then claims the whole pool at once and times its refill. */
async function insidePool(namespace: string, claim: () => Promise<unknown>) {
  const singleMs: number[] = [];
  for (let sample = -WARM_UP; sample < SINGLE_CLAIMS; sample++) {
    await sleep(200);
    const start = performance.now();
    await claim();
    if (sample >= 0) singleMs.push(performance.now() - start);
  }

  const pods = new Set<string>();
  let lastCreatedAt = 0;
  const watch = watchPods(namespace, (_, { metadata }) => {
    if (!pods.has(metadata.uid)) lastCreatedAt = performance.now();
    pods.add(metadata.uid);
  });
  try {
    await sleep(REST_MS);
    const [podsBefore, start] = [pods.size, performance.now()];
    const waits = await waitsOf({ callers: PODS }, claim);
    await until('the refill', () => pods.size >= podsBefore + PODS);
    return { singleMs: median(singleMs), waits, refillRate: (1000 * PODS) / (lastCreatedAt - start) };
  } finally {
    watch.stop();
  }
}

async function ourInside() {
  await using place = await startPool({ replicas: PODS, standIn: true });
  await using client = await connect(place);
  return await insidePool(place.namespace, () => client.pool.acquire());
}

async function theirInside() {
  await using pool = await startWarmPool({ replicas: PODS, standIn: true });
  return await insidePool(pool.namespace, pool.claim);
}

async function theirBurst() {
  await using pool = await startWarmPool({ ...BURST, standIn: true });
  await sleep(REST_MS);
  return await waitsOf(BURST, pool.claim);
}

async function theirFigures() {
  const stopController = await startController();
  try {
    return { past: await theirBurst(), inside: await theirInside() };
  } finally {
    await stopController();
  }
}

export async function claims(): Promise<void> {
  // Their controller watches every pod in the cluster, so it starts only after our turn.
  const direct = await createDirectly({ ...BURST, callers: BURST.callers - BURST.replicas });
  const ours = { past: (await acquireWithOverflow(BURST)).waits, inside: await ourInside() };
  const theirs = await theirFigures();

  const both = (read: (figures: typeof ours) => number): [number, number] => [read(ours), read(theirs)];
  console.log('\nInside the pool, kube-idle-pool / agent-sandbox');
  reportRatio(
    'One claim, median',
    both(({ inside }) => inside.singleMs),
    'ms',
  );
  reportRatio(
    `${PODS} at once, median`,
    both(({ inside }) => median(inside.waits)),
    's',
  );
  reportRatio(
    `${PODS} at once, last`,
    both(({ inside }) => Math.max(...inside.waits)),
    's',
  );
  reportRatio(
    'Refill',
    both(({ inside }) => inside.refillRate),
    'pods/s',
  );
  console.log('\n100 at once on 10 pods with a 7 s boot, kube-idle-pool with overflow / agent-sandbox');
  reportRatio(
    'Median',
    both(({ past }) => median(past)),
    's',
  );
  reportRatio(
    'Last',
    both(({ past }) => Math.max(...past)),
    's',
    { atMost: 1 },
  );
  report('Creating 90 pods directly, last, s', Math.max(...direct));
}
