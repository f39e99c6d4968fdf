// Deploys examples/sandbox from its own manifests. Only the images, the namespaces' names and what the private cluster
// lacks are changed. That cluster stores the NetworkPolicies, but has no network plugin that enforces them.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { parseAllDocuments } from 'yaml';
import { startS3Server } from '../../examples/s3-server.js';
import { listen } from '../../proxy/world.js';
import { api, collectionPath, isReady, listPods, podsPath, until } from '../harness/api.js';
import { busyPods } from '../harness/clients.js';
import { isPrivateCluster } from '../harness/control-plane.js';
import { importNodeImage, inClusterPodSpec } from '../harness/node-image.js';
import { deleteNamespace, image as busybox } from '../harness/pools.js';
import { DEV_SERVER, importDevServerImage } from '../proxy/dev-server.js';

/** The private cluster has no provisioner, so a folder of its one node serves the example's claim. */
async function provideVolume(name: string) {
  const path = mkdtempSync(join(tmpdir(), 'workspaces-'));
  chmodSync(path, 0o777);
  const spec = { capacity: { storage: '10Gi' }, accessModes: ['ReadWriteMany'], hostPath: { path } };
  const claimRef = { namespace: name, name: 'workspaces' };
  await api('POST', '/api/v1/persistentvolumes', { metadata: { name }, spec: { ...spec, claimRef } });
  onTestFinished(async () => {
    await api('DELETE', `/api/v1/persistentvolumes/${name}`);
    rmSync(path, { recursive: true });
  });
}

/** Starts an S3 server at the node's address, and returns the service's environment for it. */
async function provideBucket() {
  const nodes = await api('GET', '/api/v1/nodes');
  const { address } = nodes.items
    .flatMap(({ status }: any) => status.addresses ?? [])
    .find(({ type }: any) => type === 'InternalIP');
  const { bucket, config, client, stop } = await startS3Server(address);
  onTestFinished(stop);
  const env = {
    ...{
      S3_BUCKET: bucket,
      S3_ENDPOINT: config.endpoint,
      AWS_REGION: config.region,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    AWS_ACCESS_KEY_ID: config.credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: config.credentials.secretAccessKey,
  };
  return { env, count: async () => (await client.listObjectsV2({ Bucket: bucket })).Contents?.length ?? 0 };
}

async function deploy(moreEnv: Record<string, string> = {}, poolImage = busybox) {
  const suffix = randomBytes(4).toString('hex');
  const [namespace, front] = [`test-${suffix}`, `test-${suffix}-front`];
  const manifests = ['pool', 'service']
    .map((name) => readFileSync(new URL(`../../../examples/sandbox/${name}.yaml`, import.meta.url), 'utf8'))
    .map((text) => text.replaceAll('sandboxes', namespace).replaceAll('sandbox-front', front))
    .flatMap((text) => parseAllDocuments(text).map((document) => document.toJS()));
  const [pool, service] = manifests
    .filter(({ kind }) => kind === 'Deployment')
    .map(({ spec }) => spec.template.spec);

  pool.containers[0].image = poolImage;
  const image = await importNodeImage('examples/sandbox/main.ts');
  const env = [
    ...service.containers[0].env,
    { name: 'INTERPRETER', value: 'sh' },
    { name: 'RUN_TIMEOUT_MS', value: '5000' },
    ...Object.entries(moreEnv).map(([name, value]) => ({ name, value })),
  ];
  const { containers, volumes } = inClusterPodSpec('', { ...service.containers[0], image, env });
  containers[0]!.volumeMounts.push(...service.containers[0].volumeMounts);
  Object.assign(service, { containers, volumes: [...volumes, ...service.volumes] });

  await provideVolume(front);
  onTestFinished(async () => void (await Promise.all([namespace, front].map(deleteNamespace))));
  for (const manifest of manifests) {
    const path = collectionPath(manifest);
    await api('POST', `${path}?fieldValidation=Strict`, manifest);
  }
  return { namespace, front };
}

function untilServing(front: string, except = '') {
  return until('two replicas of the service', async () => {
    const pods = (await listPods(front)).filter((pod) => isReady(pod) && pod.metadata.name !== except);
    return pods.length === 2 ? pods : undefined;
  }) as Promise<any[]>;
}

function send(replica: any, user: string, method: string, path: string, body?: string, signal?: AbortSignal) {
  return fetch(`http://${replica.status.podIP}:8080${path}`, {
    method,
    body,
    signal,
    headers: { 'x-user': user },
  });
}

async function run(replica: any, user: string, program: string): Promise<any> {
  return (await send(replica, user, 'POST', '/run', program)).json();
}

test.runIf(isPrivateCluster)('the sandbox example runs each user’s code in that user’s own pod', async () => {
  const { namespace, front } = await deploy();
  let replicas = await untilServing(front);

  const firsts = await Promise.all(
    Array.from({ length: 6 }, (_, index) => run(replicas[index % 2], 'ann', 'echo line >>log; hostname')),
  );
  const pod = firsts[0].stdout.trim();
  expect(firsts.map(({ stdout }) => stdout)).toEqual(Array(6).fill(`${pod}\n`));
  expect(firsts.filter(({ isNew }) => isNew)).toHaveLength(1);
  expect(await run(replicas[0], 'bob', 'cat log')).toMatchObject({ exitCode: 1, isNew: true });

  const confinement =
    'id -u; test -e /var/run/secrets || echo no token; touch /x 2>/dev/null || echo read-only';
  expect((await run(replicas[1], 'ann', confinement)).stdout).toBe('65534\nno token\nread-only\n');

  const isSleeping = async () => (await run(replicas[0], 'ann', 'ps -o args')).stdout.includes('sleep 777');
  const hangUp = new AbortController();
  send(replicas[1], 'ann', 'POST', '/run', 'sleep 777', hangUp.signal).catch(() => {});
  await until('the program to start', isSleeping);
  hangUp.abort();
  await until('the program to be stopped', async () => !(await isSleeping()), 30_000);

  const replaced = replicas[0].metadata.name;
  await api('DELETE', `${podsPath(front)}/${replaced}`);
  replicas = await untilServing(front, replaced);
  for (const replica of replicas) {
    expect(await (await send(replica, 'ann', 'GET', '/files/log')).text()).toBe('line\n'.repeat(6));
  }

  // A file that its owner may not read must not cost the whole workspace.
  await run(replicas[0], 'ann', 'chmod 000 log');
  expect((await send(replicas[0], 'ann', 'DELETE', '/session')).status).toBe(204);
  const left = await busyPods(namespace);
  expect([left.length, left.includes(pod)]).toEqual([1, false]);
  expect(await run(replicas[1], 'ann', 'cat log')).toMatchObject({ stdout: 'line\n'.repeat(6), isNew: true });
});

test.runIf(isPrivateCluster)(
  'the sandbox example keeps workspaces in a bucket, if it is given one',
  async () => {
    const bucket = await provideBucket();
    const [first, second] = await untilServing((await deploy(bucket.env)).front);
    const { stdout: sum } = await run(first, 'ann', 'head -c 12000000 /dev/urandom >data; md5sum data');
    expect([(await send(second, 'ann', 'DELETE', '/session')).status, await bucket.count()]).toEqual([
      204, 1,
    ]);
    expect(await run(first, 'ann', 'md5sum data')).toMatchObject({ exitCode: 0, stdout: sum, isNew: true });

    expect([(await send(second, 'ann', 'DELETE', '/workspace')).status, await bucket.count()]).toEqual([
      204, 0,
    ]);
    expect(await run(first, 'ann', 'ls')).toMatchObject({ stdout: '', isNew: true });
  },
);

/** Plays the gateway that the example expects in front of it, which names the user. Returns the origin. */
async function signedIn(user: string, replica: any, port: number) {
  const host = replica.status.podIP;
  const server = createServer((incoming, response) => {
    const { method, url: path, headers } = incoming;
    const onward = request({ host, port, method, path, headers: { ...headers, 'x-user': user } }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode!, reply.headers)),
    );
    incoming.pipe(onward.on('error', () => response.destroy()));
  }).on('upgrade', ({ url, headers }, socket) => {
    const lines = Object.entries({ ...headers, 'x-user': user }).map(
      ([name, value]) => `${name}: ${value}\r\n`,
    );
    const onward = connect(port, host).on('error', () => socket.destroy());
    onward.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`);
    socket
      .on('error', () => {})
      .on('close', () => onward.destroy())
      .pipe(onward)
      .pipe(socket);
  });
  return `http://127.0.0.1:${(await listen(server)).port}`;
}

test.runIf(isPrivateCluster)(
  'the sandbox example shows a browser its user’s server, and gives a terminal',
  async () => {
    const [first, second] = await untilServing((await deploy({}, await importDevServerImage())).front);
    const [app, preview] = [await signedIn('ann', first, 8080), await signedIn('ann', second, 8081)];
    expect((await fetch(preview)).status).toBe(404);
    const pod = (await run(first, 'ann', 'hostname')).stdout.trim();
    for (const round of ['starts', 'replaces']) {
      expect((await send(first, 'ann', 'PUT', '/preview', DEV_SERVER.join(' '))).status, round).toBe(204);
    }

    const browser = await chromium.launch({
      executablePath: process.env.TEST_BROWSER ?? '/usr/bin/chromium-headless-shell',
    });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.context().addCookies([{ name: 'login', value: 'secret', url: preview }]);
    await page.goto(preview);
    await page.getByText(`Hello from ${pod}`).waitFor();
    expect(await page.evaluate(`fetch('/headers').then((reply) => reply.text())`)).not.toMatch(
      /secret|x-user/,
    );

    // The page is the user's own code, so it must reach neither the API nor the terminal.
    await page.evaluate(
      `fetch('${app}/run', { method: 'POST', mode: 'no-cors', body: 'touch forged' }).catch(() => {})`,
    );
    const terminal = `${app.replace('http', 'ws')}/terminal`;
    const dial = `new Promise((done) => Object.assign(new WebSocket('${terminal}'), { onopen: () => done('open'), onerror: () => done('refused') }))`;
    expect([await page.evaluate(dial), (await run(first, 'ann', 'ls')).stdout]).toEqual(['refused', '']);

    const socket = new WebSocket(terminal, { origin: app });
    let shown = '';
    await once(
      socket.on('message', (data) => (shown += data)),
      'open',
    );
    socket.send(JSON.stringify({ columns: 101, rows: 33 }));
    await until(
      'the new size',
      () => (socket.send(Buffer.from('stty size; pwd\n')), shown.includes('33 101\r\n/workspace')),
    );
    socket.send(Buffer.from('exit 4\n'));
    expect((await once(socket, 'close')).map(String)).toEqual(['1000', 'The shell has exited with 4.']);
  },
);
