// One run: a pool, a few clients, a spell of jobs and mishaps, and then calm, in which everything has to settle.
// The seed decides all of it.
import { CLAIM_ANNOTATION, isIdle, isReachable, isReady } from './evidence.js';
import { Fleet } from './fleet.js';
import { Ledger } from './ledger.js';
import { mishaps } from './mishaps.js';
import type { InMemoryPool } from '../../src/testing/index.js';
import { CHAOS_MS, KEYS, LABELS, LEASE_TTLS_MS, NAMESPACE, OWNERS, Stage, type Rule } from './stage.js';

const POLL_MS = 2000;

/** Pods that a client must never write to. */
function addBystanders({ fake }: Stage) {
  const idle = { ...LABELS, status: 'ready' };
  const busy = { ...LABELS, status: 'busy' };
  const bystanders = [
    { namespace: 'elsewhere', labels: idle },
    { labels: { ...idle, app: 'other' } },
    { labels: busy },
    { labels: busy, annotations: { [CLAIM_ANNOTATION]: '{"format":2,"ttlMs":1}' } },
  ];
  bystanders.forEach((pod, index) =>
    fake.addPod({ namespace: NAMESPACE, name: `bystander-${index}`, ...pod }),
  );
}

/** Jobs come in bursts and mishaps come close to them, because that is where the races are. */
function scheduleChaos(stage: Stage, fleet: Fleet, pool: InMemoryPool) {
  const { random } = stage;
  const bursts = Array.from({ length: random.between(2, 5) }, () => random.between(0, CHAOS_MS - 2000));
  const keys = [...KEYS];
  for (let jobs = random.between(6, 14); jobs > 0; jobs--) {
    stage.later(random.pick(bursts) + random.duration(2000), () =>
      random.pick(fleet.serving())?.startJob(keys),
    );
  }

  // A run that has only a few kinds of mishap gets deeper into each than one that has them all.
  const kinds = Array.from({ length: random.between(2, 5) }, () => random.pick(Object.keys(mishaps)));
  if (random.chance(0.6)) kinds.push('lossy network', 'lossy network');
  for (let count = random.between(3, 9); count > 0; count--) {
    const nearBurst = Math.max(0, random.pick(bursts) + random.pick([-1, 1]) * random.duration(2000));
    stage.later(random.chance(0.6) ? nearBurst : random.between(0, CHAOS_MS), () => {
      const [kind, client] = [random.pick(kinds), random.pick(fleet.serving())];
      const durationMs = random.chance(0.6) ? random.between(2000, 14_000) : random.duration(2000);
      if (!client) return;
      stage.count(kind, `(${client.process.name}, ${durationMs} ms)`);
      mishaps[kind]!({ stage, fleet, pool, client, durationMs });
    });
  }
}

/** Waits until there is nothing to complain of. */
async function expectWithin(stage: Stage, limitMs: number, rule: Rule, complaint: () => string | undefined) {
  const deadline = stage.now + limitMs;
  while (complaint() && stage.now < deadline) await stage.scheduler.sleep(POLL_MS);
  if (complaint()) stage.violate(rule, `After ${limitMs} ms of calm, ${complaint()}.`);
}

/** With no caller left, a claimed pod needs an owner or a place on a running client's standby shelf. */
function leftovers(ledger: Ledger, fleet: Fleet) {
  const room = new Map<unknown, number>(fleet.serving().map((client) => [client, client.standby]));
  const keys = new Set<string>();
  for (const { actor, claim, stint, patched } of ledger.live()) {
    if (keys.has(claim.key)) return `${patched.metadata.name} still shares its key with another pod`;
    keys.add(claim.key);
    if (claim.owner && fleet.serving().length > 0) continue;
    const places = room.get(actor) ?? 0;
    if (places === 0 || stint.tenures.some(({ hold }) => hold))
      return `${patched.metadata.name} is still claimed`;
    room.set(actor, places - 1);
  }
  return undefined;
}

async function play(stage: Stage) {
  const { fake, random, scheduler } = stage;
  const pool = fake.addPool({
    namespace: NAMESPACE,
    labels: LABELS,
    replicas: random.between(1, 5),
    startupMs: random.pick([0, 200, 1500]),
    shutdownMs: random.pick([0, 1000]),
    scaleDownMs: random.pick([0, 50, 500]),
  });
  addBystanders(stage);
  const ledger = new Ledger(stage);
  const query = { namespace: NAMESPACE, labelSelector: '' };
  const { resourceVersion } = await fake.list(query);
  void (async () => {
    for await (const event of fake.watch(query, resourceVersion, new AbortController().signal)) {
      if (event.type !== 'BOOKMARK') ledger.changed(event.pod);
    }
  })();

  const fleet = new Fleet(stage, ledger, random.between(2, 4));
  scheduleChaos(stage, fleet, pool);
  await scheduler.sleep(CHAOS_MS + 1);
  const calm = async () => {
    while (stage.now <= fleet.troubledUntil) await scheduler.sleep(fleet.troubledUntil - stage.now + 1);
  };
  const idle = (limitMs: number) =>
    expectWithin(stage, limitMs, 'well-behaved', () => (fleet.isIdle ? undefined : 'a call has not settled'));
  await calm();
  await idle(90_000);
  random.pick(fleet.serving()).expectService();
  await idle(130_000);
  const longestTtlMs = Math.max(...LEASE_TTLS_MS, ...ledger.live().map(({ claim }) => claim.ttlMs ?? 0));
  await expectWithin(stage, 2 * longestTtlMs, 'no leak', () => leftovers(ledger, fleet));

  stage.log('all clients close, and all owners go');
  for (const client of fleet.clients) if (client.isRunning) client.close(0);
  await idle(10_000);
  OWNERS.forEach((uid) => fake.deleteOwner(uid));
  await expectWithin(stage, 20_000, 'no leak', () => {
    const idlePods = fake.pods().filter((pod) => isIdle(pod) && isReady(pod) && isReachable(pod));
    const surplus = `the pool has ${idlePods.length} warm pods for ${pool.replicas} replicas`;
    return leftovers(ledger, fleet) ?? (idlePods.length === pool.replicas ? undefined : surplus);
  });
  for (const { process, machine } of fleet.clients) {
    if (!process.crashed && (scheduler.keepsAlive(process) || machine.connection.openWatches > 0)) {
      stage.violate('well-behaved', `${process.name} has closed, but has left a timer or a watch.`);
    }
  }
}

export async function simulate(seed: number, trace?: (line: string) => void) {
  const stage = new Stage(seed, trace);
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
