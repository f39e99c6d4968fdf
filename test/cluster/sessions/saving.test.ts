// Three processes share real pods and one store.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import type { PoolSessionsOptions } from '../../../src/index.js';
import { importRelease } from '../../compat/release.js';
import { api, kubeconfigPath, until } from '../harness/api.js';
import { connect, livePod, podPath, untilGone } from '../harness/clients.js';
import { startPool } from '../harness/pools.js';
import { startProgram } from '../harness/program.js';
import { lockedDown } from '../workspace-pods.js';

const WRITE = 'mkdir -p src; echo one >src/a; head -c 3000000 /dev/urandom >data; cat src/a data | md5sum';
const READ = 'cat src/a data | md5sum';

async function startService(options: PoolSessionsOptions = {}) {
  const workers = await startPool({ replicas: 2, podSpec: lockedDown() });
  const { namespace, selector } = workers;
  const folder = mkdtempSync(join(tmpdir(), 'workspaces-'));
  onTestFinished(async () => {
    await workers[Symbol.asyncDispose]();
    rmSync(folder, { recursive: true });
  });
  const news: any[] = [];
  let lastId = 0;

  async function startReplica() {
    const { child, printed, exited } = startProgram('test/cluster/sessions/saving-program.ts', {
      args: [JSON.stringify({ where: { namespace, selector }, folder, options })],
      env: { KUBECONFIG: kubeconfigPath },
    });
    const replies = new Map<number, (reply: any) => void>();
    const ask = (order: string, argument?: unknown) =>
      new Promise<any>((resolve, reject) => {
        replies.set(++lastId, ({ result, error }) =>
          error ? reject(Object.assign(new Error(), error)) : resolve(result),
        );
        child.send({ id: lastId, order, argument });
      });
    const stop = (signal: NodeJS.Signals) => (child.kill(signal), exited);
    const replica = { ask, stop, run: (script: string) => ask('run', script) };
    child.on('message', (message: any) =>
      message.id ? replies.get(message.id)!(message) : news.push({ ...message, replica }),
    );
    await printed(/^ready$/m);
    return replica;
  }

  const replicas = await Promise.all([startReplica(), startReplica(), startReplica()]);
  const named = (event: string) => news.filter((each) => each.event === event);
  const first = (event: string) => until(`the event ${event}`, () => named(event)[0]);
  /** Returns the way to put the store right again. */
  function spoilStore(how: 'stalled' | 'down') {
    writeFileSync(join(folder, how), '');
    return () => rmSync(join(folder, how));
  }
  const written = await replicas[0].run(WRITE);
  const pod = { namespace, name: written.pod };
  /** Checks that the next call gets a new pod, with every file. */
  async function expectRestored(replica = replicas[1]) {
    const read = await replica.run(READ);
    expect(read).toMatchObject({ exitCode: 0, stdout: written.stdout, stderr: '' });
    expect(read.pod).not.toBe(pod.name);
  }
  return { workers, replicas, startReplica, named, first, spoilStore, pod, expectRestored };
}

test('a file that a background process wrote after the last call is there after the idle time', async () => {
  const { replicas, named, first, expectRestored, pod } = await startService({
    idleMs: 6000,
    saveEveryMs: 1000,
  });
  await replicas[1].run('(sleep 5; echo built >late) >/dev/null 2>&1 &');
  expect(await replicas[2].ask('list')).toMatchObject([{ key: 'ann', pod: pod.name }]);
  await untilGone(pod);
  expect(await first('end')).toMatchObject({ key: 'ann', pod: pod.name, reason: 'idle', saved: true });
  expect(named('save').filter(({ last }) => last)).toHaveLength(1);
  expect(await replicas[2].run('cat late')).toMatchObject({ stdout: 'built\n' });
  await expectRestored();
  expect(named('warning')).toEqual([]);
});

test('the files are there after end()', async () => {
  const { replicas, expectRestored, pod, named } = await startService();
  const startedAt = performance.now();
  expect(await replicas[2].ask('end')).toBe(true);
  const endedAt = performance.now();
  expect(await livePod(pod)).toBeUndefined();
  await expectRestored();
  const times = [endedAt - startedAt, named('save')[0].durationMs, performance.now() - endedAt].map(
    Math.round,
  );
  console.log(
    `With 3 MB, end() took ${times[0]} ms, of which the save ${times[1]}. The next call took ${times[2]}.`,
  );
  expect(named('warning')).toEqual([]);
});

test('the files are there after maxAgeMs, which stops a running command', async () => {
  const { replicas, expectRestored, first } = await startService({ maxAgeMs: 8000 });
  await expect(replicas[2].run('sleep 600')).rejects.toMatchObject({ reason: 'expired' });
  await expectRestored();
  expect(await first('end')).toMatchObject({ reason: 'expired', saved: true });
});

test('the files are there after a restart of the worker’s container, with a replica of 0.2.0 looking on', async () => {
  const { workers, replicas, expectRestored, first } = await startService();
  const release = await importRelease('0.2.0');
  const old = connect(workers, {}, kubeconfigPath, release);
  new release.PoolSessions(old);
  await old.ready();
  await replicas[2].run('kill 1').catch(() => {});
  expect(await first('end')).toMatchObject({ reason: 'restarted', saved: true });
  await expectRestored();
});

test('the files are there after a rolling deploy of all replicas, each of which is stopped in the last save', async () => {
  const { replicas, startReplica, spoilStore, expectRestored, named, first } = await startService({
    idleMs: 3000,
  });
  const mend = spoilStore('stalled');
  const old = new Set(replicas);
  const successors = [];
  await first('stalled');
  while (old.size > 0) {
    const saver = named('stalled').at(-1).replica;
    const [leaving, stalls] = [old.has(saver) ? saver : [...old][0], named('stalled').length];
    old.delete(leaving);
    expect(await leaving.stop('SIGTERM')).toMatchObject({ code: 0, stderr: '' });
    if (leaving === saver) await until('another try', () => named('stalled').length > stalls);
    successors.push(await startReplica());
  }
  mend();
  await expectRestored(successors[0]);
  expect(named('warning')).toEqual([]);
});

test('the files are there after SIGKILL of the replica in the middle of the last save', async () => {
  const { replicas, spoilStore, expectRestored, first } = await startService();
  const mend = spoilStore('stalled');
  void replicas[0].ask('end');
  const { replica: saver } = await first('stalled');
  await saver.stop('SIGKILL');
  const killedAt = performance.now();
  mend();
  await expectRestored(replicas.find((each) => each !== saver));
  console.log(`The next call had the files ${Math.round(performance.now() - killedAt)} ms after the kill.`);
  expect((await first('save')).replica).not.toBe(saver);
});

test('calls that arrive during the last save wait, and see every file', async () => {
  const { replicas, spoilStore, expectRestored, first, named } = await startService();
  const mend = spoilStore('stalled');
  const ending = replicas[0].ask('end');
  await first('stalled');
  const calls = replicas.map((replica) => expectRestored(replica));
  // This is longer than a turn, so the save also has to keep its turn.
  expect(await Promise.race([...calls, ending, sleep(9000, 'waiting')])).toBe('waiting');
  mend();
  await Promise.all([...calls, ending]);
  expect([named('stalled').length, named('start').length]).toEqual([1, 2]);
});

test('a store that is down gives a warning with its cause, and the pod is kept until it is back', async () => {
  const { replicas, spoilStore, expectRestored, first, pod } = await startService({ idleMs: 3000 });
  const mend = spoilStore('down');
  expect(await first('warning')).toMatchObject({
    message: expect.stringMatching(/^The last save of session "ann" .* failed.*The store is down/),
    cause: 'Error: The store is down.',
  });
  await expect(replicas[1].ask('end', { timeoutMs: 12_000 })).rejects.toMatchObject({ reason: 'saving' });
  expect(await livePod(pod)).toBeDefined();
  mend();
  await expectRestored();
});

test('a store that stays down costs the pod after saveTimeoutMs, with a warning', async () => {
  const { replicas, spoilStore, named, pod, first } = await startService({ saveTimeoutMs: 8000 });
  spoilStore('down');
  const startedAt = performance.now();
  expect(await replicas[0].ask('end')).toBe(true);
  const keptMs = Math.round(performance.now() - startedAt);
  console.log(`With saveTimeoutMs 8000, the pod was kept for ${keptMs} ms.`);
  expect([await livePod(pod), keptMs >= 8000, keptMs < 12_000]).toEqual([undefined, true, true]);
  expect(await first('end')).toMatchObject({ reason: 'ended', saved: false });
  const lost = () => named('warning').find(({ message }) => message.includes('is gone with no last save'));
  await until('the warning', lost);
  expect(named('warning').map(({ cause }) => cause)).toContain('Error: The store is down.');
});

test('a periodic save keeps the files when the pod is lost with no last save', async () => {
  const { expectRestored, first, pod } = await startService({ saveEveryMs: 2000 });
  expect(await first('save')).toMatchObject({ last: false });
  await api('DELETE', podPath(pod));
  expect((await first('warning')).message).toContain('is gone with no last save');
  await sleep(500);
  await expectRestored();
});

test('1,000 calls on a warm session that has just been saved make at most 5 requests on all replicas together', async () => {
  const { replicas, first } = await startService({ saveEveryMs: 10_000 });
  const takeRequests = async () => (await Promise.all(replicas.map(({ ask }) => ask('takeRequests')))).flat();
  // A replica's first call on any session makes a renewal, so the session is warm once each has made one.
  for (const { ask } of replicas) await ask('call', 1);
  await first('save');
  await sleep(1500);
  expect(await takeRequests()).toContain('patch');
  await Promise.all(replicas.map(({ ask }, index) => ask('call', index === 0 ? 334 : 333)));
  const requests = await takeRequests();
  console.log(`1,000 calls on three replicas made these API requests: ${requests}.`);
  expect(requests.length).toBeLessThanOrEqual(5);
});
