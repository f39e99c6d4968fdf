// Unit tests of the sandbox service, on the in-memory cluster. Run them with: npx vitest run examples/sandbox
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PoolClient, PoolSessions } from 'kube-idle-pool';
import { InMemoryPodOps } from 'kube-idle-pool/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openFolderStore } from './folder-store.js';
import { createSandboxServer } from './server.js';
import { keepWorkspaces } from './workspaces.js';

/** Two replicas of the service. A program is the name of a file to print, or else `hang`. */
async function start({ runTimeoutMs = 10_000 } = {}) {
  const fake = new InMemoryPodOps();
  const labels = { app: 'sandbox' };
  const hanging: AbortSignal[] = [];
  fake.addPool({
    namespace: 'sandboxes',
    labels,
    replicas: 3,
    volumes: ['/workspace'],
    exec({ stdin, cwd, files, signal }) {
      if (String(stdin) === 'hang') return new Promise(() => hanging.push(signal));
      const file = files.get(`${cwd}/${String(stdin)}`);
      return file ? { stdout: String(file) } : { exitCode: 1, stderr: 'No such file' };
    },
  });
  onTestFinished(() => fake.close());
  const folder = await mkdtemp(join(tmpdir(), 'workspaces-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const store = await openFolderStore(folder);

  async function startReplica() {
    const pool = new PoolClient({ namespace: 'sandboxes', selector: labels, podOps: fake });
    const server = createSandboxServer(new PoolSessions(pool, keepWorkspaces(store)), {
      store,
      interpreter: 'python3',
      runTimeoutMs,
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => {
      server.close().closeAllConnections();
      return pool.close({ timeoutMs: 0 });
    });
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return (user: string, method: string, path: string, body?: string, signal?: AbortSignal) =>
      fetch(origin + path, { method, body, signal, headers: { 'x-user': user } });
  }
  return { fake, store, hanging, first: await startReplica(), second: await startReplica() };
}

test('a user’s files are there for their next request on any replica, and for no other user', async () => {
  const { first, second } = await start();
  expect((await first('ann', 'PUT', '/files/my%20notes', 'hello')).status).toBe(204);
  const own = await second('ann', 'POST', '/run', 'my notes');
  expect(await own.json()).toEqual({ exitCode: 0, stdout: 'hello', stderr: '', isNew: false });
  const other = await second('bob', 'POST', '/run', 'my notes');
  expect(await other.json()).toMatchObject({ exitCode: 1, isNew: true });
});

test('a user’s files outlive their pod', async () => {
  const { fake, first, second } = await start();
  await first('ann', 'PUT', '/files/notes', 'hello');
  expect((await second('ann', 'DELETE', '/session')).status).toBe(204);
  expect(fake.pods('status=busy')).toEqual([]);
  expect(await (await first('ann', 'GET', '/files/notes')).text()).toBe('hello');
});

test('a workspace that is deleted is gone from the store too, and reading it claims no pod', async () => {
  const { fake, first, second } = await start();
  await first('ann', 'PUT', '/files/notes', 'hello');
  await second('ann', 'DELETE', '/session');
  expect(await (await first('ann', 'GET', '/files/notes')).text()).toBe('hello');
  expect((await second('ann', 'DELETE', '/workspace')).status).toBe(204);
  expect((await first('ann', 'GET', '/files/notes')).status).toBe(404);
  expect(fake.pods('status=busy')).toEqual([]);
});

test('a request that comes while a workspace is being deleted does not bring it back', async () => {
  const { first, second, store } = await start();
  await first('ann', 'PUT', '/files/notes', 'hello');
  await first('ann', 'DELETE', '/session');
  const remove = store.delete.bind(store);
  vi.spyOn(store, 'delete').mockImplementationOnce((user) =>
    second(user, 'GET', '/files/notes').then(() => remove(user)),
  );
  await first('ann', 'DELETE', '/workspace');
  expect((await second('ann', 'GET', '/files/notes')).status).toBe(404);
});

test('a program that runs too long is stopped, and the session lives on', async () => {
  const { first, hanging } = await start({ runTimeoutMs: 50 });
  await first('ann', 'PUT', '/files/notes', 'hello');
  expect(await (await first('ann', 'POST', '/run', 'hang')).json()).toEqual({ error: 'timeout' });
  expect(hanging.map(({ aborted }) => aborted)).toEqual([true]);
  expect((await first('ann', 'GET', '/files/notes')).status).toBe(200);
});

test('a program is stopped when its user hangs up', async () => {
  const { first, hanging } = await start();
  const hangUp = new AbortController();
  const running = first('ann', 'POST', '/run', 'hang', hangUp.signal);
  await expect.poll(() => hanging).toHaveLength(1);
  hangUp.abort();
  await expect(running).rejects.toThrow();
  await expect.poll(() => hanging[0]?.aborted).toBe(true);
});

test('bad requests are refused, and claim no pod', async () => {
  const { fake, first } = await start();
  const replies = await Promise.all([
    first('', 'POST', '/run', 'notes'),
    first('a'.repeat(2000), 'POST', '/run', 'notes'),
    first('ann', 'POST', '/run', 'x'.repeat(2 * 1024 * 1024)),
    first('ann', 'PUT', '/files/%zz', 'hello'),
    first('ann', 'GET', '/elsewhere'),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([401, 400, 413, 400, 404]);
  expect(fake.pods('status=busy')).toEqual([]);
});
