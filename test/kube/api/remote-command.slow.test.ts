import { once } from 'node:events';
import { connect } from 'node:net';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { setImmediate as tick } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { WebSocketServer, type WebSocket } from 'ws';
import { exec } from '../../../src/exec/index.js';
import type { ExecRequest } from '../../../src/model/exec-ops.js';
import { PoolClient } from '../../../src/index.js';
import { InMemoryPodOps } from '../../../src/testing/index.js';
import { wrap } from '../../pool/faults/wrap.js';
import {
  failureOf,
  fakeClock,
  kubeconfig,
  listen,
  opsFor,
  ref,
  scratch,
  startApi,
  until,
} from '../loopback-api.js';

const frame = (channel: number, data: string | Buffer) =>
  Buffer.concat([Buffer.of(channel), Buffer.from(data)]);
const status = (body: object) => frame(3, JSON.stringify(body));
const SUCCESS = status({ status: 'Success' });

async function setUp(serve: (socket: WebSocket) => void, cluster = {}, user?: object) {
  const api = await startApi();
  const upgrades: { url: URL; authorization?: string; offered?: string }[] = [];
  const sockets = new WebSocketServer({ server: api.server });
  sockets.on('connection', (socket, { url, headers }) => {
    const { authorization, 'sec-websocket-protocol': offered } = headers;
    upgrades.push({ url: new URL(url!, api.url), authorization, offered });
    serve(socket);
  });
  const ops = opsFor(kubeconfig({ ...api.cluster, ...cluster }, user));
  const run = (request: Partial<ExecRequest> = {}, signal?: AbortSignal) =>
    ops.exec(ref, { container: 'worker', argv: ['true'], onOutput() {}, ...request }, signal);
  return { api, ops, sockets, upgrades, run };
}

it('sends each argument as it is, and delivers all output before the exit code', async () => {
  const { run, upgrades } = await setUp((socket) => {
    for (const message of [frame(1, ''), frame(1, 'a'), frame(2, 'b'), frame(1, 'c')]) socket.send(message);
    socket.send(status({ status: 'Failure', details: { causes: [{ reason: 'ExitCode', message: '3' }] } }));
    socket.close();
  });
  const argv = ['echo', '', 'a&command=b #+%', 'é\n'];
  const output: string[] = [];
  const onOutput = async (stream: string, data: Uint8Array) =>
    void output.push(await tick(`${stream} ${data}`));
  expect(await run({ argv, onOutput })).toBe(3);
  expect(output).toEqual(['stdout a', 'stderr b', 'stdout c']);
  expect(upgrades[0]!.url.pathname).toBe('/api/v1/namespaces/workers/pods/worker-1/exec');
  expect(upgrades[0]!.url.searchParams.getAll('command')).toEqual(argv);
  expect(upgrades[0]!.authorization).toBe('Bearer secret-token');
});

it('takes 100 kB of headers with the upgrade', async () => {
  const { run, sockets } = await setUp((socket) => socket.send(SUCCESS));
  sockets.on('headers', (headers) => headers.push(`set-cookie: ${'a'.repeat(100_000)}`));
  expect(await run()).toBe(0);
});

it('closes stdin at its end, and so offers only the protocol that can', async () => {
  const heard: number[][] = [];
  const { run, upgrades } = await setUp((socket) =>
    socket.on('message', (data: Buffer) => heard.push([...data]) === 2 && socket.send(SUCCESS)),
  );
  await run({
    stdin: (async function* () {
      yield Buffer.of(7);
    })(),
  });
  expect(heard).toEqual([
    [0, 7],
    [255, 0],
  ]);
  expect(upgrades[0]!.offered).toBe('v5.channel.k8s.io');
});

it.each(['close', 'terminate'] as const)(
  'fails, and does not try again, on a %s with no status',
  async (how) => {
    const { run, upgrades } = await setUp((socket) => socket[how]());
    expect(await failureOf(run())).toMatchObject({ code: 'API_ERROR', status: undefined });
    expect(upgrades).toHaveLength(1);
  },
);

it.each([
  ['exec: "x": executable file not found in $PATH', { reason: 'not-found' }],
  ['exec: "/x": stat /x: no such file or directory', { reason: 'not-found' }],
  ['exec: "/etc": permission denied', { reason: 'permission-denied' }],
  [
    'exec failed: chdir to cwd ("/app") set in config.json failed: no such file or directory',
    { reason: 'failed' },
  ],
  ['container is in CONTAINER_EXITED state', { reason: 'failed' }],
  ['error reading from error stream: EOF', { code: 'API_ERROR', status: undefined }],
])('explains the status "%s"', async (message, expected) => {
  const { run } = await setUp((socket) => socket.send(status({ status: 'Failure', message })));
  expect(await failureOf(run())).toMatchObject({ ...expected, message: expect.stringContaining(message) });
});

const QUOTED_REQUEST = `Post "https://10.0.0.7:10250/exec/workers/worker-1/worker?command=${'secret+'.repeat(300)}"`;

it.each([
  [
    `error sending request: ${QUOTED_REQUEST}: dial tcp 10.0.0.7:10250: i/o timeout`,
    'dial tcp 10.0.0.7:10250: i/o timeout',
  ],
  [`error sending request: ${QUOTED_REQUEST}: EOF`, 'EOF'],
  ['unable to upgrade connection: container not found ("worker")', 'container not found ("worker")'],
  ['unable to upgrade connection: pod does not exist', 'pod does not exist'],
])(
  'takes a failure to reach the container for a refusal, and does not quote the command (%#)',
  async (said, why) => {
    const message = `Internal error occurred: ${said}`;
    const { run } = await setUp((socket) => socket.send(status({ status: 'Failure', message, code: 500 })));
    const error = await failureOf(run());
    expect(error).toMatchObject({ code: 'API_ERROR', status: 500, message: expect.stringContaining(why) });
    expect(inspect(error)).not.toContain('secret');
  },
);

it('stops reading its input while the server reads nothing, and its output while the caller does not', async () => {
  const megabyte = Buffer.alloc(2 ** 20);
  const counts = { pulled: 0, flushed: 0, delivered: 0 };
  const { run } = await setUp((socket) => {
    socket.pause();
    const next = () =>
      counts.flushed < 64 && socket.send(frame(1, megabyte), (error) => !error && ++counts.flushed && next());
    next();
  });
  async function* stdin() {
    while (counts.pulled++ < 64) yield megabyte;
  }
  const stop = new AbortController();
  const failure = failureOf(
    run({ stdin: stdin(), onOutput: () => new Promise(() => counts.delivered++) }, stop.signal),
  );
  await until(() => counts.delivered && counts.pulled);
  for (let last = '', still = 0; still < 200; await tick()) {
    still = last === JSON.stringify(counts) ? still + 1 : 0;
    last = JSON.stringify(counts);
  }
  expect(counts.delivered).toBe(1);
  expect(Math.max(counts.pulled, counts.flushed)).toBeLessThan(32);
  stop.abort('enough');
  expect(await failure).toBe('enough');
});

it.each(['its input fails', 'its listener throws', 'it is aborted', 'its KubePodOps is closed'])(
  'drops the connection without closing stdin when %s',
  async (cause) => {
    const heard: unknown[] = [];
    const { run, ops, sockets } = await setUp((socket) =>
      socket.on('message', (data) => heard.push(data)).send(frame(1, 'up')),
    );
    const [stop, error] = [new AbortController(), new Error('closed')];
    let failInput!: (error: Error) => void;
    const stdin = {
      [Symbol.asyncIterator]: () => ({ next: () => new Promise<never>((_, reject) => (failInput = reject)) }),
    };
    const onOutput = () => {
      if (cause === 'its input fails') failInput(error);
      else if (cause === 'it is aborted') stop.abort(error);
      else if (cause === 'its KubePodOps is closed') ops.close();
      else throw error;
    };
    await expect(run({ stdin, onOutput }, stop.signal)).rejects.toThrow('closed');
    await until(() => sockets.clients.size === 0);
    expect(heard).toEqual([]);
  },
);

it('names the rule that is missing', async () => {
  const { run, sockets } = await setUp(() => {});
  sockets.options.verifyClient = (_: unknown, answer: any) => answer(false, 403, '{}');
  await expect(run()).rejects.toThrow('resources: ["pods/exec"], verbs: ["get", "create"]');
});

it('gives exec() the reason for a refusal, without a second "Cannot"', async () => {
  const { ops, sockets } = await setUp(() => {});
  sockets.options.verifyClient = (_: unknown, answer: any) => answer(false, 403, '{}');
  const [fake, namespace, selector] = [new InMemoryPodOps(), 'workers', { app: 'worker' }];
  fake.addPool({ namespace, labels: selector, replicas: 1 });
  const pool = new PoolClient({ namespace, selector, podOps: wrap(fake, { exec: ops.exec.bind(ops) }) });
  onTestFinished(() => pool.close().then(() => fake.close()));
  await expect(pool.use((lease) => exec(lease, ['true']))).rejects.toMatchObject({
    message: expect.stringMatching(/^Cannot run .+ in pod [\w-]+: HTTP 403\. Bind .+ }\.$/),
    cause: { message: expect.stringMatching(/^Cannot get pods\/exec .+: HTTP 403/) },
  });
});

it('takes up a rotated token when the upgrade gets a 401', async () => {
  const folder = scratch();
  const { run, sockets, upgrades } = await setUp(
    (socket) => socket.send(SUCCESS),
    {},
    { tokenFile: folder.write('token', 'old') },
  );
  await run();
  folder.write('token', 'new');
  sockets.options.verifyClient = ({ req }: any) => req.headers.authorization === 'Bearer new';
  await run();
  expect(upgrades.map(({ authorization }) => authorization)).toEqual(['Bearer old', 'Bearer new']);
});

it("goes through the kubeconfig's proxy", async () => {
  const tunnels: string[] = [];
  const proxy = createServer().on('connect', ({ url }, client) => {
    tunnels.push(url!);
    const upstream = connect(api.port, '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    client.pipe(upstream.on('error', () => {})).pipe(client);
  });
  const { port } = await listen(proxy);
  const { api, run } = await setUp((socket) => socket.send(SUCCESS), {
    'proxy-url': `http://127.0.0.1:${port}`,
  });
  expect(await run()).toBe(0);
  expect(tunnels).toEqual([`127.0.0.1:${api.port}`]);
});

it('gives up a handshake with no reply, and pings a command that is silent', async () => {
  fakeClock('setTimeout', 'clearTimeout');
  const { api, run, sockets } = await setUp((socket) =>
    socket.on('ping', () => socket.send(SUCCESS)).send(frame(1, 'up')),
  );
  let isUp = false;
  const exit = run({ onOutput: () => void (isUp = true) });
  await until(() => isUp);
  vi.advanceTimersByTime(10_000);
  expect(await exit).toBe(0);

  sockets.close();
  const asked = once(api.server, 'upgrade');
  const failure = failureOf(run());
  await asked;
  vi.advanceTimersByTime(10_000);
  expect((await failure).message).toContain('`requestTimeoutMs`');
});

it('fails with no status when the connection goes silent', async () => {
  fakeClock('setTimeout', 'clearTimeout');
  const { run } = await setUp((socket) => (socket.send(frame(1, 'up')), socket.pause()));
  let isUp = false;
  const failure = failureOf(run({ onOutput: () => void (isUp = true) }));
  await until(() => isUp);
  vi.advanceTimersByTime(70_000);
  expect(await failure).toMatchObject({
    code: 'API_ERROR',
    status: undefined,
    message: expect.stringContaining('silent for 60 s'),
  });
});

it('outlasts a command that ignores a large input for minutes', async () => {
  fakeClock('setTimeout', 'clearTimeout');
  const { run, sockets } = await setUp((socket) => socket.pause());
  let isSent = false;
  async function* stdin() {
    yield Buffer.alloc(65_536);
    isSent = true;
  }
  const exit = run({ stdin: stdin() });
  await until(() => isSent);
  vi.advanceTimersByTime(600_000);
  for (const socket of sockets.clients) socket.send(SUCCESS);
  expect(await exit).toBe(0);
});

it('keeps the connection of a paused reader busy until stdin ends', async () => {
  fakeClock('setTimeout', 'clearTimeout');
  const heard: string[] = [];
  const { run, sockets } = await setUp((socket) => {
    for (const event of ['ping', 'pong', 'message', 'close']) socket.on(event, () => heard.push(event));
    socket.send(frame(1, 'up'));
  });
  const stdin = new PassThrough();
  let readOn: (() => void) | undefined;
  const exit = run({ stdin, onOutput: () => new Promise((resolve) => (readOn = resolve)) });
  await until(() => readOn);
  vi.advanceTimersByTime(10_000);
  stdin.end();
  await until(() => heard.includes('message'));
  vi.advanceTimersByTime(600_000);
  readOn!();
  for (const socket of sockets.clients) socket.send(SUCCESS);
  expect(await exit).toBe(0);
  await until(() => heard.includes('close'));
  expect(heard).toEqual(['pong', 'pong', 'message', 'close']);
});
