// Everything that goes wrong in a run. Each mishap records whom it troubles and until when, and the checks allow for that.
import { claimOn, inPool, isIdle } from '../checks/evidence.js';
import type { Machine } from '../machine.js';
import { REQUEST_TIMEOUT_MS } from '../network.js';
import { killNode } from '../nodes.js';
import { NAMESPACE, OWNERS, type Stage } from '../stage.js';
import { startJob } from './callers.js';
import type { Client } from './client.js';
import type { Fleet } from './fleet.js';
import type { Pools } from './pools.js';

/** How long a client may take to notice that its watch has gone silent. */
const SILENCE_NOTICED_MS = 35_000;
const RETRY_AFTER_MS = 1000;
/** How long the fake's ReplicaSet waits after a quota has refused it. */
const QUOTA_BACK_OFF_MS = 60_000;

export interface Scene {
  readonly stage: Stage;
  readonly fleet: Fleet;
  readonly pools: Pools;
  /** The victim, if the mishap needs one. */
  readonly client: Client;
  readonly durationMs: number;
}

const OUTAGES = ['refused', 'failing', 'hanging', 'throttled', 'read-only'] as const;

/** Only `refused` breaks the watch. In the other outages a client learns of the fault from its own requests. */
function block({ stage, durationMs }: Scene, machine: Machine, how: (typeof OUTAGES)[number]) {
  const { connection } = machine;
  const until = stage.now + durationMs;
  if (how === 'hanging') machine.mutedUntil = Math.max(machine.mutedUntil, until);
  const begin = {
    refused: () => connection.outage(),
    failing: () => connection.failCalls({ status: 503 }),
    hanging: () => connection.silenceWatches(),
    throttled: () => connection.failCalls({ status: 429, retryAfterMs: RETRY_AFTER_MS }),
    'read-only': () =>
      connection.failCalls({ status: 500, method: ['patch', 'delete', 'create', 'setReplicas'] }),
  };
  stage.count(`requests ${how}`, machine.name);
  stage.later(durationMs, begin[how]());
  machine.trouble(
    until + (how === 'hanging' ? REQUEST_TIMEOUT_MS : how === 'throttled' ? RETRY_AFTER_MS : 0),
  );
}

/** An outage for every machine. It hits holders and reapers alike, so it excuses no reaping of a live holder. */
function blockAll(scene: Scene, how: (typeof OUTAGES)[number]) {
  const { stage, fleet, client, durationMs } = scene;
  for (const machine of fleet.machines) block(scene, machine, how);
  stage.outageUntil = Math.max(stage.outageUntil, stage.now + durationMs);
  // At any other time, running clients leave `reap()` little to do.
  if (stage.random.chance(0.3))
    stage.later(durationMs, () => fleet.start(client.machine, { isCronJob: true }));
  if (stage.random.chance(0.5)) {
    stage.count('start near an outage');
    crash(client);
    replace(scene, stage.random.between(0, durationMs + 2000));
  }
}

const workers = ({ fake }: Stage) =>
  fake.pods().filter((pod) => inPool(pod) && !pod.metadata.name.startsWith('bystander'));

/** Picks a claimed pod more often than an idle one, since the guarantees are about claimed pods. */
function onPod(action: (scene: Scene, name: string) => void) {
  return (scene: Scene) => {
    const { random } = scene.stage;
    const pods = workers(scene.stage);
    const claimed = pods.filter(claimOn);
    const pod = random.pick(claimed.length > 0 && random.chance(0.7) ? claimed : pods);
    scene.stage.log(`on ${pod?.metadata.name}`);
    if (pod) action(scene, pod.metadata.name);
  };
}

function crash({ process, machine, stage }: Client) {
  process.crashed = true;
  machine.connection.breakWatches();
  machine.trouble(stage.now);
}

/** Starts the victim's successor, which may have a caller at once. */
function replace(
  { stage, fleet, client: { machine }, durationMs }: Scene,
  delayMs = stage.random.duration(durationMs),
) {
  machine.trouble(stage.now + delayMs);
  stage.later(delayMs, () => {
    const successor = fleet.start(machine);
    if (stage.random.chance(0.3)) startJob(successor, fleet.keys);
  });
}

export const mishaps: Record<string, (scene: Scene) => void> = {
  crash(scene) {
    crash(scene.client);
    replace(scene);
  },
  shutdown(scene) {
    scene.client.close(scene.stage.random.duration(3000));
    replace(scene);
  },
  'shutdown during a call'(scene) {
    const { stage, fleet, client, durationMs } = scene;
    startJob(client, fleet.keys, stage.random.pick(['acquire', 'resume']));
    const delayMs = stage.random.duration(30 + 4 * client.machine.latencyMs);
    client.machine.trouble(stage.now + delayMs);
    stage.later(delayMs, () => {
      if (client.state !== 'open' || !client.isRunning) return;
      client.close(0);
      replace(scene, stage.random.duration(durationMs));
    });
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
    const { stage, fleet, client, durationMs } = scene;
    const how = stage.random.pick(OUTAGES);
    block(scene, client.machine, how);
    client.machine.cutOff(stage.now + durationMs + (how === 'throttled' ? RETRY_AFTER_MS : 0));
    // A caller comes late in the partition, when other clients may have reaped the victim's standby pods.
    stage.later(Math.max(0, durationMs - 100), () => client.state === 'open' && startJob(client, fleet.keys));
  },
  outage: (scene) => blockAll(scene, scene.stage.random.pick(OUTAGES)),
  /** The ReplicaSets' watch comes back later than the clients' do, and callers come in between. */
  'API server restart'(scene) {
    const { stage, fleet, pools } = scene;
    if (stage.now < pools.restart.silentUntil) return;
    const { fake, random } = stage;
    const durationMs = random.chance(0.3) ? random.between(50, 3000) : Math.max(6000, scene.durationMs);
    const silentMs = Math.max(durationMs, 6000) + random.between(1000, random.chance(0.1) ? 55_000 : 15_000);
    blockAll({ ...scene, durationMs }, 'refused');
    fake.expireHistory();
    stage.later(silentMs, fake.silenceReplicaSets());
    pools.restart = { at: stage.now, silentUntil: stage.now + silentMs };
    pools.troubledUntil = Math.max(pools.troubledUntil, pools.restart.silentUntil);
    for (let jobs = random.between(2, 5); jobs > 0; jobs--) {
      stage.later(random.between(durationMs, silentMs - 1), () => {
        const client = random.pick(fleet.serving());
        if (client) startJob(client, fleet.keys);
      });
    }
  },
  quota({ stage, pools, durationMs }) {
    const used = stage.fake.pods().filter(({ metadata }) => metadata.namespace === NAMESPACE).length;
    stage.later(
      durationMs,
      stage.fake.limitPods({ namespace: NAMESPACE, pods: used + stage.random.between(0, 1) }),
    );
    pools.troubledUntil = Math.max(pools.troubledUntil, stage.now + durationMs);
    stage.later(durationMs, async () => {
      if (!(await stage.fake.getReplicaFailure({ namespace: NAMESPACE, labelSelector: '' }))) return;
      stage.count('ReplicaSet backing off');
      pools.troubledUntil = Math.max(pools.troubledUntil, stage.now + QUOTA_BACK_OFF_MS);
    });
  },
  'pods stall'({ stage, pools, durationMs }) {
    pools.main.stall(stage.random.pick(['unschedulable', 'gated', 'image-pull', 'crashing']));
    pools.troubledUntil = Math.max(pools.troubledUntil, stage.now + durationMs);
    stage.later(durationMs, () => pools.main.stall(undefined));
  },
  'claims on one pod refused'({ stage, pools, durationMs }) {
    const uid = stage.random.pick(stage.fake.pods().filter(isIdle))?.metadata.uid;
    const remove = stage.fake.admit(({ oldPod, pod }) =>
      oldPod && oldPod.metadata.uid === uid && isIdle(oldPod) && !isIdle(pod)
        ? { refuse: 'no', status: 422 }
        : undefined,
    );
    pools.troubledUntil = Math.max(pools.troubledUntil, stage.now + durationMs);
    stage.later(durationMs, remove);
  },
  'scaling throttled'({ stage, client: { machine } }) {
    machine.connection.failCalls({ method: 'setReplicas', status: 429, times: stage.random.between(1, 3) });
  },
  'watches refused'({ stage, client: { machine }, durationMs }) {
    stage.later(durationMs, machine.connection.failCalls({ method: 'watch', status: 503 }));
    machine.connection.breakWatches();
    machine.trouble(stage.now + durationMs);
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
  'watch version too large'({ stage, client: { machine } }) {
    machine.mustListAfter = stage.now;
    machine.connection.endWatches();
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
  rollout: ({ pools }) => pools.rollout(),
  /** More callers come than the pool has pods, so a client with overflow asks for the template. */
  'paused rollout'({ fleet, pools, client, durationMs }) {
    pools.rollOutAfterPause(durationMs);
    if (client.maxStarting === 0) return;
    for (let jobs = 0; jobs <= pools.main.replicas; jobs++) startJob(client, fleet.keys, 'acquire');
  },
  'node dies'({ stage, pools, durationMs }) {
    for (const name of killNode(stage, workers(stage), durationMs)) pools.deleted.add(name);
    pools.troubledUntil = Math.max(pools.troubledUntil, stage.now + durationMs);
  },
  scaling({ stage, pools }) {
    const replicas = stage.random.between(1, 5);
    if (replicas < pools.main.replicas) pools.noteOutsideSurplus();
    pools.main.scale(replicas);
  },
  'owner deleted'({ stage, pools }) {
    const uid = stage.random.pick(OWNERS);
    pools.deleted.add(uid);
    stage.fake.deleteOwner(uid);
  },
  eviction: onPod(({ stage, pools }, name) => {
    pools.deleted.add(name);
    stage.fake.evict(name);
  }),
  'pod deleted': onPod(({ stage, pools }, name) => {
    pools.deleted.add(name);
    stage.fake.deletePod(name);
  }),
  'pod restarted': onPod(({ stage }, name) => stage.fake.restart(name)),
  /** Release 0.1.0 takes this for a loss, so it does not happen in a run that has that release. */
  'sidecar restarted': onPod(({ stage, fleet }, name) => {
    if (fleet.features.oldRelease !== '0.1.0') stage.fake.restart(name, { container: 'sidecar' });
  }),
  'pod failed': onPod(({ stage }, name) => stage.fake.fail(name)),
  'pod edited': onPod(({ stage: { fake, now } }, name) =>
    fake.editPod(name, { annotations: { edited: `${now}` } }),
  ),
  'pod unready': onPod(({ stage }, name) => {
    stage.fake.setReady(name, false);
    stage.later(stage.random.duration(4000), () => stage.fake.pod(name) && stage.fake.setReady(name, true));
  }),
};
