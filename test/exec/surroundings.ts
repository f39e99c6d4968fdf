// What only real processes and tools can show. It runs under local shells and on the cluster.
import { randomBytes } from 'node:crypto';
import { buffer, text } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { expect } from 'vitest';
import * as pods from '../../src/exec/index.js';
import { localFolder, membersOf, snapshotOf } from './archives.js';
import { eventually, failsWith, listenTo, type Subject } from './contract/subject.js';

const { exec, spawn, startProcess } = pods;

export const sh = async (pod: pods.PodTarget, line: string, cwd?: string) =>
  (await exec(pod, ['sh', '-c', line], { cwd })).stdout;

/** A zombie has no command line. */
const commandLines = (pod: pods.PodTarget) =>
  sh(pod, 'for file in /proc/[0-9]*/cmdline; do tr "\\0" " " <$file; echo; done');

/** The seconds of each `sleep 9…` that is running. */
export const sleepers = async (pod: pods.PodTarget) =>
  ((await commandLines(pod)).match(/(?<=^sleep )9\d\d/gm) ?? []).map(Number).sort();

/** A child, an orphan, one in a session of its own, and one that has dropped its environment. */
export const FAMILY = 'sleep 901 & (sleep 902 &); (setsid sleep 903 &); (env -i sleep 904 &); sleep 905';
export const familyIsUp = (pod: pods.PodTarget, ...others: number[]) =>
  eventually(async () => expect(await sleepers(pod)).toEqual([901, 902, 903, 904, 905, ...others]));

export function realSurroundings({ test, open }: Subject) {
  test('kill, an abort and stopProcess each end all children, and no other process', async () => {
    const { pod } = await open();
    await startProcess(pod, 'other', ['sleep', '950']);
    for (const signal of ['SIGTERM', 'SIGKILL', undefined] as const) {
      const controller = new AbortController();
      const child = spawn(pod, ['sh', '-c', FAMILY], { signal: controller.signal });
      await familyIsUp(pod, 950);
      if (signal) child.kill(signal);
      else controller.abort();
      const result = await child.exited.catch((error) => error.name);
      expect([result, await sleepers(pod)]).toEqual([
        { SIGTERM: 143, SIGKILL: 137 }[signal!] ?? 'AbortError',
        [950],
      ]);
    }
    await startProcess(pod, 'family', ['sh', '-c', `trap '' TERM; ${FAMILY}`]);
    await familyIsUp(pod, 950);
    expect([await pods.stopProcess(pod, 'family', { graceMs: 50 }), await sleepers(pod)]).toEqual([
      137,
      [950],
    ]);
  });

  test('a process survives calls that time out, and one that kills its own group is reported', async () => {
    const { pod } = await open();
    await startProcess(pod, 'server', ['sleep', '950']);
    await failsWith(exec(pod, ['sleep', '900'], { timeoutMs: 200 }), 'timeout');
    await startProcess(pod, 'careless', ['sh', '-c', 'echo last; kill 0']);
    expect(await pods.waitForProcess(pod, 'careless')).toBe(143);
    expect(await text(pods.processOutput(pod, 'careless'))).toBe('last\n');
    await startProcess(pod, 'hostile', ['sh', '-c', 'sleep 0.1; kill -KILL 0']);
    expect([await pods.waitForProcess(pod, 'hostile'), await sleepers(pod)]).toEqual([137, [950]]);
  });

  test('a process may signal its own group', async () => {
    const { pod } = await open();
    const line =
      "trap 'echo got' USR1 USR2 PIPE ALRM; sleep 0.2; for name in USR1 USR2 PIPE ALRM; do kill -$name 0; done; exit 4";
    await startProcess(pod, 'job', ['sh', '-c', line]);
    expect([await pods.waitForProcess(pod, 'job'), await text(pods.processOutput(pod, 'job'))]).toEqual([
      4,
      'got\n'.repeat(4),
    ]);
  });

  test('timeoutMs ends a process whose output is held by a child that cannot be found', async () => {
    const { pod } = await open();
    await startProcess(pod, 'job', ['sh', '-c', 'env -i setsid sleep 60 & exit 3'], { timeoutMs: 300 });
    expect(await pods.waitForProcess(pod, 'job', { timeoutMs: 20_000 })).toBe(3);
  });

  test('a symbolic link with two names is kept under both', async () => {
    const { pod, dir } = await open();
    await sh(pod, 'mkdir one; ln -s x one/link; cp -al one two; ln one/link three', dir);
    const local = localFolder();
    await pods.copyFrom(pod, dir, local);
    expect(snapshotOf(local)).toMatchObject({
      'one/link': 'link to x',
      'two/link': 'link to x',
      three: 'link to x',
    });
  });

  test('a program or a working directory that is missing is an error, and leaves no process', async () => {
    const { pod } = await open();
    for (const [argv, cwd] of [
      [['absent'], undefined],
      [['true'], '/absent'],
    ] as const) {
      await failsWith(spawn(pod, argv, { cwd }).exited, 'not-found');
      await failsWith(startProcess(pod, 'name', argv, { cwd }), 'not-found');
    }
    expect(await pods.listProcesses(pod)).toEqual([]);
  });

  test('a follower gets every byte of a log that rolls over many times', async () => {
    const { pod, dir } = await open();
    const line =
      'for n in $(seq 12); do until [ -e $n ]; do sleep 0.01; done; seq -w ${n}000000 ${n}249999; done';
    await startProcess(pod, 'counter', ['sh', '-c', line], { cwd: dir });
    const lines = (n: number) => Array.from({ length: 250_000 }, (_, at) => `${n * 1e6 + at}\n`).join('');
    const stream = pods.processOutput(pod, 'counter', { follow: true });
    const output = listenTo(stream);
    for (let n = 1; n <= 12; n++) {
      const expected = lines(n);
      await pods.writeFile(pod, `${dir}/${n}`, '');
      await eventually(() => expect(output.text.length).toBeGreaterThanOrEqual(expected.length));
      expect(output.text === expected).toBe(true);
      output.text = '';
    }
    await finished(stream);
    expect(output.text).toBe('');
  });

  test('a write in place keeps the inode, and a plain write does not', async () => {
    const { pod, dir } = await open();
    await sh(pod, 'echo old >a; ln a twin', dir);
    await pods.writeFile(pod, `${dir}/a`, 'in place', { inPlace: true });
    await pods.writeFile(pod, `${dir}/a`, 'replaced');
    expect(await sh(pod, 'cat twin', dir)).toBe('in place');
  });

  test('a pipe is listed as other, and is left out of an archive', async () => {
    const { pod, dir } = await open();
    await sh(pod, 'mkfifo pipe; echo a >a; ln a twin', dir);
    expect(await pods.readdir(pod, dir)).toContainEqual({ name: 'pipe', type: 'other' });
    expect(await pods.stat(pod, `${dir}/pipe`)).toMatchObject({ type: 'other' });
    expect([...(await membersOf(pods.pack(pod, dir))).keys()].sort()).toEqual(['a', 'twin']);
  });

  test('files that shrink, grow or go while they are packed do not fail it, or harm the others', async () => {
    const { pod, dir } = await open();
    const steady = Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [`${n}/steady`, randomBytes(1_000)]));
    await pods.copyTo(pod, localFolder(steady), dir);
    await sh(
      pod,
      'for n in 1 2 3 4 5 6; do head -c 2000000 /dev/urandom >"$n/lar[g]e"; truncate -s 64000000 "$n/lar[g]e"; echo >$n/goes; echo >$n/grows; done',
      dir,
    );
    // The first large file cannot be read to its end meanwhile, since it is more than all buffers on the way hold.
    async function* meddling() {
      let count = 0;
      for await (const chunk of pods.pack(pod, dir)) {
        if (++count === 3)
          await sh(
            pod,
            'for n in 1 2 3 4 5 6; do : >"$n/lar[g]e"; rm $n/goes; echo more >>$n/grows; done',
            dir,
          );
        yield chunk;
      }
    }
    const members = await membersOf(meddling());
    for (const [path, data] of Object.entries(steady)) expect(members.get(path)).toEqual(data);
    const sizes = [...members].filter(([path]) => path.endsWith('lar[g]e')).map(([, data]) => data.length);
    expect(sizes.sort()).toEqual([0, 0, 0, 0, 0, 64_000_000]);
  });

  test('a tree that is being rebuilt can be packed at any moment', async () => {
    const { pod, dir } = await open();
    const churn =
      'while :; do mkdir -p a/b/c; seq 20000 >a/b/c/x; ln -s b a/l; seq 9 >a/b/c/x; rm -r a; : >a; rm a; done';
    await pods.writeFile(pod, `${dir}/steady`, 'same');
    await startProcess(pod, 'churn', ['sh', '-c', churn], { cwd: dir });
    for (let round = 0; round < 40; round++)
      expect(String((await membersOf(pods.pack(pod, dir))).get('steady'))).toBe('same');
  });

  test('an upload that is aborted, and a download that is left, leave nothing behind', async () => {
    const { pod, dir } = await open();
    await sh(pod, 'mkdir from to; head -c 20000000 /dev/urandom >from/large', dir);
    const archive = await buffer(pods.pack(pod, `${dir}/from`));
    const controller = new AbortController();
    async function* half() {
      yield archive.subarray(0, 10_000_000);
      controller.abort();
      await new Promise(() => {});
    }
    await expect(pods.unpack(pod, `${dir}/to`, half(), { signal: controller.signal })).rejects.toThrow(
      'aborted',
    );
    expect(await pods.readdir(pod, `${dir}/to`)).toEqual([]);
    for await (const chunk of pods.pack(pod, `${dir}/from`)) if (chunk) break;
    await eventually(async () => expect(await commandLines(pod)).not.toMatch(/^(tar|find) /m));
  });
}
