// The commands that need a cluster, against the in-memory one behind a loopback server.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { PoolClient, PoolSessions } from '../../src/index.js';
import { kubeconfig, reply, scratch, setEnv, startApi, until } from '../kube/loopback-api.js';
import { serveCluster } from '../package/served-cluster.js';
import { claimOne } from './claims.js';
import { runCli, startCli } from './run-cli.js';

// --kubeconfig sets this variable, and this puts it back.
beforeEach(() => setEnv({ KUBECONFIG: '/nonexistent/kubeconfig' }));

async function served(state?: Parameters<typeof serveCluster>[0]) {
  const cluster = await serveCluster(state);
  return { ...cluster, pool: `-n workers -l app=worker --kubeconfig ${cluster.KUBECONFIG}` };
}

test('status prints the counts and the claims, and a key only when asked', async () => {
  const { fake, pool } = await served();
  const pod = await claimOne(fake, { holder: 'api-1', key: 'secret-key' });

  const { code, stdout } = await runCli(`status ${pool}`);
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /^READY +STARTING +BUSY +TERMINATING\n\d +\d +1 +0\n\nPOD +HOLDER +AGE +RENEWED +EXPIRES\n/,
  );
  expect(stdout).toMatch(new RegExp(`^${pod} +api-1 +\\d+s +\\d+s ago +in (9m\\d+s|10m\\d*s?)$`, 'm'));
  for (const output of ['', '-o json']) {
    expect((await runCli(`status ${pool} ${output}`)).stdout).not.toContain('secret-key');
    expect((await runCli(`status ${pool} ${output} --show-keys`)).stdout).toContain('secret-key');
  }
});

test('text from the cluster puts no escape sequence on the terminal, and survives in JSON', async () => {
  const { fake, pool } = await served();
  const key = '\x1b]0;title\x07\x9b2J\u202e\n';
  await claimOne(fake, { key });
  const api = await startApi((_, response) => reply(response, 500, { message: `bad ${key}` }));
  const failing = scratch().write('config', kubeconfig(api.cluster));

  const table = await runCli(`status ${pool} --show-keys`);
  const json = await runCli(`status ${pool} --show-keys -o json`);
  const failure = await runCli(`status -n workers -l app=worker --kubeconfig ${failing}`);

  expect(table.stdout).toContain('\\u001b]0;title\\u0007\\u009b2J\\u202e\\u000a');
  expect(JSON.parse(json.stdout).claims[0].key).toBe(key);
  expect(failure).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*bad.*\n$/) });
  expect(table.stdout + json.stdout + failure.stderr).toMatch(/^[ -~\n]+$/);
});

test("the namespace is the context's, and --context chooses the context", async () => {
  const { KUBECONFIG } = await served();
  const config = parse(readFileSync(KUBECONFIG, 'utf8'));
  config.contexts.push({ name: 'other', context: { ...config.contexts[0].context, namespace: 'workers' } });
  setEnv({ KUBECONFIG: scratch().write('config', stringify(config)) });

  const { stdout } = await runCli('status -l app=worker --context other -o json');
  expect(JSON.parse(stdout)).toMatchObject({ namespace: 'workers', claims: [] });
  expect((await runCli('status -l app=worker')).stderr).toContain('default');
  expect((await runCli('status -l app=worker --context gone')).stderr).toMatch(
    /no context "gone".*with --context or/,
  );
});

test('a missing kubeconfig exits 1, naming the file', async () => {
  const { code, stderr } = await runCli('status -l app=worker --kubeconfig /nonexistent/other');
  expect(code).toBe(1);
  expect(stderr).toMatch(/^error: .*\/nonexistent\/other.*\n$/);
});

test('an empty kubeconfig is explained in terms of flags', async () => {
  const { stderr } = await runCli(`status -l app=worker --kubeconfig ${scratch().write('config', '')}`);
  expect(stderr).toContain('Set KUBECONFIG to a kubeconfig file, pass --kubeconfig, or run in a pod');
});

test('a pool with another state label is read through the state flags', async () => {
  const state = { label: 'phase', ready: 'idle', busy: 'taken' };
  const { fake, pool } = await served(state);
  const pod = await claimOne(fake, { state });
  const flags = '--state-label=phase --state-ready=idle --state-busy=taken';
  expect(JSON.parse((await runCli(`status ${pool} ${flags} -o json`)).stdout).claims).toMatchObject([
    { pod },
  ]);
  expect((await runCli(`status ${pool}`)).stderr).toContain('--state-label');
});

test('status --watch prints each change, outlasts an outage, and only ever lists', async () => {
  const { fake, api, pool } = await served();
  await claimOne(fake, { ttlMs: 100 });
  const stop = new AbortController();
  const { output, exited } = startCli(`status ${pool} --watch -o json`, { signal: stop.signal });
  await until(() => output.stdout.includes('"claims":[{'));

  fake.failCalls({ method: 'list', status: 503, times: 1 });
  await until(() => output.stderr.includes('Still trying'));
  await claimOne(fake, { holder: 'api-2' });
  await until(() => output.stdout.includes('api-2'));
  stop.abort();

  expect(await exited).toBe(0);
  for (const line of output.stdout.trim().split('\n')) expect(JSON.parse(line)).toHaveProperty('ready');
  expect(new Set(api.seen.map(({ method }) => method))).toEqual(new Set(['GET']));
});

test('reap names the abandoned pod, and deletes it only without --dry-run', async () => {
  const { fake, pool } = await served();
  const kept = await claimOne(fake, {});
  const pod = await claimOne(fake, { ttlMs: 500 });
  // The server's times are whole seconds.
  await sleep(2600);

  expect((await runCli(`reap ${pool} --older-than 1h`)).stdout).toMatch(/^No abandoned pods/);
  for (const flag of ['--dry-run', '--dry-run=client']) {
    expect((await runCli(`reap ${pool} --older-than 0m ${flag}`)).stdout).toBe(
      `pod/${pod} would be deleted (dry run)\n`,
    );
  }
  expect(fake.pod(pod)).toBeDefined();
  expect(await runCli(`reap ${pool} --older-than 0m`)).toEqual({
    code: 0,
    stdout: `pod/${pod} deleted\n`,
    stderr: '',
  });
  expect(fake.pods('status=busy').map(({ metadata }) => metadata.name)).toEqual([kept]);
});

/** A service that has a session for the key "-ann", and records its saves. */
async function serviceWithSession(saveTimeoutMs?: number) {
  const { fake, pool } = await served();
  const client = new PoolClient({ namespace: 'workers', selector: 'app=worker', podOps: fake });
  onTestFinished(() => client.close());
  const saves: string[] = [];
  const sessions = new PoolSessions(client, { saveTimeoutMs, save: async ({ key }) => void saves.push(key) });
  const pod = await sessions.use('-ann', ({ name }) => name);
  const isLive = () => Boolean(fake.pod(pod)) && !fake.pod(pod)!.metadata.deletionTimestamp;
  return { fake, client, pool, saves, isLive };
}

test("end waits for the service's last save, and fails on a key that has no session", async () => {
  const { pool, saves, isLive } = await serviceWithSession();
  const missing = await runCli(`end ${pool} secret`);
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('has a session with that key') });
  expect(missing.stderr).not.toContain('secret');
  expect(await runCli(`end ${pool} ${'k'.repeat(2000)}`)).toMatchObject({ code: 2 });
  expect(isLive()).toBe(true);

  expect(await runCli(`end ${pool} -- -ann`)).toMatchObject({ code: 0, stderr: '' });
  expect({ saves, isLive: isLive() }).toEqual({ saves: ['-ann'], isLive: false });
});

test('end keeps the pod while no service is there to save it, until --no-save', async () => {
  const { client, pool, saves, isLive } = await serviceWithSession();
  await client.close();
  const waited = await runCli(`end ${pool} --timeout 3s -- -ann`);
  expect(waited).toMatchObject({ code: 1, stderr: expect.stringContaining('--no-save') });
  expect(isLive()).toBe(true);

  expect(await runCli(`end ${pool} --no-save -- -ann`)).toMatchObject({ code: 0, stderr: '' });
  expect({ saves, isLive: isLive() }).toEqual({ saves: [], isLive: false });
});

test('end fails if the pod goes before any service has saved it', async () => {
  const { client, pool, isLive } = await serviceWithSession(1000);
  await client.close();
  const unsaved = { code: 1, stderr: expect.stringContaining('No last save was seen') };
  expect(await runCli(`end ${pool} -- -ann`)).toMatchObject(unsaved);
  expect(isLive()).toBe(false);
});

test("end writes to no other key's pod, though a client with its settings would", async () => {
  const { fake, client, pool } = await serviceWithSession();
  const bob = await new PoolSessions(client).use('bob', ({ name }) => name);
  await client.close();
  fake.restart(bob);
  const before = fake.calls.length;
  await runCli(`end ${pool} --timeout 2s -- -ann`);
  const written = fake.calls.slice(before).filter(({ method }) => method === 'patch' || method === 'delete');
  expect(written).not.toEqual([]);
  expect(written.filter(({ name }) => name === bob)).toEqual([]);
});
