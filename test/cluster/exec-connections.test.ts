// Connections to a real pod that go silent, stand still or never reach it. The tests wait in real time, side by side.
import { once } from 'node:events';
import { connect } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect } from 'vitest';
import { createReadStream, exec } from '../../src/exec/index.js';
import { KubePodOps, PoolClient, type Lease } from '../../src/index.js';
import type { ExecRequest } from '../../src/model/exec-ops.js';
import { failureOf } from '../kube/loopback-api.js';
import { api, create, kubeConfig } from './harness/api.js';
import { behindBalancer } from './harness/balancer.js';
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

test('through exec, a paused read survives and a silent command is `disconnected`, and stopped', async () => {
  const [quiet, busy] = await Promise.all([behindBalancer(), behindBalancer()]);
  const [silent, paused] = await Promise.all(
    [quiet, busy].map(({ podOps }) => {
      const client = new PoolClient({
        namespace: workers.namespace,
        selector: workers.selector,
        podOps,
        leaseTtlMs: 600_000,
      });
      onTestFinished(() => client.close({ timeoutMs: 0 }));
      return client.acquire({ timeoutMs: 120_000 });
    }),
  );
  const failure = failureOf(exec(silent!, ['sh', '-c', 'echo up; sleep 900'], { onStdout: quiet.goSilent }));
  await exec(paused!, ['truncate', '-s', '32M', '/tmp/file']);
  let bytes = 0;
  for await (const { length } of createReadStream(paused!, '/tmp/file')) {
    if (bytes === 0) await sleep(45_000);
    bytes += length;
  }
  expect(bytes).toBe(32 * MiB);
  expect(await failure).toMatchObject({ reason: 'disconnected', stdout: 'up\n' });
  expect((await exec(silent!, ['ps', '-o', 'args'])).stdout).not.toContain('sleep 900');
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
