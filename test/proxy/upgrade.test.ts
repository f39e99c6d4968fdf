import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { echo, GATEWAYS, start, until, type WorldOptions } from './world.js';

const UPGRADE = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n';
const SWITCHING = 'HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n';

/** The grace that one side of a connection has after the other has closed passes at once. */
function hurry() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const timer = setInterval(() => vi.advanceTimersByTime(500), 5);
  onTestFinished(() => (clearInterval(timer), void vi.useRealTimers()));
}

async function startEcho(options?: WorldOptions) {
  const world = await start(echo, options);
  const seen: IncomingMessage[] = [];
  const server = new WebSocketServer({ server: world.worker.server });
  server.on('connection', (socket, request) => {
    seen.push(request);
    socket
      .on('message', (data) => (String(data) === 'bye' ? socket.close(4000) : socket.send(data)))
      .send('hello');
  });
  async function dial() {
    const socket = new WebSocket(`ws://127.0.0.1:${world.front.port}/hmr?a=%2F`, ['vite'], {
      headers: { authorization: 'secret' },
    });
    onTestFinished(() => socket.terminate());
    expect(String((await once(socket, 'message'))[0])).toBe('hello');
    return socket;
  }
  return { ...world, seen, dial };
}

describe.each(Object.keys(GATEWAYS))('under %s', (gateway) => {
  test('a WebSocket carries messages both ways, and holds its pod until it closes', async () => {
    const { dial, seen, busy, untilFree, warnings } = await startEcho({ gateway });
    const socket = await dial();
    const data = randomBytes(4 * 2 ** 20);
    socket.send(data);
    expect(data.equals((await once(socket, 'message'))[0])).toBe(true);
    expect([socket.protocol, seen[0]!.url, seen[0]!.headers.authorization, busy().length]).toEqual([
      'vite',
      '/hmr?a=%2F',
      undefined,
      1,
    ]);
    socket.send('bye');
    expect((await once(socket, 'close'))[0]).toBe(4000);
    await untilFree();
    expect(warnings).toEqual([]);
  });
});

test.each(['end', 'resetAndDestroy'] as const)(
  'a caller’s %s gives up the pod, even one that never closes',
  async (how) => {
    const { worker, raw, untilFree, front, warnings } = await start(echo);
    worker.server.on('upgrade', (_, socket) => socket.on('error', () => {}).write(SWITCHING));
    const { socket, soFar } = raw(UPGRADE);
    await until(soFar);
    hurry();
    socket[how]();
    await untilFree();
    await until(() => front.sockets.size === 0);
    expect(warnings).toEqual([]);
  },
);

test('a pod that closes is given up, and so is a caller that never does', async () => {
  const { worker, front, untilFree } = await start(echo);
  worker.server.on('upgrade', (_, socket) => socket.end(`${SWITCHING}last`));
  const socket = connect({ port: front.port, host: '127.0.0.1', allowHalfOpen: true });
  onTestFinished(() => void socket.destroy());
  let got = '';
  socket.on('data', (data) => (got += data)).write(UPGRADE);
  hurry();
  await once(socket, 'end');
  expect(got).toMatch(/^HTTP\/1.1 101 .*\r\n\r\nlast$/s);
  await untilFree();
  await until(() => front.sockets.size === 0);
});

test('bytes that come with the request, or while it waits, reach the pod in order', async () => {
  const { worker, raw, pool, deployment } = await start(echo, { replicas: 0 });
  worker.server.on('upgrade', (_, socket) => (socket.write(SWITCHING), socket.pipe(socket)));
  const { socket, soFar } = raw(`${UPGRADE}one`);
  await until(() => pool.stats().waiting === 1);
  socket.write('two');
  deployment.scale(1);
  await until(() => soFar().endsWith('\r\n\r\nonetwo'));
});

test.each(['', 'early'])(
  'a caller that leaves the queue after sending %j is taken out of it',
  async (early) => {
    const { raw, pool, front } = await start(echo, { replicas: 0 });
    const { socket } = raw(UPGRADE);
    await until(() => pool.stats().waiting === 1);
    socket.end(early);
    await until(() => pool.stats().waiting === 0 && front.sockets.size === 0);
  },
);

test('the end of a session closes its WebSocket abnormally', async () => {
  const { dial, route, sessions, warnings } = await startEcho();
  route.target = sessions.for('ann');
  const closed = once(await dial(), 'close');
  await sessions.end('ann');
  expect([(await closed)[0], warnings]).toMatchObject([1006, [{ code: 'LEASE_LOST', reason: 'ended' }]]);
});

test('an empty pool refuses an upgrade with 503', async () => {
  const { raw } = await start(echo, { replicas: 0, pool: { acquireTimeoutMs: 10 } });
  expect(await raw(UPGRADE).all).toMatch(
    /^HTTP\/1.1 503 .*retry-after: 5\r\n.*\r\n\r\nService Unavailable\n$/s,
  );
});

test('a pod’s refusal is passed on whole, and nothing after the request reaches the pod', async () => {
  const paths: unknown[] = [];
  const { raw, untilFree } = await start(({ url }, response) => {
    paths.push(url);
    response.writeHead(403, { 'content-length': 4_000_000 }).end('n'.repeat(4_000_000));
  });
  const [head, body] = (await raw(`${UPGRADE}GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n`).all).split(
    '\r\n\r\n',
  );
  expect([head, body!.length, paths]).toEqual([expect.stringMatching(/^HTTP\/1.1 403/), 4_000_000, ['/']]);
  await untilFree();
});

describe('an upgrade is served as a plain request', () => {
  const offer = (framing: string) => UPGRADE.replace('GET', 'POST').replace('echo', `h2c\r\n${framing}`);

  test('if it offers HTTP/2', async () => {
    const { raw, worker } = await start(echo);
    worker.server.on('upgrade', (_, socket) => socket.end(SWITCHING));
    expect(await raw(UPGRADE.replace('echo', 'websocket, H2C')).all).toMatch(/^HTTP\/1.1 200/);
  });

  test.each([
    ['a length', 'Content-Length: 5', 'he', 'llo'],
    ['chunks', 'Transfer-Encoding: chunked', '2\r\nhe\r\n3', '\r\nllo\r\n0\r\n\r\n'],
  ])('if it has a body with %s, and what follows the body is dropped', async (_, framing, first, rest) => {
    let requests = 0;
    const { raw, untilFree } = await start((request, response) => (requests++, echo(request, response)));
    const { socket, all } = raw(offer(framing) + first);
    await until(() => requests);
    socket.write(`${rest}GET /second HTTP/1.1\r\nHost: a\r\n\r\n`);
    expect(await all).toMatch(/^HTTP\/1.1 200[^]*"body":"hello"}$/);
    await untilFree();
    expect(requests).toBe(1);
  });

  test('whose large body is asked for with a 100', async () => {
    const { raw } = await start(async (request, response) =>
      response.end(`got ${(await buffer(request)).length}`),
    );
    const { socket, all, soFar } = raw(offer('Expect: 100-continue\r\nContent-Length: 5000000'));
    await until(() => soFar().startsWith('HTTP/1.1 100'));
    socket.write(Buffer.alloc(5_000_000));
    expect(await all).toMatch(/got 5000000$/);
  });

  // From version 26 Node parses the body itself, and treats a garbled one as one that is still coming.
  test.runIf(parseInt(process.versions.node) < 26)(
    'whose pod is given up if its chunks are garbled',
    async () => {
      const { raw, untilFree } = await start(echo);
      expect(await raw(`${offer('Transfer-Encoding: chunked')}not a size\r\n`).all.catch(() => '')).toBe('');
      await untilFree();
    },
  );
});

test('a caller that is reset while the pod is not reading gives up its pod', async () => {
  const { raw, worker, front, untilFree } = await start(echo);
  worker.server.on('upgrade', (_, socket) => socket.write(SWITCHING));
  hurry();
  const { socket, soFar } = raw(UPGRADE);
  await until(soFar);
  socket.write(Buffer.alloc(64 * 2 ** 20));
  let read = -1;
  const [inward] = front.sockets;
  await expect.poll(() => read === (read = inward!.bytesRead) && inward!.isPaused()).toBe(true);
  socket.resetAndDestroy();
  await untilFree();
});
