// Everything that goes wrong in a run. Each mishap records for how long it excuses its victim.
import type { InMemoryPool } from '../../src/testing/index.js';
import type { Client } from './client.js';
import { claimOn, inPool } from './evidence.js';
import type { Fleet } from './fleet.js';
import type { Machine } from './machine.js';
import { REQUEST_TIMEOUT_MS } from './network.js';
import { OWNERS, type Stage } from './stage.js';

/** How long a client may take to notice that its watch has gone silent. */
const SILENCE_NOTICED_MS = 35_000;

export interface Scene {
  readonly stage: Stage;
  readonly fleet: Fleet;
  readonly pool: InMemoryPool;
  /** The victim, if the mishap needs one. */
  readonly client: Client;
  readonly durationMs: number;
}

const OUTAGES = ['refused', 'failing', 'hanging'] as const;

/** Only `refused` shows on the watch, so in the others a client can learn of it only from its own requests. */
function block({ stage, durationMs }: Scene, machine: Machine, how: (typeof OUTAGES)[number]) {
  const { connection } = machine;
  const until = stage.now + durationMs;
  if (how === 'hanging') machine.mutedUntil = Math.max(machine.mutedUntil, until);
  const begin = {
    refused: () => connection.outage(),
    failing: () => connection.failCalls({ status: 503 }),
    hanging: () => connection.silenceWatches(),
  };
  stage.log(`${machine.name}'s requests are ${how}`);
  stage.later(durationMs, begin[how]());
  machine.trouble(until + (how === 'hanging' ? REQUEST_TIMEOUT_MS : 0));
}

/** Mostly a claimed pod, since those are what the guarantees are about. */
function onPod(action: (stage: Stage, name: string) => void) {
  return ({ stage }: Scene) => {
    const pods = stage.fake.pods().filter((pod) => inPool(pod) && !pod.metadata.name.startsWith('bystander'));
    const claimed = pods.filter(claimOn);
    const pod = stage.random.pick(claimed.length > 0 && stage.random.chance(0.7) ? claimed : pods);
    stage.log(`on ${pod?.metadata.name}`);
    if (pod) action(stage, pod.metadata.name);
  };
}

function replace({ stage, fleet, client: { machine }, durationMs }: Scene) {
  const delayMs = stage.random.duration(durationMs);
  machine.trouble(stage.now + delayMs);
  stage.later(delayMs, () => fleet.start(machine));
}

export const mishaps: Record<string, (scene: Scene) => void> = {
  crash(scene) {
    scene.client.process.crashed = true;
    scene.client.machine.connection.breakWatches();
    scene.client.machine.trouble(scene.stage.now);
    replace(scene);
  },
  shutdown(scene) {
    scene.client.close(scene.stage.random.duration(3000));
    replace(scene);
  },
  pause({ stage, client: { process, machine }, durationMs }) {
    process.pausedUntil = Math.max(process.pausedUntil, stage.now + durationMs);
    machine.cutOff(process.pausedUntil);
  },
  'clock jump': ({ client }) => client.skewClock(),
  'lossy network'({ stage, client: { machine }, durationMs }) {
    machine.lossyUntil = Math.max(machine.lossyUntil, stage.now + durationMs);
    machine.trouble(machine.lossyUntil);
  },
  partition(scene) {
    const { stage, client, durationMs } = scene;
    block(scene, client.machine, stage.random.pick(OUTAGES));
    client.machine.cutOff(stage.now + durationMs);
  },
  /** It hits holders and reapers alike, so it excuses no reaping. */
  outage(scene) {
    const { stage, fleet, durationMs } = scene;
    const how = stage.random.pick(OUTAGES);
    for (const machine of fleet.machines) block(scene, machine, how);
    stage.outageUntil = Math.max(stage.outageUntil, stage.now + durationMs);
    // At any other time, running clients leave `reap()` little to do.
    if (stage.random.chance(0.3))
      stage.later(durationMs, () => fleet.start(scene.client.machine, { isCronJob: true }));
  },
  'watch lag'({ stage, client: { machine }, durationMs }) {
    stage.later(durationMs, machine.connection.lagWatches(stage.random.between(50, durationMs + 50)));
    machine.trouble(stage.now + durationMs);
  },
  'watch silent'({ stage, client: { machine } }) {
    machine.connection.silenceWatches();
    machine.trouble(stage.now + SILENCE_NOTICED_MS);
  },
  'watch broken'({ stage, client: { machine } }) {
    if (stage.random.chance(0.5)) machine.connection.breakWatches();
    else machine.connection.endWatches();
    machine.trouble(stage.now);
  },
  'history expired'({ stage, fleet }) {
    stage.fake.expireHistory();
    for (const machine of fleet.machines) {
      machine.connection.endWatches();
      machine.trouble(stage.now);
    }
  },
  'cron job': ({ fleet, client }) => fleet.start(client.machine, { isCronJob: true }),
  rollout: ({ pool }) => pool.rollout(),
  scaling: ({ stage, pool }) => pool.scale(stage.random.between(1, 5)),
  'owner deleted': ({ stage }) => stage.fake.deleteOwner(stage.random.pick(OWNERS)),
  eviction: onPod(({ fake }, name) => fake.evict(name)),
  'pod deleted': onPod(({ fake }, name) => fake.deletePod(name)),
  'pod restarted': onPod(({ fake }, name) => fake.restart(name)),
  'pod failed': onPod(({ fake }, name) => fake.fail(name)),
  'pod edited': onPod(({ fake, now }, name) => fake.editPod(name, { annotations: { edited: `${now}` } })),
  'pod unready': onPod((stage, name) => {
    stage.fake.setReady(name, false);
    stage.later(stage.random.duration(4000), () => stage.fake.pod(name) && stage.fake.setReady(name, true));
  }),
};
