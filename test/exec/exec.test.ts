import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, it, vi } from 'vitest';
import { exec, ExecError, readFile, writeFile } from '../../src/exec/index.js';
import type { ExecRequest } from '../../src/model/exec-ops.js';
import { endless, failureOf, hold, playShell } from './fixture.js';

/** A lease whose commands `serve` answers, with the means to write the script's reports. */
async function scripted(
  serve: (request: ExecRequest, report: (words: string) => unknown) => Promise<number>,
  { hasShell = true } = {},
) {
  const held = await hold();
  const kinds: string[] = [];
  held.ops.exec = async (_, request) => {
    const lacksShell = !hasShell && request.argv[0] === '/bin/sh';
    const shell = lacksShell ? undefined : await playShell(request);
    kinds.push(lacksShell ? 'run' : (shell?.kind ?? 'bare'));
    if (shell?.kind === 'stop') return (await shell.report('ended 0'), 0);
    return serve({ ...request, stdin: shell?.stdin ?? request.stdin }, (words) => shell!.report(words));
  };
  return { ...held, kinds };
}

it('resolves with the output and a non-zero exit code', async () => {
  const { lease, sent } = await hold(({ stdin }) => ({ exitCode: 3, stdout: stdin, stderr: 'oops' }));
  expect(await exec(lease, ['cat'], { stdin: 'é' })).toEqual({ exitCode: 3, stdout: 'é', stderr: 'oops' });
  expect(sent()).toBe(1);
});

it.each([
  [['ls', '', '$(x)', 'a=b'], {}],
  [['env', '--', 'A=b', 'ls'], {}],
  [['-x'], {}],
  [['./a=b', 'c=d'], { '-i': 'x=y', 'a.b': '', PATH: '/opt' }],
])('hands the handler %j and %j as they were given', async (argv, env) => {
  const handler = vi.fn();
  const { lease } = await hold(handler);
  await exec(lease, argv, { env: { ...env, ABSENT: undefined }, cwd: '-app' });
  const [command] = handler.mock.calls[0]!;
  expect([command.argv, command.env, command.cwd, command.pod.metadata.name]).toEqual([
    argv,
    env,
    '/-app',
    lease.name,
  ]);
});

it('keeps characters whole that are split across chunks, both ways', async () => {
  const { lease } = await scripted(async ({ stdin, onOutput }, report) => {
    await report('started 5 6');
    for await (const chunk of stdin!) for (const byte of chunk) await onOutput('stdout', Uint8Array.of(byte));
    await report('ended 0');
    return 0;
  });
  const heard: string[] = [];
  const stdin = Readable.from('é😀'.split(''));
  expect((await exec(lease, ['cat'], { stdin, onStdout: (part) => heard.push(part) })).stdout).toBe('é😀');
  expect(heard).toEqual(['é', '😀']);
});

describe('a call that ends early', () => {
  it('stops the command at its timeout', async () => {
    vi.useFakeTimers();
    const { handler, running } = endless();
    const { lease } = await hold(handler);
    const failure = failureOf(exec(lease, ['sleep'], { timeoutMs: 1_000 }));
    const killed = await running;
    await vi.advanceTimersByTimeAsync(999);
    expect(killed.aborted).toBe(false);
    await vi.advanceTimersByTimeAsync(1);
    expect(await failure).toMatchObject({ code: 'EXEC_FAILED', reason: 'timeout' });
    expect((await failure).message).not.toContain('may still');
    expect(killed.aborted).toBe(true);
  });

  it("stops the command on an abort, and rejects with the signal's reason", async () => {
    const { handler, running } = endless();
    const { lease, sent } = await hold(handler);
    const stop = new AbortController();
    const failure = failureOf(exec(lease, ['sleep'], { signal: stop.signal }));
    const killed = await running;
    stop.abort('why');
    expect([await failure, killed.aborted]).toEqual(['why', true]);
    expect(await failureOf(exec(lease, ['sleep'], { signal: stop.signal }))).toBe('why');
    expect(sent()).toBe(2);
  });

  it('waits for a command that starts only after the timeout, and then stops it', async () => {
    vi.useFakeTimers();
    const { lease, kinds } = await scripted(async (_, report) => {
      await new Promise((resolve) => setTimeout(resolve, 500));
      await report('started 5 6');
      return new Promise(() => {});
    });
    const failure = failureOf(exec(lease, ['sleep'], { timeoutMs: 100 }));
    await vi.advanceTimersByTimeAsync(499);
    expect(kinds).toEqual(['run']);
    await vi.advanceTimersByTimeAsync(1);
    expect(await failure).toMatchObject({
      reason: 'timeout',
      message: expect.not.stringContaining('may still'),
    });
    expect(kinds).toEqual(['run', 'stop']);
  });

  it('says after 5 s that the command may run on, if the request to stop it hangs', async () => {
    vi.useFakeTimers();
    const { handler, running } = endless();
    const { lease, ops } = await hold(handler);
    const stop = new AbortController();
    const failure = failureOf(exec(lease, ['sleep'], { signal: stop.signal }));
    await running;
    ops.delayCalls({ method: 'exec', delayMs: Infinity });
    stop.abort('why');
    await vi.advanceTimersByTimeAsync(5_000);
    expect(await failure).toMatchObject({
      reason: 'aborted',
      cause: 'why',
      message: expect.stringContaining('may still be running'),
    });
  });

  it.each(['throws', 'rejects'])('stops the command if a listener %s', async (how) => {
    const { lease, kinds } = await scripted(async ({ onOutput }, report) => {
      await report('started 5 6');
      await onOutput('stderr', Buffer.from('x'));
      return new Promise(() => {});
    });
    const error = new Error('mine');
    const onStderr = () => {
      if (how === 'throws') throw error;
      return Promise.reject(error);
    };
    expect(await failureOf(exec(lease, ['x'], { onStderr }))).toBe(error);
    expect(kinds).toEqual(['run', 'stop']);
  });

  it('never lets a command take the input of a failed stream for complete', async () => {
    const handler = vi.fn();
    const { lease } = await hold(handler);
    async function* stdin() {
      yield 'half';
      throw new Error('source');
    }
    await expect(exec(lease, ['x'], { stdin: stdin() })).rejects.toThrow(/^source$/);
    expect(handler).not.toHaveBeenCalled();
  });

  it('allows output of exactly maxBuffer, and no more', async () => {
    const { lease } = await hold(({ argv }) => ({ [argv[0]!]: 'éé' }));
    for (const stream of ['stdout', 'stderr']) {
      expect(await exec(lease, [stream], { maxBuffer: 4 })).toMatchObject({ [stream]: 'éé' });
      await expect(exec(lease, [stream], { maxBuffer: 3 })).rejects.toMatchObject({ reason: 'too-large' });
    }
  });

  it('does not believe a success that came before the end of the command', async () => {
    const { lease, kinds } = await scripted(async (_, report) => (await report('started 5 6'), 0));
    await expect(exec(lease, ['x'])).rejects.toMatchObject({ reason: 'disconnected' });
    await expect(readFile(lease, 'x')).rejects.toMatchObject({ reason: 'disconnected' });
    expect(kinds).toEqual(['run', 'stop', 'read', 'stop']);
  });

  it('does not believe a success that came before anything else', async () => {
    const { lease } = await scripted(async () => 0);
    await expect(exec(lease, ['x'])).rejects.toThrow('may still be running');
    await expect(readFile(lease, 'x')).rejects.toMatchObject({ reason: 'disconnected' });
    await expect(writeFile(lease, 'x', 'x')).rejects.toMatchObject({ reason: 'disconnected' });
  });

  it('does not believe a success if the command reported a failure', async () => {
    const { lease } = await scripted(
      async (_, report) => (await report('started 5 6'), await report('ended 3'), 0),
    );
    await expect(exec(lease, ['x'])).rejects.toMatchObject({ reason: 'disconnected' });
  });

  it('does not send a command again when its connection is cut', async () => {
    const { handler, running } = endless();
    const counted = vi.fn(handler);
    const { lease, ops } = await hold(counted);
    const failure = failureOf(exec(lease, ['sleep']));
    const killed = await running;
    ops.outage()();
    expect([(await failure).reason, killed.aborted, counted.mock.calls.length]).toEqual([
      'disconnected',
      true,
      1,
    ]);
  });

  it("passes on the API server's refusal", async () => {
    const { lease, ops } = await hold();
    ops.failCalls({ method: 'exec', status: 403 });
    await expect(exec(lease, ['x'])).rejects.toMatchObject({ reason: 'refused', cause: { status: 403 } });
  });
});

describe.each(['discarded', 'released', 'evicted'])('a lease that is %s', (how) => {
  it('fails the command that is running, and sends nothing more to the pod', async () => {
    const { handler, running } = endless();
    const { lease, ops, sent } = await hold(handler);
    const failure = failureOf(exec(lease, ['sleep']));
    await running;
    if (how === 'evicted') ops.evict(lease.name);
    else await (how === 'released' ? lease.release() : lease.discard());
    expect(await failure).toMatchObject({ reason: 'lease-ended' });
    for (const call of [exec(lease, ['x']), readFile(lease, 'x'), writeFile(lease, 'x', '')]) {
      await expect(call).rejects.toMatchObject({ reason: 'lease-ended' });
    }
    expect(sent()).toBe(1);
  });
});

describe.each([
  ['a status', () => Promise.reject(new ExecError('no such file', { reason: 'not-found' }))],
  [
    'an exit code',
    async ({ onOutput }: ExecRequest) => (
      await onOutput('stderr', Buffer.from('executable file `/bin/sh` not found')),
      255
    ),
  ],
])('an image with no shell, which the runtime reports as %s', (_, noShell) => {
  const setUp = () =>
    scripted(
      async (request) => {
        if (request.argv[0] === '/bin/sh') return noShell(request);
        if (request.argv[0] === 'sleep') return new Promise(() => {});
        if (request.argv[0] === 'absent') throw new ExecError('no such file', { reason: 'not-found' });
        if (request.stdin) await request.onOutput('stdout', Buffer.from(await text(request.stdin)));
        return 0;
      },
      { hasShell: false },
    );

  it('runs the command by itself with all of its input, and looks for a shell only once', async () => {
    const { lease, kinds } = await setUp();
    expect(await exec(lease, ['cat'], { stdin: Readable.from(['a', 'b']) })).toEqual({
      exitCode: 0,
      stdout: 'ab',
      stderr: '',
    });
    await expect(exec(lease, ['absent'])).rejects.toMatchObject({ reason: 'not-found' });
    expect(kinds).toEqual(['run', 'bare', 'bare']);
  });

  it('says that a command that timed out may run on', async () => {
    vi.useFakeTimers();
    const { lease } = await setUp();
    const failure = failureOf(exec(lease, ['sleep'], { timeoutMs: 10 }));
    await vi.advanceTimersByTimeAsync(10);
    expect(await failure).toMatchObject({
      reason: 'timeout',
      message: expect.stringMatching(/may still be running.*no shell/),
    });
  });

  it('refuses what needs a shell', async () => {
    const { lease } = await setUp();
    for (const call of [
      () => exec(lease, ['x'], { cwd: '/' }),
      () => exec(lease, ['x'], { env: { A: '' } }),
      () => readFile(lease, 'x'),
      () => writeFile(lease, 'x', ''),
    ]) {
      await expect(call()).rejects.toMatchObject({ reason: 'no-shell' });
    }
  });
});

it.each<[string, any, any?]>([
  ['`argv` to name a program', []],
  ['`argv` to be an array', 'ls -l'],
  ['`argv[0]`', ['']],
  ['`argv[1]` to be a string', ['a', 1]],
  ['no NUL', ['a', 'b\0']],
  ['no lone surrogate', ['a', '\ud800']],
  ['at most 131071 bytes, got 131072', ['a', 'é'.repeat(65_536)]],
  ['at most 5000 entries', Array(5_001).fill('a')],
  ['at most 524288 bytes in a URL', ['a', ...Array(2).fill('é'.repeat(50_000))]],
  ['a key of env', ['a'], { env: { 'A=B': 'c' } }],
  ['`env.A`', ['a'], { env: { A: 1 } }],
  ['`cwd`', ['a'], { cwd: '' }],
  ['`timeoutMs`', ['a'], { timeoutMs: 0 }],
  ['`maxBuffer`', ['a'], { maxBuffer: -1 }],
  ['`stdin`', ['a'], { stdin: 5 }],
  ['`onStdout`', ['a'], { onStdout: true }],
  ['a container of pod', ['a'], { container: 'absent' }],
  ['Unknown option `timeout`', ['a'], { timeout: 5 }],
])('refuses bad input before it sends anything: %s', async (message, argv, options) => {
  const { lease, sent } = await hold();
  await expect(exec(lease, argv, options)).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringContaining(message),
  });
  expect(sent()).toBe(0);
});

it('refuses what is not a lease, and frees the input that it was given', async () => {
  const { lease } = await hold();
  for (const pod of [{ ...lease }, lease.name, undefined]) {
    const stdin = new PassThrough();
    await expect(exec(pod as any, ['x'], { stdin })).rejects.toThrow('`pod`');
    expect(stdin.destroyed).toBe(true);
  }
});

it('says what is missing if the PodOps has no exec, or the fake no handler', async () => {
  const { lease, ops } = await hold();
  await expect(exec(lease, ['x'])).rejects.toThrow('addPool({ exec })');
  Object.assign(ops, { exec: undefined });
  await expect(exec(lease, ['x'])).rejects.toMatchObject({ reason: 'unsupported' });
});
