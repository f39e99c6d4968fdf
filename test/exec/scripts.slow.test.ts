// The real scripts, under each shell.
import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, it, vi } from 'vitest';
import {
  createReadStream,
  exec,
  readFile,
  writeFile,
  type ExecOptions,
  type HeldPod,
} from '../../src/exec/index.js';
import { failureOf } from './fixture.js';
import { isRoot, localContainer, localShells } from './local-container.js';

const sh = (pod: HeldPod, line: string, options?: ExecOptions) => exec(pod, ['sh', '-c', line], options);
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 20_000, interval: 20 });
const sleepers = (processes: () => string[]) => processes().filter((line) => /^\S*sleep 9\d\d$/.test(line));

describe.for(localShells)('under $shell', ({ shell, isMissing }) => {
  const test = it.skipIf(isMissing);

  test('one stream serves commands and files, and leaves nothing behind when the lease ends', async () => {
    const { lease, network, processes } = await localContainer(shell);
    const data = randomBytes(100_000);
    for (let round = 0; round < 3; round++) {
      await writeFile(lease, 'a/b', data);
      expect((await readFile(lease, 'a/b')).equals(data)).toBe(true);
      expect(
        await sh(lease, 'cat; echo err >&2; exit 3', { stdin: '-é\0\n%s\\', timeoutMs: 60_000 }),
      ).toEqual({
        exitCode: 3,
        stdout: '-é\0\n%s\\',
        stderr: 'err\n',
      });
      await expect(exec(lease, ['absent'])).rejects.toMatchObject({ reason: 'not-found' });
      await expect(readFile(lease, 'absent')).rejects.toMatchObject({ reason: 'not-found' });
    }
    expect(network.commandLines).toHaveLength(1);
    await lease.release();
    await eventually(() => expect(processes()).toEqual([]));
  });

  test('a write keeps the mode, takes a stream, and leaves the old file if its data is cut short', async () => {
    let [cutsAt, isCut] = [Infinity, false];
    const split = (chunk: Uint8Array) => {
      if (chunk.length < cutsAt) return isCut ? [] : [chunk];
      isCut = true;
      setImmediate(() => ((isCut = false), network.reset()));
      return [chunk.subarray(0, cutsAt)];
    };
    const { lease, network, root } = await localContainer(shell, { split });
    await writeFile(lease, 'a', 'one', { mode: 0o751 });
    await writeFile(lease, 'a', Readable.from(['tw', 'o']));
    await writeFile(lease, 'a', 'old');
    expect(statSync(`${root}/tmp/work/a`).mode & 0o777).toBe(0o751);
    cutsAt = 10_000;
    for (const data of [Buffer.alloc(20_000), Readable.from([Buffer.alloc(20_000)])]) {
      await expect(writeFile(lease, 'a', data)).rejects.toMatchObject({ reason: 'disconnected' });
    }
    await eventually(() => expect(readdirSync(`${root}/tmp/work`)).toEqual(['a']));
    expect(String(await readFile(lease, 'a'))).toBe('old');
  });

  test('a command has only its three descriptors, ignores no signal, and sees no variable of the script', async () => {
    const { lease, bare } = await localContainer(shell);
    await exec(lease, ['true']);
    const options = { stdin: 'x', timeoutMs: 60_000 };
    const descriptors = ['/bin/ls', '/proc/self/fd'];
    expect((await exec(lease, descriptors, options)).stdout).toBe(await bare(descriptors));
    expect((await exec(lease, ['grep', 'SigIgn', '/proc/self/status'], options)).stdout).toMatch(/\t0+\n/);
    const names = (await exec(lease, ['env'])).stdout.match(/^\w+/gm)!;
    expect(names.filter((name) => !['PWD', 'SHLVL', '_'].includes(name)).sort()).toEqual([
      'KUBE_IDLE_POOL_EXEC',
      'PATH',
    ]);
  });

  test('a timeout kills the command and its children, spares an earlier server, and gives the output so far', async () => {
    const { lease, processes } = await localContainer(shell);
    await sh(lease, 'sleep 900 >/dev/null 2>&1 &');
    await sh(lease, 'setsid sleep 901 >/dev/null 2>&1 &');
    await sh(lease, 'trap "" TERM; kill 0');
    const stop = new AbortController();
    const line =
      'sleep 902 & setsid sleep 903 & (setsid sleep 904 >/dev/null 2>&1 &); (env -i /bin/sleep 905 &); wait';
    const aborted = failureOf(sh(lease, line, { signal: stop.signal }));
    await eventually(() => expect(sleepers(processes)).toHaveLength(6));
    stop.abort('enough');
    expect(await aborted).toBe('enough');
    const error = await failureOf(sh(lease, 'echo out; echo err >&2; sleep 906', { timeoutMs: 2_000 }));
    expect(error).toMatchObject({ reason: 'timeout', stdout: 'out\n', stderr: 'err\n' });
    expect(error.message).not.toContain('may still');
    await lease.release();
    await eventually(() =>
      expect(
        processes()
          .filter((each) => each !== 'zombie')
          .sort(),
      ).toEqual(['sleep 900', 'sleep 901']),
    );
  });

  test('stopping a command leaves no zombie of the shell', async () => {
    const { lease, processes } = await localContainer(shell);
    const stop = new AbortController();
    const aborted = failureOf(exec(lease, ['sleep', '900'], { signal: stop.signal, timeoutMs: 60_000 }));
    await eventually(() => expect(sleepers(processes)).toHaveLength(1));
    stop.abort();
    await aborted;
    await lease.release();
    await eventually(() => expect(processes()).toEqual([]));
  });

  test.for([
    ['no input', undefined],
    ['a stream of input', () => new PassThrough()],
  ] as const)(
    'the pod stops a command with %s at its timeout, if the caller has gone silent',
    async ([, stdin]) => {
      const { lease, network, processes } = await localContainer(shell);
      const failure = failureOf(
        sh(lease, 'sleep 900 & setsid sleep 901 &', { timeoutMs: 2_000, stdin: stdin?.() }),
      );
      await eventually(() => expect(sleepers(processes)).toHaveLength(2));
      network.silence();
      network.refuses = true;
      await eventually(() => expect(sleepers(processes)).toEqual([]));
      await lease.discard();
      expect(await failure).toMatchObject({ reason: 'timeout' });
    },
  );

  test('the pod stops a command whose connection has closed, and the client finds that out once it can', async () => {
    const { lease, network, processes } = await localContainer(shell);
    const failure = failureOf(sh(lease, 'setsid sleep 900 & sleep 901'));
    await eventually(() => expect(sleepers(processes)).toHaveLength(2));
    network.refuses = true;
    network.reset();
    await eventually(() => expect(sleepers(processes)).toEqual([]));
    network.refuses = false;
    expect(await failure).toMatchObject({
      reason: 'disconnected',
      message: expect.not.stringContaining('may still'),
    });
  });

  test.for(['kill -9 $PPID', 'setsid sh -c "kill -9 -$PPID; sleep 900"'])(
    'a command is stopped if it kills its shell with: %s',
    async (kill) => {
      const { lease, processes } = await localContainer(shell);
      const { exitCode } = await sh(lease, `exec >/dev/null 2>&1; ${kill}; sleep 900`);
      expect(exitCode).toBeGreaterThan(128);
      expect(processes().filter((line) => line.includes('sleep 900'))).toEqual([]);
      expect((await exec(lease, ['echo', 'next'])).stdout).toBe('next\n');
    },
  );

  test('an idle shell that was killed, or has gone silent, costs only a new stream', async () => {
    const { lease, network, bare } = await localContainer(shell);
    const count = async () => Number((await sh(lease, 'echo >>count; wc -l <count')).stdout);
    const faults = [
      () => bare(['sh', '-c', 'kill -9 -1']),
      () => bare(['sh', '-c', 'kill -STOP -1']),
      network.silence,
      network.reset,
    ];
    expect(await count()).toBe(1);
    for (const [at, fault] of faults.entries()) {
      await fault();
      expect(await count()).toBe(at + 2);
    }
  });

  test.for(['is reset', 'is closed by the end of the lease'])(
    'nothing is left when output is backed up and the connection %s',
    async (how) => {
      const { lease, network, processes } = await localContainer(shell);
      await exec(lease, ['truncate', '-s', '1G', 'large']);
      let paused = 0;
      const onStdout = () => new Promise(() => paused++);
      const inputs = how === 'is reset' ? [undefined, new PassThrough()] : [undefined];
      const calls = inputs.map((stdin) => failureOf(exec(lease, ['yes'], { stdin, onStdout })));
      calls.push(failureOf(createReadStream(lease, 'large').forEach(onStdout)));
      // This command ends by itself, and leaves its shell no room for the report.
      calls.push(failureOf(sh(lease, 'yes & sleep 0.5; kill $!; wait; touch full', { onStdout })));
      await eventually(() => expect(paused).toBe(calls.length));
      await eventually(() => readFile(lease, 'full'));
      if (how === 'is reset') network.reset();
      if (how === 'is reset') await Promise.all(calls.slice(0, inputs.length));
      await lease.release();
      await eventually(() => expect(processes().filter((line) => line !== 'zombie')).toEqual([]));
    },
  );

  // Bash tries a failed fork again for 15 s.
  test.runIf(isRoot)(
    'a shell that cannot start a process says so, and keeps a result that it has',
    async () => {
      const { lease } = await localContainer(shell, { maxProcesses: 2 });
      await expect(exec(lease, ['true'], { timeoutMs: 120_000 })).rejects.toMatchObject({
        reason: 'failed',
        message: expect.stringContaining('limit on processes'),
      });
      const roomy = await localContainer(shell, { maxProcesses: 50 });
      const line = 'sleep 0.5 & /usr/bin/prlimit --pid $PPID --nproc=1; echo out; exit 3';
      expect(await sh(roomy.lease, line, { timeoutMs: 120_000 })).toEqual({
        exitCode: 3,
        stdout: 'out\n',
        stderr: '',
      });
    },
  );

  test.runIf(isRoot)('the pod stops a command that has used up its limit on processes', async () => {
    const { lease, network, processes } = await localContainer(shell, { maxProcesses: 12 });
    const failure = failureOf(
      sh(lease, 'for each in 1 2 3 4 5 6 7 8 9; do sleep 900 & done; exec sleep 900'),
    );
    await eventually(() => expect(processes()).toHaveLength(12));
    network.refuses = true;
    network.reset();
    await eventually(() => expect(sleepers(processes)).toEqual([]));
    await lease.discard();
    await failure;
  });

  test('a crowded process table is not searched, and a quiet one costs no new stream', async () => {
    const { lease, network } = await localContainer(shell);
    await sh(lease, 'for each in $(seq 300); do (true &); done');
    await exec(lease, ['true']);
    const { length } = network.commandLines;
    await exec(lease, ['true']);
    expect(network.commandLines).toHaveLength(length);
    expect((await sh(lease, '(true &); sleep 0.1; echo out')).stdout).toBe('out\n');
    await exec(lease, ['true']);
    expect(network.commandLines).toHaveLength(length + 1);
  });

  test('a child whose first thread has ended still counts as running', async ({ skip }) => {
    skip(!existsSync('/usr/bin/python3'));
    const { lease } = await localContainer(shell);
    const program = [
      'import ctypes, os, threading, time',
      'if os.fork(): time.sleep(0.3); os._exit(0)',
      'threading.Thread(target=lambda: (time.sleep(1), os.write(1, b"late"), os._exit(0))).start()',
      'ctypes.CDLL(None).pthread_exit(0)',
    ];
    expect((await exec(lease, ['/usr/bin/python3', '-c', program.join('\n')])).stdout).toBe('late');
  });

  test("the pod's timer survives `TMOUT` and the killing of every sleep", async () => {
    const { lease, network, processes } = await localContainer(shell, { env: { TMOUT: '1' } });
    expect(await sh(lease, 'sleep 1.5; echo $TMOUT')).toMatchObject({ exitCode: 0, stdout: '1\n' });
    const line =
      'sleep 0.3; for p in /proc/[0-9]*; do [ $p != /proc/1 ] && [ "$(head -c 5 $p/cmdline)" = sleep ] && kill -9 ${p#/proc/}; done; sleep 900';
    const failure = failureOf(sh(lease, line, { timeoutMs: 3_000 }));
    await eventually(() => expect(sleepers(processes)).toHaveLength(1));
    network.silence();
    network.refuses = true;
    await eventually(() => expect(sleepers(processes)).toEqual([]));
    await lease.discard();
    await failure;
  });

  test("the shell's own warnings are not the command's", async () => {
    const { lease } = await localContainer(shell, { env: { LC_ALL: 'xx_XX.UTF-8' } });
    await writeFile(lease, 'a', 'a');
    for (const stdin of [undefined, Readable.from([])]) {
      expect(await exec(lease, ['cat', 'a'], { stdin })).toEqual({ exitCode: 0, stdout: 'a', stderr: '' });
    }
  });

  test('60 commands that are aborted together are stopped by one or two requests', async () => {
    const { lease, network, processes } = await localContainer(shell, { reuseShells: false });
    const stop = new AbortController();
    const calls = Array.from({ length: 60 }, () =>
      failureOf(exec(lease, ['sleep', '900'], { signal: stop.signal })),
    );
    await eventually(() => expect(sleepers(processes)).toHaveLength(60));
    stop.abort('enough');
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['enough']));
    expect(sleepers(processes)).toEqual([]);
    expect(network.commandLines.length).toBeLessThanOrEqual(62);
  });
});

it.skipIf(localShells[0]!.isMissing)(
  'runs and stops commands in an image that has a shell and no tools',
  async () => {
    const { lease, processes, root } = await localContainer('dash', { env: { PATH: '/tmp/.bin' } });
    const line = 'read -r word; echo "$word $PWD"; (/bin/sleep 0.1; echo late) & exit 3';
    for (const stdin of ['in\n', Readable.from(['in\n'])]) {
      expect(await exec(lease, ['/bin/sh', '-c', line], { cwd: '/tmp', stdin })).toEqual({
        exitCode: 3,
        stdout: 'in /tmp\nlate\n',
        stderr: '',
      });
    }
    const error = await failureOf(exec(lease, ['/bin/sleep', '900'], { timeoutMs: 500 }));
    expect([error.message.includes('may still'), sleepers(processes)]).toEqual([false, []]);

    for (const tool of ['cat', 'dd', 'mv', 'stat']) symlinkSync(`/bin/${tool}`, `${root}/tmp/.bin/${tool}`);
    await writeFile(lease, 'a', 'with no head');
    expect(String(await readFile(lease, 'a'))).toBe('with no head');
  },
);
