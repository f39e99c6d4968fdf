// Small calls through this library and through agent-sandbox's daemon, in the same pod.
import { PoolSessions } from 'kube-idle-pool';
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { startPool } from '../test/cluster/harness/pools.js';
import { connect, settled } from './clients.js';
import { HELLO } from './exec/echo.js';
import { chosenImages, type Image } from './exec/images.js';
import { CALL_NAMES, CALLS, smallCalls, throughSession, type Route } from './exec/small-calls.js';
import { inTurns, POD_SAMPLES, SAMPLES, timed } from './exec/timing.js';
import { reportRatio } from './report.js';
import { connectToDaemon, daemonPodSpec } from './sandboxd.js';

const KEY = 'user';

/** An agent's turn: ten times over, it writes a file of 4 kB, runs a command and reads the file back. */
async function turn(route: Route): Promise<void> {
  for (let step = 0; step < 10; step++) {
    const [path, data] = [`/tmp/turn-${step}`, randomBytes(4096)];
    await route.write(path, data);
    assert.equal(await route.echo(), HELLO);
    assert.ok(data.equals(await route.read(path)));
  }
}

async function compareOn(image: Image) {
  await using place = await startPool({ replicas: 1, podSpec: daemonPodSpec(image) });
  await using client = await connect(place);
  const sessions = new PoolSessions(client.pool);
  await sessions.use(KEY, async (session) => {
    await settled(client.pool, 1);
    using daemon = await connectToDaemon(session.pod.status!.podIP!);
    const ours = await smallCalls(session, throughSession(sessions, KEY));
    const theirs = await smallCalls(session, daemon);
    for (const call of CALLS) {
      const ms = await inTurns(SAMPLES, { ours: ours.contenders[call], theirs: theirs.contenders[call] });
      const target = call === 'echo' ? { atMost: 1.5 } : undefined;
      reportRatio(`${image.label}: ${CALL_NAMES[call]}, median`, [ms.ours, ms.theirs], 'ms', target);
    }
    const turns = await inTurns(POD_SAMPLES, {
      ours: () => timed(() => turn(throughSession(sessions, KEY))),
      theirs: () => timed(() => turn(daemon)),
    });
    reportRatio(`${image.label}: a turn of 30 small calls, median`, [turns.ours, turns.theirs], 'ms');
    await ours.expectWritten();
    await theirs.expectWritten();
  });
}

export async function calls(): Promise<void> {
  if (!process.env.TEST_CLUSTER_STATE)
    throw new Error(
      'This mounts a local file, so it runs only on the private cluster. Unset TEST_KUBECONFIG.',
    );
  console.log("\nIn one pod, kube-idle-pool / agent-sandbox's daemon");
  for (const image of await chosenImages()) await compareOn(image);
}
