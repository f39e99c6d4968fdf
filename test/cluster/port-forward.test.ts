import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { KubePodOps, PoolClient, PoolSessions } from '../../src/index.js';
import { poolRbac } from '../../src/manifests/index.js';
import { serviceAccountKubeconfig } from './harness/accounts.js';
import { create, loadKubeConfig, until } from './harness/api.js';
import { startPool } from './harness/pools.js';

let workers: Awaited<ReturnType<typeof startPool>>;

beforeAll(async () => void (workers = await startPool({ replicas: 1 })));
afterAll(() => workers[Symbol.asyncDispose]());

/** A lease held by an account with only the rights that `poolRbac` gives. */
async function hold(name: string, portForward: boolean) {
  const { namespace, selector } = workers;
  for (const manifest of poolRbac({ name, namespace, portForward })) await create(manifest);
  const podOps = new KubePodOps({
    kubeConfig: loadKubeConfig(await serviceAccountKubeconfig(namespace, name)),
  });
  await until('the Role', () => podOps.list({ namespace, labelSelector: '' }).catch(() => false));
  const pool = new PoolClient({ namespace, selector, podOps, acquireTimeoutMs: 120_000 });
  onTestFinished(() => pool.close({ timeoutMs: 2_000 }).finally(() => podOps.close()));
  return { podOps, pool, lease: await pool.acquire() };
}

it('reaches the held container, warns once of why connections fail, and stops listening when the lease ends', async () => {
  const { podOps, pool, lease } = await hold('developer', true);
  const warnings: string[] = [];
  pool.on('warning', ({ message }) => warnings.push(message));
  const tunnel = await podOps.portForward(lease);
  const get = async (url: string) => (await (await fetch(url)).text()).trim();
  const answers = await Promise.all(Array.from({ length: 5 }, () => get(tunnel.url())));
  expect(answers).toEqual(Array(5).fill(lease.name));

  await using unserved = await podOps.portForward(lease, 9999);
  expect(warnings).toEqual([]);
  for (let call = 0; call < 3; call++) await expect(get(unserved.url())).rejects.toThrow('fetch failed');
  expect(await get(tunnel.url())).toBe(lease.name);
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`${lease.name}.*9999.*connection refused`))]);

  await lease.discard();
  await expect(get(tunnel.url())).rejects.toMatchObject({ cause: { code: 'ECONNREFUSED' } });
});

it('takes a session until its call ends, and a handle until the tunnel is closed or the session ends', async () => {
  const { podOps, pool, lease } = await hold('previewer', true);
  await lease.discard();
  const sessions = new PoolSessions(pool, { idleMs: 2_000 });
  const box = sessions.for('ann');
  const get = async (url: string) => (await (await fetch(url)).text()).trim();
  const isClosed = (url: string) =>
    until('the tunnel to close', () =>
      get(url).then(
        () => false,
        () => true,
      ),
    );
  const { name, url } = await box.use(async (session) => {
    const tunnel = await podOps.portForward(session);
    expect(await get(tunnel.url())).toBe(session.name);
    return { name: session.name, url: tunnel.url() };
  });
  await isClosed(url);

  const tunnel = await podOps.portForward(box);
  await sleep(4_000);
  expect(await get(tunnel.url())).toBe(name);
  await tunnel.close();
  await until('the session to idle out', () =>
    sessions.use('ann', () => false, { create: false, keepAlive: false }).catch(() => true),
  );

  const second = await podOps.portForward(box);
  expect(await get(second.url())).not.toBe(name);
  await box.end();
  await isClosed(second.url());
});

it('names the rule that is missing', async () => {
  const { podOps, lease } = await hold('service', false);
  await expect(podOps.portForward(lease)).rejects.toMatchObject({
    status: 403,
    message: expect.stringContaining('resources: ["pods/portforward"], verbs: ["get", "create"]'),
  });
  await lease.discard();
});
