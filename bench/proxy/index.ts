// What the proxy adds to a request, beside a hand-written pipe. Each gateway is a process of its own.
import { PoolSessions } from 'kube-idle-pool';
import { startProcess, waitForPort } from 'kube-idle-pool/exec';
import { fork } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { startPool } from '../../test/cluster/harness/pools.js';
import { DEV_SERVER, devServerPodSpec } from '../../test/cluster/proxy/dev-server.js';
import { connect } from '../clients.js';
import { inTurns, SAMPLES, timed } from '../exec/timing.js';
import { report, reportRatio } from '../report.js';

const PORT = 5173;
const MIB = 2 ** 20;
const UPLOAD_MIB = 500;
const CALLERS = 32;

async function startGateway({ namespace, selector }: { namespace: string; selector: object }, way: string) {
  const child = fork(new URL('gateway-program.ts', import.meta.url), [
    JSON.stringify({ namespace, selector, way, port: PORT }),
  ]);
  const [port] = await once(child, 'message');
  async function ask(path: string, body?: Readable) {
    const sent = request({ host: '127.0.0.1', port, path, method: body ? 'POST' : 'GET' });
    if (body) body.pipe(sent);
    else sent.end();
    return text((await once(sent, 'response'))[0]);
  }
  return {
    ask,
    one: () => timed(() => ask('/ok'), 'ok'),
    many: () =>
      timed(
        async () => (await Promise.all(Array.from({ length: CALLERS }, () => ask('/ok')))).join(''),
        'ok'.repeat(CALLERS),
      ),
    /** The peak since the last call, and the present size. */
    memory: async () => (
      child.send('memory'),
      (await once(child, 'message'))[0] as { peak: number; now: number }
    ),
    [Symbol.dispose]: () => child.disconnect(),
  };
}

export async function proxy(): Promise<void> {
  await using place = await startPool({ replicas: 1, podSpec: await devServerPodSpec() });
  await using client = await connect(place);
  const box = new PoolSessions(client.pool).for('ann');
  await startProcess(box, 'dev', DEV_SERVER, { env: { PORT: String(PORT) } });
  await waitForPort(box, PORT);
  using ours = await startGateway(place, 'proxy');
  using pipe = await startGateway(place, 'pipe');
  using tunnel = await startGateway(place, 'tunnel');

  const block = randomBytes(MIB);
  const blocks = Array<Buffer>(UPLOAD_MIB).fill(block);
  const digest = blocks.reduce((hash) => hash.update(block), createHash('md5')).digest('hex');
  for (const [name, gateway] of Object.entries({ proxy: ours, tunnel, pipe })) {
    await gateway.one();
    const { now: before } = await gateway.memory();
    const ms = await timed(() => gateway.ask('/digest', Readable.from(blocks)), digest);
    const added = ((await gateway.memory()).peak - before) / MIB;
    report(
      `${name}: MiB added by an upload of ${UPLOAD_MIB} MiB, which took ${Math.round(ms)} ms`,
      added,
      name === 'pipe' ? undefined : { atMost: 100 },
    );
  }

  // The first round lets the compiler settle in every process.
  for (const isCounted of [false, true]) {
    const one = await inTurns(25 * SAMPLES, { ours: ours.one, pipe: pipe.one });
    const many = await inTurns(SAMPLES, { ours: ours.many, pipe: pipe.many });
    if (!isCounted) continue;
    reportRatio('one request: proxy / pipe', [one.ours, one.pipe], 'ms', { atMost: 1.25 });
    reportRatio(`${CALLERS} requests at once: proxy / pipe`, [many.ours, many.pipe], 'ms');
  }
  report('one request with `tunnel`, ms', (await inTurns(5 * SAMPLES, { tunnel: tunnel.one })).tunnel);
}
