// Processes, terminals and trees when a replica dies, the API server restarts, or the pod has no room or no rights.
import { randomBytes, randomUUID } from 'node:crypto';
import { buffer, text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import * as pods from '../../src/exec/index.js';
import { KubePodOps, PoolClient, PoolSessions } from '../../src/index.js';
import { localFolder, snapshotOf } from '../exec/archives.js';
import { eventually, failsWith, listenTo } from '../exec/contract/subject.js';
import { FAMILY, familyIsUp, sh, sleepers } from '../exec/surroundings.js';
import { kubeConfig } from './harness/api.js';
import { behindBalancer } from './harness/balancer.js';
import { isPrivateCluster, restart } from './harness/control-plane.js';
import { startPool } from './harness/pools.js';
import { startProgram } from './harness/program.js';
import { IMAGES, lockedDown, WORKSPACE } from './workspace-pods.js';

const MiB = 2 ** 20;
const tty = { columns: 80, rows: 24 };
const direct = new KubePodOps({ kubeConfig });
afterAll(() => direct.close());

describe.for(IMAGES)('on $name', ({ name, image }) => {
  let workers: Awaited<ReturnType<typeof startPool>>;
  beforeAll(
    async () => void (workers = await startPool({ replicas: 2, podSpec: lockedDown(await image()) })),
  );
  afterAll(() => workers[Symbol.asyncDispose]());

  function boxOf(key = randomUUID(), podOps = direct) {
    const { namespace, selector } = workers;
    const pool = new PoolClient({ namespace, selector, podOps, acquireTimeoutMs: 120_000 });
    const box = new PoolSessions(pool).for(key);
    onTestFinished(() =>
      box
        .end()
        .finally(() => pool.close({ timeoutMs: 0 }))
        .then(() => {}),
    );
    return box;
  }
  const start = (program: string, ...args: string[]) =>
    startProgram(`test/cluster/workspace-${program}-program.ts`, {
      args: [workers.namespace, ...args],
      env: { KUBECONFIG: process.env.TEST_KUBECONFIG! },
    });

  it('a process outlives the replica that started it, and that replica’s command and terminal do not', async () => {
    const box = boxOf();
    const line = 'trap "echo bye; exit 5" TERM; echo up; sleep 950 & wait';
    const replica = start('replica', box.key, line, `${FAMILY}\n`);
    await replica.printed(/started/);
    await familyIsUp(box, 920, 950);
    await sleep(500);
    replica.child.kill('SIGKILL');
    await eventually(async () => expect(await sleepers(box)).toEqual([950]));

    expect(await pods.listProcesses(box)).toMatchObject([{ name: 'server', running: true }]);
    const [log, exitCode] = [
      text(pods.processOutput(box, 'server', { follow: true })),
      pods.waitForProcess(box, 'server'),
    ];
    expect([await pods.stopProcess(box, 'server'), await exitCode, await log]).toEqual([5, 5, 'up\nbye\n']);
    expect(await sleepers(box)).toEqual([]);
  });

  it.skipIf(!isPrivateCluster)('following and waiting survive a restart of the API server', async () => {
    const box = boxOf();
    const line = `n=0; until [ -e ${WORKSPACE}/stop ]; do echo $((n += 1)); sleep 0.005; done; echo end; exit 3`;
    await pods.startProcess(box, 'counter', ['sh', '-c', line]);
    const stream = pods.processOutput(box, 'counter', { follow: true });
    const [output, exitCode] = [listenTo(stream), pods.waitForProcess(box, 'counter')];
    await output.sees('\n20\n');
    await restart('kube-apiserver');
    const { length } = output.text;
    await eventually(() => expect(output.text.length).toBeGreaterThan(length));
    await eventually(() => pods.writeFile(box, `${WORKSPACE}/stop`, ''));
    await finished(stream);
    const lines = output.text.split('\n');
    expect([lines.splice(-2), await exitCode]).toEqual([['end', ''], 3]);
    expect(lines).toEqual(lines.map((_, at) => String(at + 1)));
  });

  it('a process that prints without end stays within the bound of its log', async () => {
    const box = boxOf();
    await pods.startProcess(box, 'loud', ['yes']);
    for (let offset = 0; offset < 500 * MiB;) {
      // The process is held still, since files that are measured one after the other were never that large at once.
      const sizes = await sh(
        box,
        'kill -STOP -1; cat /dev/shm/.kube-idle-pool-*/loud/* | wc -c; kill -CONT -1',
      );
      expect(Number(sizes)).toBeLessThan(10 * MiB + 1_000);
      const stream = pods.processOutput(box, 'loud');
      expect((await buffer(stream)).length).toBeLessThanOrEqual(10 * MiB);
      offset = stream.startOffset!;
    }
    expect(await pods.stopProcess(box, 'loud')).toBe(143);
  });

  it.for(name === 'busybox' ? ['sh'] : ['sh', 'bash'])(
    'a terminal runs %s as an interactive shell',
    async (shell) => {
      const child = pods.spawn(boxOf(), [shell], { tty, env: { TERM: 'dumb' }, cwd: WORKSPACE });
      const output = listenTo(child.stdout);
      child.stdin.write('echo "in $PWD at $(stty size)"\r');
      await output.sees(`in ${WORKSPACE} at 24 80`);
      child.resize(132, 43);
      child.stdin.write('stty size\r');
      await output.sees('43 132');
      child.stdin.write(`sh -c 'echo sle""eping; exec sleep 900'\r`);
      await output.sees('sleeping');
      child.stdin.write('\x03');
      await output.sees('^C');
      child.stdin.write('echo "code $?"; exit 9\r');
      expect(await child.exited).toBe(9);
      await output.sees('code 130');
      expect(output.text).not.toMatch(/job control|kip_/);
    },
  );

  it.for(['exit', 'kill', 'end', 'destroy', 'abort', 'reset'] as const)(
    'a terminal that is closed by %s ends its children, but not a process',
    async (way) => {
      const { podOps, reset } = await behindBalancer();
      const key = randomUUID();
      const [box, witness, controller] = [boxOf(key, podOps), boxOf(key), new AbortController()];
      await pods.startProcess(box, 'server', ['sleep', '950']);
      const child = pods.spawn(box, ['sh'], { tty, signal: controller.signal });
      child.stdin.write(`${FAMILY} &\r`);
      await familyIsUp(witness, 950);
      const ways = {
        exit: () => child.stdin.write('exit\r'),
        kill: () => child.kill(),
        end: () => child.stdin.end(),
        destroy: () => child.stdout.destroy(),
        abort: () => controller.abort(),
        reset: () => reset(6_000),
      };
      ways[way]();
      const expected = { exit: 0, kill: 129, end: 0, destroy: 137, abort: 'AbortError', reset: 'ExecError' };
      expect(await child.exited.catch((error) => error.name)).toBe(expected[way]);
      expect(await sleepers(witness)).toEqual([950]);
      reset(0);
      await eventually(async () =>
        expect(await sh(witness, 'ls -l /proc/[0-9]*/fd/')).not.toContain('/dev/pts'),
      );
    },
  );

  it.for(['\x13', 'stty olcuc\r'])(
    'a terminal that was left after %j still gives its exit code',
    async (typed) => {
      const child = pods.spawn(boxOf(), ['sh'], { tty, timeoutMs: 10_000 });
      child.stdin.write('echo $((6 * 7))\r');
      await listenTo(child.stdout.on('error', () => {})).sees('42');
      child.stdin.write(typed);
      await sleep(300);
      child.kill('SIGKILL');
      expect(await child.exited).toBe(137);
    },
  );

  it('rename crosses volumes as it does within one, and a full one keeps its old file', async () => {
    const box = boxOf();
    await sh(
      box,
      'head -c 3000000 /dev/zero >large; mkdir a /small/empty /small/full; echo old >/small/full/x; echo new >a/x',
      WORKSPACE,
    );
    await failsWith(pods.rename(box, `${WORKSPACE}/large`, '/small/full/x'), 'no-space');
    await failsWith(pods.rename(box, `${WORKSPACE}/a`, '/small/full'), 'not-empty');
    await pods.rename(box, `${WORKSPACE}/a`, '/small/empty');
    expect(await sh(box, 'cat /small/*/x; find /small -type f | wc -l; ls -A', WORKSPACE)).toBe(
      'new\nold\n2\nlarge\n',
    );
  });

  it('a full disk and a lack of rights are clear errors, and change nothing', async () => {
    const box = boxOf();
    await pods.writeFile(box, '/small/a', 'old');
    const large = localFolder({ a: 'new', large: randomBytes(3 * MiB) });
    await failsWith(pods.copyTo(box, large, '/small'), 'no-space');
    expect(await sh(box, 'ls -A /small; cat /small/a')).toBe('a\nold');
    await failsWith(pods.writeFile(box, '/small/b', randomBytes(3 * MiB), { inPlace: true }), 'no-space');

    await sh(box, 'mkdir -p shut/in unread; echo >unread/a; chmod 0 shut unread/a', WORKSPACE);
    const denied = [
      () => pods.mkdir(box, '/new'),
      () => pods.rm(box, '/bin/sh', { force: true }),
      () => pods.rename(box, '/small/a', '/a'),
      () => pods.copyTo(box, large, '/etc'),
      () => pods.readdir(box, `${WORKSPACE}/shut`),
      () => pods.stat(box, `${WORKSPACE}/shut/in`),
      () => buffer(pods.pack(box, `${WORKSPACE}/unread`)),
      () => pods.copyFrom(box, WORKSPACE, localFolder()),
    ];
    for (const call of denied) await failsWith(call(), 'permission-denied');
    expect(await sh(box, 'cat /small/a')).toBe('old');
  });

  it('a wait for a process ends when its container dies', async () => {
    const { namespace, selector } = workers;
    const pool = new PoolClient({ namespace, selector, podOps: direct, acquireTimeoutMs: 120_000 });
    onTestFinished(() => pool.close({ timeoutMs: 0 }));
    const lease = await pool.acquire();
    await pods.startProcess(lease, 'server', ['sleep', '950']);
    const waiting = pods.waitForProcess(lease, 'server');
    await pods.startProcess(lease, 'killer', ['sh', '-c', 'sleep 0.3; kill 1']);
    await failsWith(waiting, 'lease-ended');
  });

  if (name !== 'busybox') return;

  it('1 GiB through spawn to a slow reader adds under 100 MiB', async () => {
    const result = JSON.parse((await start('memory', 'spawn').exited).stdout);
    console.log(`1 GiB through spawn added ${Math.round(result.addedMiB)} MiB.`);
    expect(result).toMatchObject({ bytes: 2 ** 30, exitCode: 0 });
    expect(result.addedMiB).toBeLessThan(100);
  });

  it('30,000 files come back identical, and add under 150 MiB and at most ten times what 3,000 do', async () => {
    async function memoryFor(length: number) {
      const files = Array.from({ length }, (_, n) => [`${n % 300}/${n}.js`, randomBytes(n % 2_000)]);
      const [from, to] = [localFolder(Object.fromEntries(files)), localFolder()];
      const { addedMiB } = JSON.parse((await start('memory', 'copy', from, to).exited).stdout);
      console.log(`${length} files in and out added ${Math.round(addedMiB)} MiB.`);
      expect(snapshotOf(to)).toEqual(snapshotOf(from));
      return addedMiB;
    }
    const [few, many] = [await memoryFor(3_000), await memoryFor(30_000)];
    expect(many).toBeLessThan(150);
    expect(many).toBeLessThanOrEqual(10 * few);
  });
});
