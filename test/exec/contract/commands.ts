import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { expect } from 'vitest';
import { exec, spawn } from '../../../src/exec/index.js';
import {
  answers,
  cat,
  cleansUp,
  exits,
  floods,
  hasMuchToSay,
  showsSize,
  sleeps,
  stubborn,
  surroundings,
} from './programs.js';
import { eventually, failsWith, listenTo, type Subject } from './subject.js';

export function commands({ test, open }: Subject) {
  test('exec with truncate keeps the first bytes, and lets the command finish', async () => {
    const { pod } = await open();
    let heard = '';
    const options = {
      stdin: 'aé'.repeat(50_000),
      maxBuffer: 5,
      truncate: true,
      onStdout: (part: string) => (heard += part),
    };
    expect(await exec(pod, cat(), options)).toEqual({
      exitCode: 0,
      stdout: 'aéa',
      stderr: '',
      truncated: true,
    });
    expect(heard).toBe(options.stdin);
    expect(await exec(pod, exits('3'), { maxBuffer: 4, truncate: true })).toMatchObject({
      exitCode: 3,
      truncated: false,
    });
  });

  test('spawn gives both outputs and the exit code, and takes env and cwd', async () => {
    const { pod, dir } = await open();
    const child = spawn(pod, exits('3'));
    expect(await child.exited).toBe(3);
    expect([await text(child.stdout), await text(child.stderr)]).toEqual(['out\n', 'err\n']);
    const other = spawn(pod, surroundings("it's"), { cwd: dir, env: { WORD: '$a é' } });
    expect(await text(other.stdout)).toBe(`${dir} $a é it's\n`);
  });

  test('spawn passes bytes both ways unchanged', async () => {
    const { pod } = await open();
    const chunks = [1, 70_000, 3_000_000, 5].map((size) => randomBytes(size));
    const child = spawn(pod, cat());
    const [received] = await Promise.all([
      buffer(child.stdout),
      pipeline(Readable.from(chunks), child.stdin),
    ]);
    expect(received.equals(Buffer.concat(chunks))).toBe(true);
    expect(await child.exited).toBe(0);
  });

  test('a command answers before its input ends', async () => {
    const { pod } = await open();
    const child = spawn(pod, answers());
    const output = listenTo(child.stdout);
    for (const word of ['one', 'two']) {
      child.stdin.write(`${word}\n`);
      await output.sees(`got ${word}\n`);
    }
    child.stdin.end();
    expect(await child.exited).toBe(4);
  });

  test('a command may end without reading its input, and the pod then serves the next call', async () => {
    const { pod } = await open();
    const child = spawn(pod, exits('0'));
    for (let count = 0; count < 8; count++) child.stdin.write(Buffer.alloc(2 ** 20, '\n'));
    expect(await child.exited).toBe(0);
    expect(await exec(pod, exits('2'))).toEqual({ exitCode: 2, stdout: 'out\n', stderr: 'err\n' });
  });

  test('kill sends SIGTERM or the given signal, also before the command has started', async () => {
    const { pod } = await open();
    const cases = [
      [sleeps, undefined, 143, 'up\n'],
      [sleeps, 'SIGINT', 130, 'up\n'],
      [cleansUp, undefined, 5, 'up\nbye\n'],
      [stubborn, 'SIGKILL', 137, 'up\n'],
    ] as const;
    for (const [program, signal, exitCode, printed] of cases) {
      const child = spawn(pod, program());
      const output = listenTo(child.stdout);
      await output.sees('up');
      child.kill(signal);
      expect(await child.exited).toBe(exitCode);
      await eventually(() => expect(output.text).toBe(printed));
      child.kill();
    }
    const early = spawn(pod, sleeps());
    early.kill();
    expect(await early.exited).toBe(143);
  });

  test('a command whose output nobody reads waits, and can be killed', async () => {
    const { pod } = await open();
    const child = spawn(pod, floods('10000000000'));
    await eventually(() => expect(child.stdout.readableLength).toBeGreaterThanOrEqual(65_536));
    await exec(pod, exits('0'));
    expect(child.stdout.readableLength).toBeLessThan(2 ** 20);
    child.kill();
    expect(await child.exited).toBe(143);
  });

  test('output that nobody reads after a kill is dropped, and does not hold up the exit code', async () => {
    const { pod } = await open();
    const child = spawn(pod, hasMuchToSay(String(40 * 2 ** 20)));
    await eventually(() => expect(child.stdout.readableLength).toBeGreaterThan(0));
    child.kill();
    expect(await child.exited).toBe(5);
    await failsWith(buffer(child.stdout), 'overrun');
  });

  test.for(['SIGTERM', 'SIGKILL'] as const)(
    'a reader that has stopped does not hold up the exit code after %s',
    async (signal) => {
      const { pod } = await open();
      const child = spawn(pod, hasMuchToSay(String(40 * 2 ** 20)));
      const reader = new PassThrough();
      await once(child.stdout.pipe(reader), 'readable');
      if (signal === 'SIGTERM') child.stdout.unpipe();
      child.kill();
      if (signal === 'SIGKILL') {
        await eventually(() => expect(child.stdout.readableLength).toBeGreaterThanOrEqual(16 * 2 ** 20));
        child.kill(signal);
      }
      expect([5, 137]).toContain(await child.exited);
    },
  );

  test('a reader that leaves kills the command', async () => {
    const { pod } = await open();
    const child = spawn(pod, floods('10000000000'));
    for await (const chunk of child.stdout) if (chunk) break;
    expect(await child.exited).toBe(137);
  });

  test('a timeout, an abort or a failed input rejects exited and fails the streams', async () => {
    const { pod } = await open();
    const late = spawn(pod, sleeps(), { timeoutMs: 300 });
    await Promise.all(
      [late.exited, text(late.stdout), text(late.stderr)].map((each) => failsWith(each, 'timeout')),
    );
    const [controller, reason] = [new AbortController(), new Error('Enough.')];
    const [aborted, starved] = [spawn(pod, sleeps(), { signal: controller.signal }), spawn(pod, sleeps())];
    await Promise.all([aborted, starved].map(({ stdout }) => once(stdout, 'data')));
    controller.abort(reason);
    starved.stdin.destroy(reason);
    for (const { exited } of [aborted, starved]) await expect(exited).rejects.toBe(reason);
  });
}

export function terminals({ test, open }: Subject) {
  const tty = { columns: 100, rows: 30 };

  test('a terminal has its size, takes a new one, echoes, and ends with its input', async () => {
    const { pod } = await open();
    const child = spawn(pod, showsSize(), { tty });
    const output = listenTo(child.stdout);
    await output.sees('30 100\r\n');
    let expected = '30 100\r\n';
    for (let rows = 31; rows < 51; rows++) {
      child.resize(132, rows);
      child.stdin.write('é\r');
      await eventually(() => expect(output.text.slice(expected.length)).toMatch(/132\r\n|100\r\n/));
      expect(output.text).toBe((expected += `é\r\n${rows} 132\r\n`));
    }
    child.stdin.end();
    expect(await child.exited).toBe(7);
  });

  test('on a terminal, both outputs are one, and Ctrl-C is SIGINT', async () => {
    const { pod } = await open();
    const quick = spawn(pod, exits('3'), { tty });
    expect([await text(quick.stdout), await text(quick.stderr), await quick.exited]).toEqual([
      'out\r\nerr\r\n',
      '',
      3,
    ]);
    for (const [program, exitCode] of [
      [sleeps, 130],
      [cleansUp, 5],
    ] as const) {
      const child = spawn(pod, program(), { tty });
      await listenTo(child.stdout).sees('up');
      child.stdin.write('\x03');
      expect(await child.exited).toBe(exitCode);
    }
  });

  test('on a terminal, long and odd arguments arrive whole, and SIGKILL is 137', async () => {
    const { pod, dir } = await open();
    const word = '\t\x03\x04\x15\x7f!é'.repeat(2_000);
    const child = spawn(pod, surroundings(word), { tty, cwd: dir, env: { WORD: 'a\rb' } });
    expect(await text(child.stdout)).toBe(`${dir} a\rb ${word}\r\n`);
    const killed = spawn(pod, sleeps(), { tty });
    await listenTo(killed.stdout).sees('up');
    killed.kill('SIGKILL');
    expect(await killed.exited).toBe(137);
  });

  test('on a terminal, kill ends a command that ignores SIGTERM with SIGHUP', async () => {
    const { pod } = await open();
    const child = spawn(pod, stubborn(), { tty });
    await listenTo(child.stdout).sees('up');
    child.kill();
    expect(await child.exited).toBe(129);
  });
}
