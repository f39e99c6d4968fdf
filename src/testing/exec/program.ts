// One run of a pool's handler, with what a kernel would do for it: signals, ports and its exit code.
import { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import * as timers from 'node:timers';
import { SIGNAL_NUMBERS } from '../../exec/shell/operations/spawn.js';
import type { OutputName } from '../../exec/shell/reply.js';
import { abortable } from '../../model/async/time.js';
import { PoolConfigError } from '../../model/errors.js';
import type { TerminalSize } from '../../model/exec-ops.js';
import { expectFunction, expectNumber, expectOptions, invalid } from '../../model/input/expect.js';
import type { ExecHandler, InMemoryCommand, InMemoryImage, SpawnHandler } from './handler.js';
import { expectBytes } from './image.js';

/** The signals that do not end a process. The fake stops none either. */
const HARMLESS = ['SIGCHLD', 'SIGCONT', 'SIGURG', 'SIGWINCH', 'SIGSTOP', 'SIGTSTP', 'SIGTTIN', 'SIGTTOU'];

/** A handler that prints in a loop would starve the event loop, so it waits for a turn of that after this much. */
const TURN = { bytes: 2 ** 20, bytesPerWrite: 1_024 };
/** It is taken before a test can install a fake clock. */
const { setImmediate } = timers;

export interface Launch extends Pick<InMemoryCommand, 'argv' | 'env' | 'cwd'> {
  /** The handler to use if the pool has both. */
  readonly prefers: 'exec' | 'spawn';
  readonly stdin: AsyncIterable<Buffer> | Iterable<Buffer>;
  readonly print: (stream: OutputName, data: Buffer) => void | Promise<void>;
  readonly tty?: TerminalSize | undefined;
}

export interface Surroundings extends Pick<InMemoryCommand, 'pod' | 'container' | 'files'> {
  readonly image: InMemoryImage;
  readonly onListen: () => void;
}

function expectExitCode(name: string, value: unknown = 0): number {
  return expectNumber(name, value, { integer: true, max: 255 });
}

export class Program {
  /** Rejects with the handler's error. */
  readonly exited: Promise<number>;
  readonly ports = new Set<number>();
  readonly #launch: Launch;
  readonly #killed = new AbortController();
  readonly #listeners = new Map<string, (() => void)[]>();
  #exitCode: number | undefined;
  #tty: TerminalSize | undefined;
  #printed = 0;
  #fail!: (error: unknown) => void;

  constructor(launch: Launch, { image: { exec, spawn }, onListen, ...where }: Surroundings) {
    if (!exec && !spawn) {
      throw new PoolConfigError(
        `Pod ${where.pod.metadata.name} has nothing to run commands with. Pass a handler to addPool({ exec }).`,
      );
    }
    this.#launch = launch;
    this.#tty = launch.tty;
    const { signal } = this.#killed;
    const command = { ...where, argv: launch.argv, env: launch.env, cwd: launch.cwd, signal };
    const result = new Promise<number>((resolve, reject) => {
      this.#fail = reject;
      const isWhole = exec && (launch.prefers === 'exec' || !spawn);
      (isWhole ? this.#runWhole(exec, command) : this.#runStreaming(spawn!, command, onListen)).then(
        resolve,
        reject,
      );
    });
    this.exited = abortable(result, signal).then(
      (exitCode) => (this.#exitCode ??= exitCode),
      (error: unknown) => (signal.aborted ? this.#exitCode! : Promise.reject(error)),
    );
  }

  kill(signal: string): void {
    if (this.#exitCode !== undefined) return;
    const listeners = signal === 'SIGKILL' ? undefined : this.#listeners.get(signal);
    try {
      listeners?.forEach((listener) => listener());
    } catch (error) {
      this.#fail(error);
    }
    if (listeners ?? HARMLESS.includes(signal)) return;
    this.#exitCode = 128 + SIGNAL_NUMBERS[signal]!;
    this.#killed.abort();
  }

  resize(size: TerminalSize): void {
    if (size.columns === this.#tty?.columns && size.rows === this.#tty.rows) return;
    this.#tty = size;
    this.kill('SIGWINCH');
  }

  async #print(stream: OutputName, data: Buffer): Promise<void> {
    if (this.#exitCode === undefined && data.length > 0) await this.#launch.print(stream, data);
  }

  async #write(stream: OutputName, data: Buffer): Promise<void> {
    await this.#print(stream, data);
    if ((this.#printed += data.length + TURN.bytesPerWrite) < TURN.bytes) return;
    this.#printed = 0;
    await new Promise((resolve) => setImmediate(resolve));
  }

  async #runWhole(handler: ExecHandler, command: Omit<InMemoryCommand, 'stdin'>): Promise<number> {
    const parts: Buffer[] = [];
    for await (const part of this.#launch.stdin) parts.push(part);
    command.signal.throwIfAborted();
    const result = (await handler({ ...command, stdin: Buffer.concat(parts) })) ?? {};
    const { exitCode, ...output } = expectOptions("the handler's result", result, [
      'exitCode',
      'stdout',
      'stderr',
    ]);
    const checked = expectExitCode('exitCode', exitCode);
    for (const stream of ['stdout', 'stderr'] as const)
      await this.#print(stream, expectBytes(stream, output[stream]));
    return checked;
  }

  async #runStreaming(
    handler: SpawnHandler,
    command: Omit<InMemoryCommand, 'stdin'>,
    onListen: () => void,
  ): Promise<number> {
    const outputOf = (name: OutputName): Writable =>
      new Writable({
        // Once the command has been killed a write never ends, so a handler that prints in a loop comes to a halt.
        write: (data: Buffer, _, done) =>
          void this.#write(name, data).then(() => command.signal.aborted || done()),
      }).on('error', this.#fail);
    const [stdout, stderr] = [outputOf('stdout'), outputOf('stderr')];
    const ttyNow = (): TerminalSize | undefined => this.#tty;
    const exitCode = await handler({
      ...command,
      stdin: Readable.from(this.#launch.stdin, { objectMode: false }),
      stdout,
      stderr,
      get tty() {
        return ttyNow();
      },
      onSignal: (signal, listener) => {
        if (!Object.hasOwn(SIGNAL_NUMBERS, signal))
          throw invalid('signal', "a name such as 'SIGTERM'", signal);
        this.#listeners.set(signal, [
          ...(this.#listeners.get(signal) ?? []),
          expectFunction('listener', listener),
        ]);
      },
      listen: (port) => {
        this.ports.add(expectNumber('port', port, { integer: true, min: 1, max: 65_535 }));
        onListen();
      },
    });
    await Promise.all([stdout, stderr].map((each) => finished(each.end())));
    return expectExitCode("the handler's result", exitCode ?? 0);
  }
}
