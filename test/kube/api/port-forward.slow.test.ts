import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, it, vi } from 'vitest';
import { WebSocketServer, type WebSocket } from 'ws';
import type { Lease } from '../../../src/model/lease.js';
import { connected, fakeClock, pod, ref, reply, until } from '../loopback-api.js';

const ports = [
  { name: 'http', containerPort: 8080 },
  { name: 'admin', containerPort: 9090 },
];

/** An API server whose pod does `serve` with each connection, after the kubelet's opening words. */
async function setUp(serve: (socket: WebSocket) => void = (s) => s.on('message', (data) => s.send(data))) {
  const { api, ops } = await connected((_, response) =>
    reply(response, 400, { message: 'Upgrade required' }),
  );
  const upgrades: { url?: string; authorization?: string }[] = [];
  const sockets = new WebSocketServer({ server: api.server, handleProtocols: () => 'v4.channel.k8s.io' });
  sockets.on('connection', (socket, { url, headers }) => {
    upgrades.push({ url, authorization: headers.authorization });
    for (const channel of [0, 1]) socket.send(Buffer.of(channel, 0x90, 0x1f));
    serve(socket);
  });
  let end!: () => void;
  const ended = new Promise<void>((resolve) => (end = resolve));
  const lease = { ...ref, ended, pod: { ...pod(), spec: { containers: [{ name: 'w', ports }] } } };
  return { api, ops, sockets, upgrades, lease: lease as unknown as Lease, end };
}

const dial = (port: number) => connect(port, '127.0.0.1').on('error', () => {});
const countListeners = () =>
  process.getActiveResourcesInfo().filter((kind) => kind === 'TCPServerWrap').length;

it('carries megabytes both ways, to the named port and with the credentials', async () => {
  const { ops, lease, upgrades } = await setUp();
  const tunnel = await ops.portForward(lease, 'admin');
  expect(tunnel.url('a?b')).toBe(`http://127.0.0.1:${tunnel.port}/a?b`);
  expect(upgrades).toEqual([]);

  const sent = randomBytes(4_000_000);
  const client = dial(tunnel.port);
  client.write(sent);
  let received = Buffer.alloc(0);
  for await (const chunk of client) {
    received = Buffer.concat([received, chunk]);
    if (received.length >= sent.length) break;
  }
  expect(received.equals(sent)).toBe(true);
  expect(upgrades).toEqual([
    {
      url: '/api/v1/namespaces/workers/pods/worker-1/portforward?ports=9090',
      authorization: 'Bearer secret-token',
    },
  ]);
});

it('delivers all that the pod sent before it hung up, and none of the error channel', async () => {
  const sent = randomBytes(3_000_000);
  const { ops, lease } = await setUp((socket) => {
    socket.send(Buffer.concat([Buffer.of(1), Buffer.from('trouble')]));
    socket.send(Buffer.concat([Buffer.of(0), sent]));
    socket.close();
  });
  const tunnel = await ops.portForward(lease);
  expect((await buffer(dial(tunnel.port))).equals(sent)).toBe(true);
});

it('delivers what a client wrote just before it hung up', async () => {
  const heard: string[] = [];
  const { ops, lease, sockets } = await setUp((socket) =>
    socket.on('message', (data: Buffer) => heard.push(data.subarray(1).toString())),
  );
  dial((await ops.portForward(lease)).port).end('bye');
  await until(() => heard.length && sockets.clients.size === 0);
  expect(heard).toEqual(['bye']);
});

it.each(['the lease ends', 'the tunnel is closed', 'its KubePodOps is closed'])(
  'stops listening and drops its connections when %s',
  async (cause) => {
    const { ops, lease, end, sockets } = await setUp();
    const tunnel = await ops.portForward(lease);
    const client = dial(tunnel.port);
    client.write('ping');
    await once(client, 'data');
    const listeners = countListeners();

    if (cause === 'the lease ends') end();
    else if (cause === 'the tunnel is closed') await tunnel.close();
    else ops.close();
    await until(() => client.destroyed && sockets.clients.size === 0 && countListeners() < listeners);
    await expect(tunnel.close()).resolves.toBeUndefined();
  },
);

it('closes a local connection whose WebSocket has gone silent', async () => {
  fakeClock('setTimeout', 'clearTimeout');
  const { ops, lease } = await setUp((socket) => (socket.send(Buffer.of(0, 1)), socket.pause()));
  const client = dial((await ops.portForward(lease)).port);
  await once(client, 'data');
  vi.advanceTimersByTime(70_000);
  await until(() => client.destroyed);
});

it('refuses a lease that is over', async () => {
  const { ops, lease, end } = await setUp();
  end();
  await expect(ops.portForward(lease)).rejects.toThrow(/lease on pod worker-1 is over/);
});

it('drops a connection whose upgrade is refused, and serves the next', async () => {
  const { ops, lease, sockets } = await setUp();
  const tunnel = await ops.portForward(lease);
  sockets.options.verifyClient = () => false;
  await new Promise((resolve) => dial(tunnel.port).on('close', resolve).resume());
  sockets.options.verifyClient = () => true;
  const client = dial(tunnel.port);
  client.write('ping');
  expect(String(await once(client, 'data'))).toBe('ping');
});

it('gives up a handshake that is under way when the tunnel closes', async () => {
  const { api, ops, lease } = await setUp();
  let state = 'waiting';
  api.server.removeAllListeners('upgrade').on('upgrade', (_, socket) => {
    state = 'asked';
    socket.resume().on('error', () => {});
    for (const event of ['end', 'close']) socket.on(event, () => (state = 'left'));
  });
  const tunnel = await ops.portForward(lease);
  dial(tunnel.port);
  await until(() => state === 'asked');
  await tunnel.close();
  await until(() => state !== 'asked');
  expect(state).toBe('left');
});

it('fails at once on a missing permission, an unknown port or something that is no lease', async () => {
  const { lease } = await setUp();
  const { ops } = await connected((_, response) => reply(response, 403, {}));
  await expect(ops.portForward(lease)).rejects.toThrow('["pods/portforward"], verbs: ["get", "create"]');
  await expect(ops.portForward(lease, 'grpc')).rejects.toThrow(/http, admin/);
  await expect(ops.portForward(pod() as any)).rejects.toThrow(/`pod` to be a lease or a session/);
});
