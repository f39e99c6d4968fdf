/// <reference types="node" preserve="true" />
import { PassThrough, type Readable, type Writable } from 'node:stream';
import { sleep } from '../../model/async/time.js';
import { PoolConfigError } from '../../model/errors.js';
import type { TerminalSize } from '../../model/exec-ops.js';
import { expectOptions } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import { COMMAND_OPTIONS, expectCommand, type CommandOptions } from '../arguments.js';
import { prepareCall } from '../call.js';
import { fromWritten } from '../input.js';
import { OutputStream } from '../output-stream.js';
import { launchFailure, type Attachment } from './launch.js';
import { runWithPipes } from './pipes.js';
import { Signals } from './signals.js';
import { expectSize, Terminal } from './terminal.js';

/** Options of {@link spawn}. */
export interface SpawnOptions extends CommandOptions {
  /**
   * Runs the command on a terminal of this size. All of its output then comes on `stdout`. Default: no terminal.
   *
   * Each newline comes as `\r\n`, Ctrl-C is the byte 3, and the kernel cuts a typed line at 4,096 bytes. Set `TERM` in
   * `env` for programs that draw. When the command ends, all that it started is killed, but no process from
   * `startProcess`. A terminal takes two streams, and needs no further rights.
   */
  tty?: TerminalSize;
}

/**
 * A command that {@link spawn} is running. Both outputs end only with the command, and a failure loses what was unread
 * in them.
 */
export interface PodProcess {
  /**
   * Its end closes the command's input. Destroying it with an error fails the call.
   *
   * If the command exits before its input has ended, this is destroyed, which fails a `pipeline` into it, and `exited`
   * still gives the code. A terminal's input has no end, so there `end()` types Ctrl-D until the command exits.
   */
  readonly stdin: Writable;
  /** The command waits while this is not read, and is killed if this is destroyed. */
  readonly stdout: Readable;
  /** The command waits while this is not read. If this is destroyed, the rest is dropped. */
  readonly stderr: Readable;
  /** Resolves with the exit code once the command has ended and its output has closed, or rejects as `exec` does. */
  readonly exited: Promise<number>;
  /**
   * Sends a signal to the command and its children. It does nothing once they have ended. Default: `SIGTERM`.
   *
   * Before the command has started, the signal waits. After SIGTERM, SIGKILL, SIGINT, SIGHUP or SIGQUIT, up to 16 MiB
   * of output is taken in unread, so that the exit code can come. Past that, a stream fails as `overrun` if it has no
   * reader, or after SIGKILL. An interactive shell ignores SIGTERM, so a terminal gets SIGHUP as well if its command is
   * still there after 500 ms.
   */
  kill(signal?: NodeJS.Signals): void;
  /** Changes the size of the terminal. It throws if there is none. */
  resize(columns: number, rows: number): void;
}

/** Each frame of input starts a process in the pod, so frames should be large. */
const INPUT_BUFFER_BYTES = 2 ** 20;
const ENDING_SIGNALS = ['SIGTERM', 'SIGKILL', 'SIGINT', 'SIGHUP', 'SIGQUIT'];
/** After one of those, this much output is taken in though nobody reads it, so that the exit code behind it can come. */
const UNREAD_BYTES = 16 * 2 ** 20;
/** An interactive shell ignores SIGTERM, so on a terminal SIGHUP follows after this long. */
const HANG_UP_MS = 500;

/**
 * Starts a command in a held pod, and returns its streams at once. No shell parses `argv`. The command is stopped when
 * its lease or its session's call ends. A bad argument throws at once, and any other failure rejects `exited` and
 * destroys the streams.
 */
export function spawn(pod: PodTarget, argv: readonly string[], options: SpawnOptions = {}): PodProcess {
  const { tty } = expectOptions('options', options, [...COMMAND_OPTIONS, 'tty']);
  const command = expectCommand(argv, options);
  const terminal =
    tty === undefined
      ? undefined
      : new Terminal(expectSize(expectOptions('tty', tty, ['columns', 'rows']), 'tty.'));
  const call = prepareCall(pod, options, `run ${JSON.stringify(command.argv[0])}`);

  const stdin = new PassThrough({ readableHighWaterMark: INPUT_BUFFER_BYTES });
  const input = fromWritten(stdin);
  const [stdout, stderr] = [new OutputStream(), new OutputStream()];
  const signals = new Signals();
  const kill = (signal: NodeJS.Signals = 'SIGTERM'): void => {
    signals.send(signal);
    if (ENDING_SIGNALS.includes(signal))
      for (const each of [stdout, stderr]) each.loosen(UNREAD_BYTES, signal === 'SIGKILL');
    if (terminal && signal === 'SIGTERM')
      sleep(HANG_UP_MS, signals.over).then(
        () => kill('SIGHUP'),
        () => {},
      );
  };
  stdout.once('close', () => stdout.hasOverrun || kill('SIGKILL'));

  const exited = call(async (target) => {
    const attachment: Attachment = {
      input,
      onStart: (origin) => signals.open(target, origin),
      onStdout: (data) => stdout.put(data),
      onStderr: (data) => stderr.put(data),
    };
    const outcome = await (terminal?.run(target, command, attachment) ??
      runWithPipes(target, command, attachment));
    await signals.close();
    if (outcome.refusal) throw launchFailure(target, command, outcome);
    return outcome.exitCode;
  });
  void exited
    .then(
      () => [stdout, stderr].forEach((each) => each.push(null)),
      (error: unknown) => [stdout, stderr].forEach((each) => each.fail(error)),
    )
    .then(() => (stdin.destroy(), signals.close()));

  const resize = (columns: number, rows: number): void => {
    if (!terminal)
      throw new PoolConfigError('Cannot resize a command that has no terminal. Pass `tty` to spawn().');
    terminal.resize(expectSize({ columns, rows }));
  };
  return { stdin, stdout, stderr, exited, kill, resize };
}
