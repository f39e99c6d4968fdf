// One run of sessions: a few replicas, a period of calls and mishaps, and then a calm period in which every key has to
// be served and every session has to expire. The seed decides all of it, and with an even one the sessions are saved.
import { Machine } from '../../simulation/machine.js';
import { Network, REQUEST_TIMEOUT_MS } from '../../simulation/network.js';
import { killNode } from '../../simulation/nodes.js';
import { libraryOf } from '../../simulation/scenario/libraries.js';
import { Process } from '../../simulation/scheduler.js';
import { LABELS, NAMESPACE, Stage, type RunOptions } from '../../simulation/stage.js';
import { MOMENT_MS, RECONNECT_MS, Referee, sessionOf, type Rule } from './referee.js';
import { Replica, type Cast } from './replica.js';
import { rushDoomedKey, rushOneKey } from './rushes.js';
import { STEPS } from './save-checks.js';

const KEYS = ['ann', 'bob'];
const CHAOS_MS = 40_000;
/** How long a client may take to notice that its watch has gone silent. */
const SILENCE_MS = 35_000;
/** How long a delete may wait for a ReplicaSet whose watch is down. */
const RESYNC_MS = 75_000;
/** How many more replicas watch the last session expire, in the runs that have them. */
const CROWD = 16;
const AMBUSHES = ['crash', 'crash', 'crash', 'pause', 'deploy', 'partition', 'outage', 'store is down'];

interface Scene extends Cast {
  readonly machines: Machine[];
  /** Starts a replica on a machine. */
  readonly start: (machine: Machine) => void;
  readonly victim: Replica;
  readonly durationMs: number;
}

function outage({ stage, machines, durationMs }: Scene) {
  stage.outageUntil = Math.max(stage.outageUntil, stage.now + durationMs);
  for (const machine of machines) {
    stage.later(durationMs, machine.connection.outage());
    machine.trouble(stage.now + durationMs);
  }
}

function damage({ stage, referee }: Scene, how: 'evict' | 'restart') {
  const pod = stage.random.pick(stage.fake.pods('status=busy'));
  if (!pod || pod.metadata.deletionTimestamp) return;
  referee.damaged(pod.metadata.name, how === 'evict');
  stage.fake[how](pod.metadata.name);
}

export const mishaps: Record<string, (scene: Scene) => void> = {
  crash({ stage, victim, start, durationMs }) {
    victim.crash();
    victim.machine.trouble(stage.now + durationMs);
    stage.later(durationMs, () => start(victim.machine));
  },
  deploy({ stage, victim, start }) {
    victim.close(stage.random.duration(10_000));
    start(victim.machine);
  },
  pause({ stage, victim, durationMs }) {
    victim.process.pausedUntil = Math.max(victim.process.pausedUntil, stage.now + durationMs);
    victim.machine.cutOff(stage.now + durationMs + REQUEST_TIMEOUT_MS);
  },
  partition({ stage, victim: { machine }, durationMs }) {
    stage.later(durationMs, machine.connection.outage());
    machine.cutOff(stage.now + durationMs);
  },
  'lossy network'({ stage, victim: { machine }, durationMs }) {
    machine.lossyUntil = Math.max(machine.lossyUntil, stage.now + durationMs);
    machine.cutOff(stage.now + durationMs);
  },
  'watch lag'({ stage, victim: { machine }, durationMs }) {
    stage.later(durationMs, machine.connection.lagWatches(stage.random.between(50, durationMs + 50)));
    machine.trouble(stage.now + 2 * durationMs);
  },
  'watch silent'({ stage, victim: { machine } }) {
    machine.connection.silenceWatches();
    machine.trouble(stage.now + SILENCE_MS);
  },
  outage,
  'API server restart'(scene) {
    const { stage, machines, durationMs } = scene;
    outage(scene);
    stage.fake.expireHistory();
    stage.later(durationMs + stage.random.duration(15_000), stage.fake.silenceReplicaSets());
    machines[0]!.trouble(stage.now + durationMs + 15_000);
  },
  'store is down': ({ stage, referee, durationMs }) =>
    (referee.saves.store.downUntil = stage.now + durationMs),
  'store hangs': ({ stage, referee, durationMs }) =>
    (referee.saves.store.hangsUntil = stage.now + durationMs),
  eviction: (scene) => damage(scene, 'evict'),
  'worker restart': (scene) => damage(scene, 'restart'),
  'node dies'({ stage, referee, durationMs }) {
    for (const name of killNode(stage, stage.fake.pods(), durationMs)) referee.damaged(name);
  },
};

/** A client of release 0.1.0 that only watches the pool, and reaps what it takes for abandoned. */
function startOldClient({ stage, referee }: Cast, machine: Machine) {
  const actor = { process: new Process('old'), machine, isCronJob: false, oldRelease: '0.1.0' } as const;
  const { PoolClient, podOpsOn } = libraryOf(actor.oldRelease);
  stage.scheduler.after(0, actor.process, () => {
    const podOps = podOpsOn(new Network(stage, referee, actor));
    const pool = new PoolClient({ namespace: NAMESPACE, selector: LABELS, podOps });
    pool.on('warning', () => {});
    pool.ready({ timeoutMs: Infinity }).catch(() => {});
  });
}

async function play(cast: Cast) {
  const { stage, referee, limits } = cast;
  const { fake, random, scheduler } = stage;
  const pool = {
    replicas: random.between(1, 4),
    startupMs: random.duration(2000),
    shutdownMs: random.duration(2000),
  };
  const deployment = fake.addPool({ namespace: NAMESPACE, labels: LABELS, ...pool });
  const options = random.pick([
    {},
    {},
    { standby: 1 },
    { overflow: { deployment: deployment.name } },
    { validate: () => scheduler.sleep(random.duration(300)).then(() => random.chance(0.8)) },
  ]);
  stage.log(JSON.stringify({ ...limits, ...pool, options: Object.keys(options) }));
  referee.queue.mayHoldPods = 'standby' in options || 'overflow' in options;
  const machines = Array.from(
    'abcd'.slice(0, random.between(2, 4)),
    (name) => new Machine(name, fake.connect()),
  );
  const replicas: Replica[] = [];
  const serving = () => replicas.filter(({ isServing }) => isServing);
  const isUpgrading = random.chance(0.3);
  function start(machine: Machine) {
    const oldRelease = isUpgrading && random.chance(0.5) ? '0.2.0' : undefined;
    const name = `${oldRelease ? 'old' : machine.name}${replicas.length}`;
    if (oldRelease) stage.count(`replica of ${oldRelease}`, name);
    replicas.push(new Replica(cast, name, machine, options, oldRelease));
  }
  machines.forEach(start);
  if (random.chance(0.25)) startOldClient(cast, machines[0]!);
  referee.troubledUntil = () =>
    Math.max(...machines.map(({ troubledUntil }) => troubledUntil + RECONNECT_MS));

  // Calls come in bursts, some a whole idle time apart, and mishaps come close to them: that is where the races are.
  const bursts = Array.from({ length: random.between(2, 5) }, () => random.between(100, CHAOS_MS / 2));
  bursts.push(...bursts.map((at) => at + random.between(limits.idleMs, (limits.idleMs * 5) / 3)));
  for (let calls = random.between(15, 40); calls > 0; calls--) {
    stage.later(random.pick(bursts) + random.duration(1000), () => {
      const [replica, key] = [random.pick(serving()), random.pick(KEYS)];
      if (random.chance(0.12)) replica?.end(key);
      else replica?.use(key);
    });
  }
  if (random.chance(0.25)) {
    stage.later(random.pick(bursts), () => {
      const [replica, key] = [random.pick(serving()), random.chance(0.8) ? 'cy' : random.pick(KEYS)];
      if (replica) rushOneKey(stage, replica, key, pool.replicas);
    });
  }
  if (random.chance(0.2)) stage.later(random.pick(bursts), () => rushDoomedKey(stage, serving));
  const kinds = Array.from({ length: random.between(1, 3) }, () => random.pick(Object.keys(mishaps)));
  for (let count = random.between(0, 6); count > 0; count--) {
    stage.later(Math.max(1, random.pick(bursts) + random.pick([-1, 1]) * random.duration(2000)), () => {
      const [kind, victim] = [random.pick(kinds), random.pick(serving())];
      const durationMs = random.chance(0.6) ? random.between(2000, 25_000) : random.duration(2000);
      if (!victim) return;
      stage.count(kind, `(${victim.process.name}, ${durationMs} ms)`);
      mishaps[kind]!({ ...cast, machines, start, victim, durationMs });
    });
  }

  // A save takes a moment, so the mishaps that are to strike it wait for one of its steps.
  const ambush = { step: random.pick([...STEPS]), kind: random.pick(AMBUSHES), left: random.between(0, 2) };
  referee.saves.onStep = (step, actor) => {
    const victim = serving().find((each) => each === actor);
    if (step !== ambush.step || !victim || ambush.left === 0 || stage.now > CHAOS_MS || random.chance(0.5))
      return;
    ambush.left--;
    stage.later(0, () => {
      if (!victim.isServing) return;
      stage.count(`${ambush.kind} when ${step}`, victim.process.name);
      mishaps[ambush.kind]!({ ...cast, machines, start, victim, durationMs: random.between(500, 15_000) });
    });
  };

  async function expectWithin(limitMs: number, rule: Rule, complaint: string, isMet: () => boolean) {
    const deadline = stage.now + limitMs;
    while (!isMet() && stage.now < deadline) await scheduler.sleep(1000);
    if (!isMet()) referee.violate(rule, `After ${limitMs} ms, ${complaint}.`);
  }
  const callsSettle = () =>
    expectWithin(120_000, 'well-behaved', 'a call has not settled', () =>
      replicas.every(({ process, calls }) => process.crashed || calls === 0),
    );
  await scheduler.sleep(CHAOS_MS + 3000);
  await scheduler.sleep(Math.max(0, referee.troubledUntil() - stage.now));
  await callsSettle();

  const claimed = () => fake.pods('status=busy').filter(({ metadata }) => !metadata.deletionTimestamp);
  const standby = 'standby' in options ? machines.length : 0;
  const expiryMs = 2 * limits.idleMs + limits.leaseTtlMs + (limits.saving?.saveTimeoutMs ?? 0) + RESYNC_MS;
  await expectWithin(expiryMs, 'no leak', 'a pod is still claimed', () => claimed().length <= standby);

  // The pool is made whole, since standby pods or a stalled ReplicaSet may have left it short.
  deployment.rollout();
  await scheduler.sleep(5000);
  for (const replica of serving()) {
    replica.isMoody = false;
    replica.use(
      'last',
      undefined,
      (isServed) => isServed || referee.violate('well-behaved', 'A call failed in the calm.'),
    );
  }
  await callsSettle();

  /** Many replicas that never used the last session watch it expire, with or without those that did. */
  async function expireBesideCrowd() {
    stage.count('crowd');
    if (random.chance(0.5)) for (const replica of serving()) replica.close(0);
    for (let count = 0; count < CROWD; count++) {
      replicas.push(new Replica(cast, `w${replicas.length}`, random.pick(machines), {}));
      replicas.at(-1)!.isMoody = false;
    }
    await callsSettle();
    const last = () => claimed().filter((pod) => sessionOf(pod)?.key === 'last');
    for (const pod of last())
      if (sessionOf(pod).state === 'ready') referee.costs.awaitExpiry(pod.metadata.name);
    await expectWithin(expiryMs, 'no leak', 'the last session has not expired', () => last().length === 0);
    await scheduler.sleep(MOMENT_MS);
  }
  // For a while after an outage, deleting a pod may take more writes.
  if (random.chance(0.15) && stage.now > stage.outageUntil + RESYNC_MS) await expireBesideCrowd();
  for (const replica of serving()) replica.close(0);
  await callsSettle();
  for (const { process } of replicas) {
    if (!process.crashed && scheduler.keepsAlive(process)) {
      referee.violate('well-behaved', `${process.name} has closed, but has left a timer.`);
    }
  }
}

export async function simulate(seed: number, options: RunOptions = {}) {
  const stage = new Stage(seed, options);
  const { random } = stage;
  const limits = {
    idleMs: random.pick([6000, 12_000]),
    maxAgeMs: random.pick([Infinity, Infinity, 15_000, 25_000]),
    leaseTtlMs: 9000,
    ...(!options.release &&
      seed % 2 === 0 && {
        saving: {
          saveEveryMs: random.pick([2000, 5000, Infinity]),
          saveTimeoutMs: random.pick([12_000, 30_000]),
        },
      }),
  };
  const referee = new Referee(stage, limits);
  const onRejection = (error: unknown) =>
    referee.violate('well-behaved', `Unhandled rejection: ${(error as Error)?.stack ?? error}`);
  const look = () => {
    referee.look();
    stage.later(400, look);
  };
  let isOver = false;
  stage.later(0, () => void play({ stage, referee, limits }).then(() => (isOver = true)));
  look();
  process.on('unhandledRejection', onRejection);
  try {
    await stage.scheduler.run(random, () => isOver || referee.violation !== undefined);
  } finally {
    process.off('unhandledRejection', onRejection);
  }
  return { violation: referee.violation, counts: stage.counts };
}
