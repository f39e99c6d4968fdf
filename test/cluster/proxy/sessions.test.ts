// A server that was started in a session, reached through the gateways of two replicas.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { exec, startProcess, waitForPort } from '../../../src/exec/index.js';
import { PoolSessions } from '../../../src/index.js';
import { proxy, proxyUpgrade, type ProxyOptions } from '../../../src/proxy/index.js';
import { listen } from '../../proxy/world.js';
import { api, until } from '../harness/api.js';
import { behindBalancer } from '../harness/balancer.js';
import { connect, podPath } from '../harness/clients.js';
import { isPrivateCluster } from '../harness/control-plane.js';
import { startPool } from '../harness/pools.js';
import { kubeconfigWithGeneratedRole } from '../harness/roles.js';
import { DEV_SERVER, devServerPodSpec } from './dev-server.js';

const PORT = 5173;
let workers: Awaited<ReturnType<typeof startPool>>;

async function gateway(pool: ReturnType<typeof connect>, key: string, given: ProxyOptions) {
  const box = new PoolSessions(pool).for(key);
  const causes: Error[] = [];
  const options = { port: PORT, onError: (error: Error) => causes.push(error), ...given };
  const { port } = await listen(
    createServer((request, response) => proxy(box, request, response, options)).on(
      'upgrade',
      (request, socket, head) => proxyUpgrade(box, request, socket, head, options),
    ),
  );
  return { box, causes, options, url: `http://127.0.0.1:${port}` };
}

/** With `tunnel`, the server listens only on localhost, so no other way could reach it. */
async function startServer(key: string, tunnel: boolean) {
  const first = await gateway(connect(workers), key, { tunnel });
  await startProcess(first.box, 'dev', DEV_SERVER, {
    env: { PORT: String(PORT), HOST: tunnel ? '127.0.0.1' : '0.0.0.0' },
  });
  await waitForPort(first.box, PORT);
  return { ...first, pod: await first.box.use(({ name, namespace }) => ({ name, namespace })) };
}

describe.runIf(isPrivateCluster)('a server in a session', () => {
  beforeAll(async () => void (workers = await startPool({ replicas: 1, podSpec: await devServerPodSpec() })));
  afterAll(() => workers[Symbol.asyncDispose]());

  test.each([false, true])('gets WebSockets and streams from any replica (tunnel: %s)', async (tunnel) => {
    const key = `streams-${tunnel}`;
    const first = await startServer(key, tunnel);
    const second = await gateway(connect(workers), key, { tunnel });
    for (const { url, causes } of [first, second]) {
      const socket = new WebSocket(url.replace('http', 'ws'));
      expect(String((await once(socket, 'message'))[0])).toBe(`Hello from ${first.pod.name}`);
      socket.send('ping');
      expect(String((await once(socket, 'message'))[0])).toBe('ping');
      socket.close(4001);
      expect((await once(socket, 'close'))[0]).toBe(4001);

      const events = (await fetch(`${url}/events`)).body!.getReader();
      await fetch(`${first.url}/publish`);
      expect(Buffer.from((await events.read()).value!).toString()).toBe('data: news\n\n');
      await events.cancel();

      const body = randomBytes(16 * 2 ** 20);
      const digest = await fetch(`${url}/digest`, { method: 'POST', body });
      expect(await digest.text()).toBe(createHash('md5').update(body).digest('hex'));
      const echo = await fetch(`${url}/echo`, { method: 'POST', body });
      expect(body.equals(Buffer.from(await echo.arrayBuffer()))).toBe(true);

      const upload = async (path: string) => {
        const sent = request(url + path, { method: 'POST' }).on('error', () => {});
        const [[response]] = await Promise.all([once(sent.end(body), 'response'), once(sent, 'finish')]);
        return text(response);
      };
      expect(await upload('/early')).toBe('big');
      expect(await (await fetch(`${url}/unframed`)).text()).toBe('whole');
      expect(causes).toEqual([]);
      // The reset that follows this answer can overtake it in a tunnel, as the manual says.
      expect(await upload('/early-and-close')).toMatch(tunnel ? /^(big|Bad Gateway\n)$/ : /^big$/);
    }
    await first.box.end();
  });

  test.each([
    { tunnel: false, path: '/events' },
    { tunnel: true, path: '/events' },
    { tunnel: false, path: '/unframed-half' },
    { tunnel: true, path: '/unframed-half' },
  ])(
    'whose container dies in the middle of $path is not seen to end cleanly (tunnel: $tunnel)',
    async ({ tunnel, path }) => {
      const { box, url, causes } = await startServer(`dies-${tunnel}-${path}`, tunnel);
      const body = (await fetch(url + path)).text().then(
        () => 'whole',
        () => 'cut',
      );
      await exec(box, ['kill', '1']).catch(() => {});
      expect([await body, causes.length]).toEqual(['cut', 1]);
    },
  );

  test.each([false, true])(
    'that closes a body with no length as it dies is not seen to end cleanly (tunnel: %s)',
    async (tunnel) => {
      const { url, causes } = await startServer(`dying-${tunnel}`, tunnel);
      await expect((await fetch(`${url}/unframed-dying`)).text()).rejects.toThrow();
      expect(causes).toMatchObject([{ code: 'LEASE_LOST' }]);
    },
  );

  test('on localhost is a 502 that says why, without `tunnel`, without its permission, or at another port', async () => {
    const { url, options, causes, pod } = await startServer('refusals', true);
    options.port = 1;
    expect([(await fetch(url)).status, causes.pop()?.message]).toEqual([
      502,
      expect.stringMatching(/refused/),
    ]);
    Object.assign(options, { port: PORT, tunnel: false });
    expect([(await fetch(url)).status, causes.pop()?.message]).toEqual([
      502,
      expect.stringContaining('`tunnel: true`'),
    ]);

    const kubeconfig = await kubeconfigWithGeneratedRole(workers.namespace, {});
    const plain = await gateway(connect(workers, {}, kubeconfig), 'refusals', { tunnel: true });
    expect([await (await fetch(plain.url)).text(), plain.causes]).toMatchObject([
      'Bad Gateway\n',
      [{ status: 403, message: expect.stringContaining('pods/portforward') }],
    ]);
    await api('DELETE', podPath(pod));
  });

  test('is not seen to end cleanly when the tunnel’s connection to the API server is cut', async () => {
    const { box } = await startServer('cut', true);
    const balancer = await behindBalancer();
    const { url } = await gateway(connect(workers, { podOps: balancer.podOps }), 'cut', { tunnel: true });
    const response = await fetch(`${url}/unframed-half`);
    balancer.reset(0);
    await expect(response.text()).rejects.toThrow();
    await until('the tunnel to work again', async () => (await fetch(`${url}/ok`)).ok);
    await box.end();
  });
});
