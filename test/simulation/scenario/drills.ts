// How long a caller may wait can be judged only when nothing else could delay it. So a run with overflow ends with a
// drill: one new client with no rival, fault or `validate`, on a new Deployment, meets one kind of trouble.
import { isIdle, isOverflowPod, isWarm, poolOf } from '../checks/evidence.js';
import { LABELS, type Rule, type Stage } from '../stage.js';
import type { Client } from './client.js';
import type { Fleet } from './fleet.js';
import type { Pools } from './pools.js';

/** Covers the requests around a boot, each of which takes up to 60 ms. */
const SLACK_MS = 1000;
/** A pod that is merely unready may be counted on for this many boots and this long. */
const OVERDUE = { boots: 3, graceMs: 5000 };
const SCHEDULING_MS = 300;
/** This many callers more than the pool has pods. The pool alone would take three boots or more to serve them. */
const EXCESS = 6;
const TIMEOUT_MS = 60_000;

interface Ground {
  readonly stage: Stage;
  readonly fleet: Fleet;
  readonly pools: Pools;
}

async function startClient({ stage, fleet }: Ground) {
  const client = fleet.startForDrill();
  await stage.scheduler.sleep(SLACK_MS + stage.random.duration(5000));
  return client;
}

/** Resolves once all the callers have had a pod, which each has to get within `limitMs`. */
async function expectServed(client: Client, callers: number, limitMs: number, rule: Rule) {
  const { stage, ledger, process } = client;
  const since = stage.now;
  let unserved = callers;
  for (let call = 0; call < callers; call++) {
    client.run(async () => {
      client.waiting++;
      const lease = await client.pools[0]!.acquire({ timeoutMs: TIMEOUT_MS });
      client.waiting--;
      unserved--;
      ledger.leases.handedOut(client, { lease, key: undefined, outlivesClient: false })('discard');
      await lease.discard();
    });
  }
  while (unserved > 0 && stage.now < since + limitMs) await stage.scheduler.sleep(100);
  if (unserved === 0) return;
  stage.violate(rule, `${unserved} of ${process.name}'s ${callers} callers have no pod after ${limitMs} ms.`);
}

export const drills: Record<string, (ground: Ground) => Promise<void>> = {
  /** The client may have measured a boot, or not, or may start only after the node has died. */
  async "drill: the idle pods' node dies"(ground) {
    const { fake, random, scheduler } = ground.stage;
    const startupMs = random.pick([500, 2000, 7000]);
    ground.pools.redeploy({ replicas: random.between(1, 3), startupMs, schedulingMs: 0 });
    const witness = random.chance(0.7) ? await startClient(ground) : undefined;
    if (witness && random.chance(0.5)) {
      await expectServed(witness, 1, SLACK_MS, 'refills');
      await scheduler.sleep(startupMs + SLACK_MS);
    }

    const idle = fake.pods().filter((pod) => isIdle(pod) && poolOf(pod) === LABELS.app);
    for (const { metadata } of idle) fake.loseNode(metadata.name);
    await scheduler.sleep(random.duration(10_000));
    const limitMs = (OVERDUE.boots + 1) * startupMs + OVERDUE.graceMs + SLACK_MS;
    await expectServed(
      witness ?? (await startClient(ground)),
      random.between(1, 3),
      limitMs,
      'outlives a node',
    );
  },

  /** The second burst comes after the client has seen pods wait for a node. */
  async 'drill: pods wait to be scheduled'(ground) {
    const { random, scheduler } = ground.stage;
    const [replicas, startupMs] = [random.between(1, 2), random.pick([500, 2000, 7000])];
    ground.pools.redeploy({ replicas, startupMs, schedulingMs: SCHEDULING_MS });
    const client = await startClient(ground);
    const burst = (callers: number) =>
      expectServed(client, callers, SCHEDULING_MS + startupMs + SLACK_MS, 'one boot');
    const gapMs = random.between(100, 4000);
    await Promise.all([burst(replicas + EXCESS), scheduler.sleep(gapMs).then(() => burst(EXCESS))]);
  },

  /** The eviction may cost the first burst a boot, but the other pods then show that overflow works. */
  async 'drill: an overflow pod is evicted'(ground) {
    const { stage, pools } = ground;
    const { fake, random, scheduler } = stage;
    const [replicas, startupMs] = [random.between(1, 2), random.pick([600, 1000])];
    pools.redeploy({ replicas, startupMs, schedulingMs: 0 });
    const client = await startClient(ground);
    stage.later(random.between(250, 400), () => {
      const booting = fake
        .pods()
        .filter((pod) => isOverflowPod(pod) && !isWarm(pod) && !pod.metadata.deletionTimestamp);
      const name = random.pick(booting)?.metadata.name;
      if (!name) return;
      stage.count('booting overflow pod evicted', name);
      pools.deleted.add(name);
      fake.evict(name);
    });
    await expectServed(client, replicas + EXCESS, TIMEOUT_MS, 'refills');
    await scheduler.sleep(random.duration(2000));
    await expectServed(client, replicas + EXCESS, startupMs + SLACK_MS, 'shrugs off an eviction');
  },
};
