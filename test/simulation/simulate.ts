// One run: a pool, a few clients, a period of jobs and mishaps, and then a calm period in which everything has to
// settle. A run with overflow then has a drill. The seed decides all of it.
import type { Pod } from '../../src/model/pod.js';
import { claimOn, hasReplicaSet, isIdle, isWarm, poolOf } from './checks/evidence.js';
import { Ledger } from './checks/ledger.js';
import { keyOf, wasUsed } from './checks/tenures.js';
import { expectService, startJob } from './scenario/callers.js';
import { drills } from './scenario/drills.js';
import { pickFeatures } from './scenario/features.js';
import { Fleet } from './scenario/fleet.js';
import { libraryOf } from './scenario/libraries.js';
import { mishaps } from './scenario/mishaps.js';
import { Pools } from './scenario/pools.js';
import { CHAOS_MS, LEASE_TTLS_MS, NAMESPACE, OWNERS, Stage, type Rule, type RunOptions } from './stage.js';

const POLL_MS = 2000;

/** Jobs come in bursts and mishaps come close to them, because that is where the races are. */
function scheduleChaos(stage: Stage, fleet: Fleet, pools: Pools) {
  const { random } = stage;
  const bursts = Array.from({ length: random.between(2, 5) }, () => random.between(0, CHAOS_MS - 2000));
  for (let jobs = random.between(6, 14); jobs > 0; jobs--) {
    stage.later(random.pick(bursts) + random.duration(2000), () => {
      const client = random.pick(fleet.serving());
      if (client) startJob(client, fleet.keys);
    });
  }

  // A run that has only a few kinds of mishap gets deeper into each than one that has them all.
  const kinds = Array.from({ length: random.between(2, 5) }, () => random.pick(Object.keys(mishaps)));
  if (random.chance(0.5)) kinds.push('lossy network', 'lossy network');
  if (fleet.features.autoscaler && random.chance(0.3)) kinds.push('scaling throttled');
  if (fleet.features.standbyShare > 0 && random.chance(0.3)) kinds.push('partition');
  if (fleet.features.overflow && random.chance(0.2)) kinds.push('paused rollout');
  for (let count = random.between(3, 9); count > 0; count--) {
    const nearBurst = Math.max(0, random.pick(bursts) + random.pick([-1, 1]) * random.duration(2000));
    stage.later(random.chance(0.6) ? nearBurst : random.between(0, CHAOS_MS), () => {
      const [kind, client] = [random.pick(kinds), random.pick(fleet.serving())];
      const durationMs = random.chance(0.6) ? random.between(2000, 14_000) : random.duration(2000);
      if (!client) return;
      stage.count(kind, `(${client.process.name}, ${durationMs} ms)`);
      mishaps[kind]!({ stage, fleet, pools, client, durationMs });
    });
  }
}

/** Waits until there is nothing to complain of. */
async function expectWithin(stage: Stage, limitMs: number, rule: Rule, complaint: () => string | undefined) {
  const deadline = stage.now + limitMs;
  while (complaint() && stage.now < deadline) await stage.scheduler.sleep(POLL_MS);
  if (complaint()) stage.violate(rule, `After ${limitMs} ms of calm, ${complaint()}.`);
}

/** With no caller left, a claimed pod must have an owner or be one of a running client's standby pods. */
function leftovers({ tenures }: Ledger, fleet: Fleet) {
  const room = new Map<unknown, number>(
    fleet.serving().map((client) => [client, client.standby * client.pools.length]),
  );
  const keys = new Set<string>();
  for (const tenure of tenures.live.values()) {
    const { actor, claim, stint, patched } = tenure;
    if (keys.has(keyOf(tenure))) return `${patched.metadata.name} still shares its key with another pod`;
    keys.add(keyOf(tenure));
    if (claim.owner && fleet.serving().length > 0) continue;
    const places = room.get(actor) ?? 0;
    if (places === 0 || wasUsed(stint)) return `${patched.metadata.name} is still claimed`;
    room.set(actor, places - 1);
  }
  return undefined;
}

function wrongSize({ fake }: Stage, pools: Pools) {
  for (const { name, replicas } of pools.all) {
    const warm = fake.pods().filter((pod) => poolOf(pod) === name && isIdle(pod) && isWarm(pod)).length;
    if (warm !== replicas) return `pool ${name} has ${warm} warm pods for ${replicas} replicas`;
  }
  return undefined;
}

/** Shows the ledger every change of a pod, with no delay. */
async function follow({ fake }: Stage, ledger: Ledger) {
  const query = { namespace: NAMESPACE, labelSelector: '' };
  const { resourceVersion } = await fake.list(query);
  for await (const event of fake.watch(query, resourceVersion, new AbortController().signal)) {
    if (event.type !== 'BOOKMARK') ledger.changed(event.pod, event.type === 'ADDED');
  }
}

async function play(stage: Stage) {
  const { fake, random, scheduler } = stage;
  const features = pickFeatures(random);
  stage.log(JSON.stringify(features));
  const pools = new Pools(stage, features);
  const ledger = new Ledger(stage, pools);
  void follow(stage, ledger);
  const fleet = new Fleet(stage, ledger, features);
  scheduleChaos(stage, fleet, pools);
  await scheduler.sleep(CHAOS_MS + 1);

  const idle = (limitMs: number) =>
    expectWithin(stage, limitMs, 'well-behaved', () => (fleet.isIdle ? undefined : 'a call has not settled'));
  const calmAt = () => Math.max(fleet.troubledUntil, pools.troubledUntil) + 1;
  while (stage.now < calmAt()) await scheduler.sleep(calmAt() - stage.now);
  await idle(90_000);
  if (ledger.refills.mayBeStalled) pools.redeploy();
  // An autoscaler may have left the pool at zero, and only its own callers wake it.
  const waking = fleet.serving().filter(({ autoscaler }) => autoscaler);
  if (waking.length === 0 && pools.main.replicas === 0) pools.main.scale(1);
  expectService(random.pick(waking.length > 0 ? waking : fleet.serving()));
  await idle(130_000);
  const ttlsMs = Array.from(ledger.tenures.live.values(), ({ claim }) => claim.ttlMs ?? 0);
  // A ReplicaSet never lets go of a failed pod, so its delete may wait for as long as docs/internals/claims.md says.
  const isDeferred = (pod: Pod) => pod.status?.phase === 'Failed' && claimOn(pod) && hasReplicaSet(pod);
  const deferralMs = fake.pods().some(isDeferred) ? 75_000 : 0;
  await expectWithin(stage, deferralMs + 2 * Math.max(...LEASE_TTLS_MS, ...ttlsMs), 'no leak', () =>
    leftovers(ledger, fleet),
  );

  stage.log('all clients close, and all owners go');
  for (const client of fleet.clients) if (client.isRunning) client.close(0);
  await idle(10_000);
  OWNERS.forEach((uid) => fake.deleteOwner(uid));
  await expectWithin(stage, 20_000, 'no leak', () => leftovers(ledger, fleet) ?? wrongSize(stage, pools));

  if (features.overflow && libraryOf(stage.options.release).hasOverflow) {
    const [name, drill] = random.pick(Object.entries(drills));
    stage.count(name);
    await drill({ stage, fleet, pools });
    for (const client of fleet.serving()) client.close(0);
    await idle(10_000);
    await expectWithin(stage, 20_000, 'no leak', () => leftovers(ledger, fleet));
  }
  for (const { process, machine } of fleet.clients) {
    if (!process.crashed && (scheduler.keepsAlive(process) || machine.connection.openWatches > 0)) {
      stage.violate('well-behaved', `${process.name} has closed, but has left a timer or a watch.`);
    }
  }
}

export async function simulate(seed: number, options: RunOptions = {}) {
  const stage = new Stage(seed, options);
  const onRejection = (error: unknown) =>
    stage.violate('well-behaved', `Unhandled rejection: ${(error as Error)?.stack ?? error}`);
  let isOver = false;
  stage.later(0, () => void play(stage).then(() => (isOver = true)));
  process.on('unhandledRejection', onRejection);
  try {
    await stage.scheduler.run(stage.random, () => isOver || stage.violation !== undefined);
  } finally {
    process.off('unhandledRejection', onRejection);
  }
  return { violation: stage.violation, counts: stage.counts };
}
