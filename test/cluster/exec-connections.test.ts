// Connections to a real pod that go silent, stand still or never reach it. The tests wait in real time, side by side.
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect } from 'vitest';
import { KubePodOps, PoolClient, type Lease } from '../../src/index.js';
import type { ExecRequest } from '../../src/model/exec-ops.js';
import { failureOf } from '../kube/loopback-api.js';
import { api, create, kubeConfig, loadKubeConfig } from './harness/api.js';
import { onTestFinished, test } from './harness/concurrent.js';
import { startPool, workerContainer } from './harness/pools.js';

const MiB = 2 ** 20;
const direct = new KubePodOps({ kubeConfig });
let workers: Awaited<ReturnType<typeof startPool>>;
let pool: PoolClient;
let lease: Lease;

beforeAll(async () => {
  workers = await startPool({ replicas: 1 });
  pool = new PoolClient({ namespace: workers.namespace, selector: workers.selector, podOps: direct });
  lease = await pool.acquire();
});
afterAll(async () => {
  await pool.close({ timeoutMs: 0 }).finally(() => direct.close());
  await workers[Symbol.asyncDispose]();
});

/** A client behind a load balancer that cuts a connection after 20 s with no traffic, until it is told to go silent. */
async function behindBalancer() {
  const config = loadKubeConfig();
  const cluster = config.getCurrentCluster()!;
  const { hostname, port } = new URL(cluster.server);
  const sockets: Socket[] = [];
  const balancer = createServer((client) => {
    const upstream = connect(Number(port || 443), hostname);
    const cut = () => [client, upstream].forEach((socket) => socket.destroy());
    client.setTimeout(20_000, cut).on('error', cut).pipe(upstream.on('error', cut)).pipe(client);
    sockets.push(client, upstream);
  });
  await once(balancer.listen(0, '127.0.0.1'), 'listening');
  const server = `https://127.0.0.1:${(balancer.address() as AddressInfo).port}`;
  Object.assign(cluster, {
    server,
    tlsServerName: cluster.tlsServerName ?? (hostname === '127.0.0.1' ? undefined : hostname),
  });
  const podOps = new KubePodOps({ kubeConfig: config });
  onTestFinished(() => {
    podOps.close();
    balancer.close();
    sockets.forEach((socket) => socket.destroy());
  });
  return { podOps, goSilent: () => sockets.forEach((socket) => socket.setTimeout(0).unpipe()) };
}

function run(podOps: KubePodOps, script: string, request: Partial<ExecRequest>, name = lease.name) {
  const whole = { container: 'worker', argv: ['sh', '-c', script], onOutput() {}, ...request };
  return podOps.exec({ namespace: lease.namespace, name }, whole);
}

test('a command and a tunnel fail about a minute after their connections go silent', async () => {
  const { podOps, goSilent } = await behindBalancer();
  await using tunnel = await podOps.portForward(lease, 7000);
  const [stdin, output] = [new PassThrough(), new PassThrough()];
  const script = 'nc -l -p 7000 -e cat & until netstat -ltn | grep :7000; do sleep 0.1; done; cat';
  const failure = failureOf(run(podOps, script, { stdin, onOutput: (_, data) => void output.write(data) }));
  await once(output, 'data');
  const client = connect(tunnel.port, '127.0.0.1');
  client.write('hello');
  await once(client, 'data');

  goSilent();
  const since = performance.now();
  for (const input of [stdin, client]) input.write('a small call');
  const ends = [failure, once(client, 'close')];
  for (const elapsedMs of await Promise.all(ends.map((end) => end.then(() => performance.now() - since)))) {
    expect(elapsedMs).toBeGreaterThan(55_000);
    expect(elapsedMs).toBeLessThan(80_000);
  }
  expect(await failure).toMatchObject({ status: undefined, message: expect.stringContaining('silent') });
});

test('an idle command and an idle tunnel outlast the limits on idleness and on silence', async () => {
  const { podOps } = await behindBalancer();
  await using tunnel = await podOps.portForward(lease, 7001);
  const output = new PassThrough();
  const script = 'nc -l -p 7001 -e cat & until netstat -ltn | grep :7001; do sleep 0.1; done; sleep 73';
  const exit = run(podOps, script, { onOutput: (_, data) => void output.write(data) });
  await once(output, 'data');
  const client = connect(tunnel.port, '127.0.0.1');
  await sleep(72_000);
  expect(client.destroyed).toBe(false);
  client.write('hello');
  expect(String(await once(client, 'data'))).toBe('hello');
  client.destroy();
  expect(await exit).toBe(0);
});

test('a command may ignore a large input for longer than the limit on silence', async () => {
  const stdin = Readable.from([Buffer.alloc(32 * MiB)]);
  expect(await run(direct, `sleep 73; [ "$(wc -c)" = ${32 * MiB} ]`, { stdin })).toBe(0);
});

test('a reader may pause for longer than the limits on idleness and on silence', async () => {
  const { podOps } = await behindBalancer();
  const [stdin, pause] = [new PassThrough(), sleep(73_000)];
  let bytes = 0;
  const onOutput = async (_: string, { length }: Uint8Array) => {
    await pause;
    if ((bytes += length) === 32 * MiB) stdin.end();
  };
  expect(await run(podOps, `head -c ${32 * MiB} /dev/zero; cat`, { stdin, onOutput })).toBe(0);
  expect(bytes).toBe(32 * MiB);
});

// The API server hands the WebSocket on to a kubelet that declares this feature. For any other, it translates.
test.for([[[]], [['ExtendWebSocketsToKubelet']]])(
  'a kubelet that is away or does not know the pod gives a short refusal, with the features %j',
  async ([declaredFeatures]) => {
    const { status: real } = await api('GET', `/api/v1/nodes/${lease.pod.spec!.nodeName}`);
    const cases = [
      [1, 'connection refused'],
      [real.daemonEndpoints.kubeletEndpoint.Port, 'pod does not exist'],
    ];
    for (const [Port, why] of cases) {
      const status = {
        addresses: real.addresses,
        daemonEndpoints: { kubeletEndpoint: { Port } },
        declaredFeatures,
      };
      const node = { metadata: { generateName: 'away-' }, spec: { unschedulable: true }, status };
      const { name } = (await api('POST', '/api/v1/nodes', node)).metadata;
      onTestFinished(() => api('DELETE', `/api/v1/nodes/${name}`));
      const spec = { nodeName: name, containers: [workerContainer()] };
      await create({ apiVersion: 'v1', kind: 'Pod', metadata: { namespace: lease.namespace, name }, spec });

      const stdin = new PassThrough();
      stdin.write('a first call');
      const error = await failureOf(run(direct, `echo ${'secret '.repeat(300)}`, { stdin }, name));
      expect(error).toMatchObject({ status: expect.any(Number), message: expect.stringContaining(why) });
      expect(error.message).not.toContain('secret');
      expect(error.message.length).toBeLessThan(250);
    }
  },
);
