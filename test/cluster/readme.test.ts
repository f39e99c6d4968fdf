// Every example of the README, and the guides that start from `init`, as their readers would run them.
// The private cluster stores the NetworkPolicies, but has no network plugin that enforces them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KubePodOps, PoolClient, PoolSessions } from '../../src/index.js';
import { exec, readFile, writeFile } from '../../src/exec/index.js';
import { kubeconfigPath, listPods, loadKubeConfig, until } from './harness/api.js';
import { busyPods } from './harness/clients.js';
import { onTestFinished } from './harness/concurrent.js';
import { isPrivateCluster } from './harness/control-plane.js';
import { applyPoolOf, blocksOf, scratch } from './harness/manual.js';
import { startProgram } from './harness/program.js';

type Pool = Awaited<ReturnType<typeof applyPoolOf>>;

const cli = (...args: string[]) => startProgram('dist/cli/bin.js', { args }).exited;

const end = ({ namespace, KUBECONFIG }: Pool, key: string) =>
  cli('end', '-n', namespace, '-l', 'app=sandbox', '--kubeconfig', KUBECONFIG, key);

async function expectCleanCheck({ namespace, KUBECONFIG }: Pool, app: string) {
  const check = async (kubeconfig: string) => {
    const { code, stdout } = await cli(
      'check',
      '-n',
      namespace,
      '-l',
      `app=${app}`,
      '--kubeconfig',
      kubeconfig,
      '-o',
      'json',
    );
    expect(code).toBe(0);
    return JSON.parse(stdout).findings;
  };
  expect(await check(kubeconfigPath)).toEqual([]);
  expect((await check(KUBECONFIG)).filter(({ severity }: any) => severity !== 'info')).toEqual([]);
}

/** Calls the one function that the example exports, once for each list of arguments and all at once. */
async function callAtOnce({ start }: Pool, example: string, calls: string[][]) {
  const [, name] = /^export (?:async )?function (\w+)/m.exec(example)!;
  const { code, stdout, stderr } = await start(`${example}
    console.log(JSON.stringify(await Promise.all(${JSON.stringify(calls)}.map((args) => ${name}(...args)))));
    await pool.close();`).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout);
}

/** Each answer is a pod's name and the body that was sent to it. */
async function expectOwnPods({ namespace }: Pool, answers: string[]) {
  const [pods, bodies] = [0, 1].map((part) => answers.map((answer) => answer.split(' ')[part]));
  expect(bodies).toEqual(['one', 'two']);
  expect(new Set(pods).size).toBe(2);
  await until('the used pods to go', async () => {
    return (await listPods(namespace)).every(
      ({ metadata }) => metadata.deletionTimestamp || !pods!.includes(metadata.name),
    );
  });
}

/** Sends a request once the program listens, and returns the answer's text. */
async function ask(program: ReturnType<typeof startProgram>, url: string, init: RequestInit) {
  const response = await until('the program to listen', () => {
    expect(program.child.exitCode, program.output.stderr).toBeNull();
    return fetch(url, init).catch((error) => {
      if (error.cause?.code !== 'ECONNREFUSED') throw error;
    });
  });
  return response!.text();
}

async function expectGateway(pool: Pool, example: string) {
  const gateway = pool.start(example);
  const post = (body: string) => ask(gateway, 'http://127.0.0.1:8080/scan', { method: 'POST', body });
  await expectOwnPods(pool, await Promise.all(['one', 'two'].map(post)));
}

async function expectSandbox(pool: Pool, example: string) {
  const program = (text: string) => `import os; print('${text}', os.uname().nodename, os.getcwd())`;
  // A new pod may happen to take two calls one after the other, so only more are sure to overlap.
  const users = [...Array<string>(8).fill('ann'), 'bob'];
  const calls = users.map((user, index) => [user, program(`${index}`)]);
  const printed = (await callAtOnce(pool, example, calls)).map(({ stdout }: any) => stdout.trim().split(' '));
  const podOf = { ann: printed[0][1], bob: printed.at(-1)[1] } as Record<string, string>;
  expect(printed).toEqual(users.map((user, index) => [`${index}`, podOf[user], '/workspace']));
  expect(podOf.ann).not.toBe(podOf.bob);
}

function connectAs({ namespace, KUBECONFIG }: Pool) {
  const podOps = new KubePodOps({ kubeConfig: loadKubeConfig(KUBECONFIG) });
  const client = new PoolClient({ namespace, selector: { app: 'sandbox' }, podOps });
  onTestFinished(() => client.close().finally(() => podOps.close()));
  return client;
}

describe.runIf(isPrivateCluster)('on a pool that init has printed, with only its Role', () => {
  test("each of the README's examples gives calls at once their own results", async () => {
    const [use, gateway, sandbox, ...others] = blocksOf('README.md', 'ts');
    expect(others).toEqual([]);
    const [workers, sandboxes] = [
      await applyPoolOf('README.md', 'worker'),
      await applyPoolOf('README.md', 'sandbox'),
    ];
    await expectOwnPods(workers, await callAtOnce(workers, use!, [['one'], ['two']]));
    await expectGateway(workers, gateway!);
    await expectSandbox(sandboxes, sandbox!);
  });

  test('check has no warning for the worker pool, and the gateway guide works', async () => {
    const pool = await applyPoolOf('docs/guides/gateway.md', 'worker');
    await expectCleanCheck(pool, 'worker');
    await expectGateway(pool, blocksOf('docs/guides/gateway.md', 'ts')[0]!);
  });

  test('check has no warning for the sandbox pool, and the sandbox guide works', async () => {
    const pool = await applyPoolOf('docs/guides/sandbox.md', 'sandbox');
    await expectCleanCheck(pool, 'sandbox');
    await expectSandbox(pool, blocksOf('docs/guides/sandbox.md', 'ts')[0]!);
  });

  test('the whole service has under 60 lines, passes its own test, and previews a saved page from a new pod', async () => {
    const page = 'docs/guides/whole-service.md';
    const [pool, blocks, cwd] = [await applyPoolOf(page, 'sandbox'), blocksOf(page, 'ts'), scratch()];
    expect(blocks.join('').trimEnd().split('\n').length).toBeLessThan(60);
    for (const [index, name] of ['service.ts', 'main.ts', 'service.test.ts'].entries()) {
      writeFileSync(join(cwd, name), pool.moved(blocks[index]!));
    }
    mkdirSync(join(cwd, 'workspaces'));
    const unitTest = await startProgram('service.test.ts', { cwd }).exited;
    expect(unitTest).toMatchObject({ code: 0, stdout: expect.stringContaining('pass 1') });

    const service = startProgram('main.ts', { cwd, env: { KUBECONFIG: pool.KUBECONFIG } });
    const preview = () => ask(service, 'http://127.0.0.1:8081/', { headers: { 'x-user': 'ann' } });
    expect(await preview()).toContain('Directory listing');
    await writeFile(new PoolSessions(connectAs(pool)).for('ann'), '/workspace/index.html', 'Hello');
    expect(await end(pool, 'ann')).toMatchObject({ code: 0, stderr: '' });
    expect(await busyPods(pool.namespace)).toEqual([]);
    expect(await preview()).toBe('Hello');
    expect(service.output.stderr).toBe('');
  });

  test('a sandbox is locked down, outlives careless kills, and is saved by the end command', async () => {
    const pool = await applyPoolOf('README.md', 'sandbox');
    const saved: string[] = [];
    const sessions = new PoolSessions(connectAs(pool), {
      save: async (session) => void saved.push(String(await readFile(session, '/workspace/notes'))),
    });
    const ann = sessions.for('ann');
    const sh = (script: string) => exec(ann, ['sh', '-c', script]);
    const firstProcess = async () => (await sh('cut -d" " -f22 /proc/1/stat')).stdout;
    await writeFile(ann, '/workspace/notes', 'kept');
    expect(await sh('id -u; touch /tmp/a ~/b; touch /c; ls /var/run/secrets')).toMatchObject({
      stdout: '65534\n',
      stderr: expect.stringMatching(/^touch: \/c: Read-only file system\nls: .*No such file/),
    });

    const logs = await sh('for log in /dev /root; do test -w $log/termination-log && echo $log; done');
    expect(logs.stdout).toBe('');

    const startedAt = await firstProcess();
    const signals = 'HUP INT QUIT TERM KILL USR1 STOP';
    for (const kill of [
      'pkill -9 sleep',
      'pkill -f sleep',
      `for s in ${signals}; do kill -$s 1; done`,
      'kill -9 -1',
    ]) {
      // Such a command may end its own shell as well.
      await sh(kill).catch(() => {});
    }
    await sh('(true &); sleep 1');
    expect(await firstProcess()).toBe(startedAt);
    await until('orphans to be reaped', async () => !/^Z/m.test((await sh('ps -o stat')).stdout));

    expect(await end(pool, 'ann')).toMatchObject({ code: 0, stderr: '' });
    expect(saved.at(-1)).toBe('kept');
    expect(await busyPods(pool.namespace)).toEqual([]);
  });
});
