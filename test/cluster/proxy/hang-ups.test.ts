import { getEventListeners } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { createServer, type IncomingMessage } from 'node:http';
import { expect, test } from 'vitest';
import { PoolSessions } from '../../../src/index.js';
import { proxy, proxyUpgrade } from '../../../src/proxy/index.js';
import { hangUp } from '../../proxy/hang-ups.js';
import { listen } from '../../proxy/world.js';
import { until } from '../harness/api.js';
import { busyPods, connect } from '../harness/clients.js';
import { startPool } from '../harness/pools.js';
import { scriptedWorker } from '../harness/scripted-worker.js';

/** How many sockets this process has open to port 8080, which is 1F90, of any address. */
function socketsToPods() {
  const own = readdirSync('/proc/self/fd').map((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  });
  const rows = readFileSync('/proc/self/net/tcp', 'utf8')
    .split('\n')
    .map((row) => row.trim().split(/\s+/));
  return rows.filter((row) => row[2]?.endsWith(':1F90') && own.includes(`socket:[${row[9]}]`)).length;
}

test('1,000 callers that hang up at random moments leave no pod, socket or listener', async () => {
  await using workers = await startPool({
    replicas: 4,
    podSpec: scriptedWorker({ slow: 'echo begun; sleep 2' }),
  });
  const pool = connect(workers);
  const warnings: string[] = [];
  let claims = 0;
  pool.on('warning', ({ message }) => warnings.push(message)).on('acquire', () => claims++);
  const { signal } = new AbortController();
  const box = new PoolSessions(pool).for('ann', { signal });
  const session = await box.use(({ name }) => name);

  const targetOf = ({ url }: IncomingMessage) => (url!.endsWith('session') ? box : pool);
  const front = await listen(
    createServer((request, response) =>
      proxy(targetOf(request), request, response, { tunnel: request.url!.includes('tunnel') }),
    ).on('upgrade', (request, socket, head) => proxyUpgrade(targetOf(request), request, socket, head)),
  );
  const watched = await fetch(`http://127.0.0.1:${front.port}/cgi-bin/slow?session`);
  expect(socketsToPods()).toBe(1);
  await watched.body!.cancel();

  const paths = ['pool', 'session', 'tunnel-session'].map((query) => `/cgi-bin/slow?${query}`);
  const answered = await hangUp(1000, { port: front.port, paths, maxDelayMs: 500 });
  console.log(
    `Of 1,000 callers, ${answered} had begun to get a response, and ${claims - 1} had got a fresh pod.`,
  );
  expect(Math.min(answered, claims - 1)).toBeGreaterThan(0);
  await until('the pods to go', async () => String(await busyPods(workers.namespace)) === session);
  await until('the sockets to close', () => socketsToPods() + front.sockets.size === 0);
  expect([pool.stats().waiting, getEventListeners(signal, 'abort'), warnings]).toEqual([0, [], []]);
});
