// Small calls in a session that is in use, beside a bare exec.
import { PoolSessions } from 'kube-idle-pool';
import { startPool } from '../../test/cluster/harness/pools.js';
import { connect, settled } from '../clients.js';
import { reportRatio } from '../report.js';
import { bareEcho } from './echo.js';
import { idlePodSpec, type Image } from './images.js';
import { CALL_NAMES, CALLS, smallCalls, throughSession } from './small-calls.js';
import { backToBack, inTurns, SAMPLES } from './timing.js';

const KEY = 'user';
const TARGETS = { echo: 0.125, read: 0.125, write: 0.25 };
/** Taking turns hides any work that a call leaves for after its result. A tight loop has to wait for that work. */
const ORDERS = { 'in turns': inTurns, 'back to back': backToBack };

export async function calls(image: Image): Promise<void> {
  await using place = await startPool({ replicas: 1, podSpec: idlePodSpec(image) });
  await using client = await connect(place);
  const sessions = new PoolSessions(client.pool);
  await sessions.use(KEY, async (session) => {
    await settled(client.pool, 1);
    for (const [order, measure] of Object.entries(ORDERS)) {
      const { contenders, expectWritten } = await smallCalls(session, throughSession(sessions, KEY));
      const ms = await measure(SAMPLES, { bare: await bareEcho(session), ...contenders });
      await expectWritten();
      for (const call of CALLS) {
        const what = `${image.label}: ${CALL_NAMES[call]} / bare exec, ${order}`;
        reportRatio(what, [ms[call], ms.bare], 'ms', { atMost: TARGETS[call] });
      }
    }
  });
}
