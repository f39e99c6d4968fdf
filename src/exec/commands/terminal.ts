// A command on a terminal. It takes two streams: the terminal itself, and a guard that ends it if the caller is gone.
import { sleep } from '../../model/async/time.js';
import type { ExecOps, TerminalSize } from '../../model/exec-ops.js';
import { expectNumber } from '../../model/input/expect.js';
import { execute, type Outcome } from '../execution.js';
import { attempt } from '../perform.js';
import { secondsOf, wordsOf, type Command } from '../shell/operations/run.js';
import { AWAIT_SIZE, RESTORE_OUTPUT, TERMINAL, terminalCommandLine } from '../shell/operations/terminal.js';
import { newId } from '../shell/requests.js';
import { Shell } from '../shell/shell.js';
import type { Send } from '../shell/stream.js';
import type { Target } from '../target.js';
import { gate, startGuard } from './guard.js';
import { subjectOf, type Attachment } from './launch.js';

const MAX_CELLS = 65_535;
const CTRL_D = Buffer.from([4]);
const CTRL_D_EVERY_MS = 250;
/** A new size takes another way than what is typed, which can overtake it. After this long it is taken to have come. */
const RESIZE_MS = 1_000;

export function expectSize({ columns, rows }: TerminalSize, prefix = ''): TerminalSize {
  const range = { integer: true, min: 1, max: MAX_CELLS };
  return {
    columns: expectNumber(`${prefix}columns`, columns, range),
    rows: expectNumber(`${prefix}rows`, rows, range),
  };
}

export class Terminal {
  readonly #id = newId();
  readonly #over = new AbortController();
  readonly #started = gate();
  #size: TerminalSize;
  #resized = gate();
  #resizedAt = -Infinity;
  #shellPid = '';

  constructor(size: TerminalSize) {
    this.#size = size;
  }

  resize(size: TerminalSize): void {
    this.#size = size;
    this.#resizedAt = performance.now();
    this.#resized.open();
  }

  async run(target: Target, command: Command, attachment: Attachment): Promise<Outcome> {
    const ops = target.podOps as ExecOps;
    if (!ops.terminal) {
      const why =
        "the pool's `podOps` has no `terminal` method. Use a KubePodOps or an InMemoryPodOps, or pass `terminal` on to one";
      throw target.failure('unsupported', why);
    }
    try {
      const release = await startGuard(target, {
        id: this.#id,
        name: this.#id,
        isSpent: true,
        needs: 'stty',
      });
      const outcome = await this.#execute(target, command, attachment);
      await release();
      return outcome;
    } finally {
      this.#over.abort();
      this.#resized.open();
    }
  }

  #execute(target: Target, command: Command, { input, onStart, onStdout }: Attachment): Promise<Outcome> {
    const [id, size] = [this.#id, this.#size];
    return execute(target, {
      operation: TERMINAL,
      subject: subjectOf(command),
      request: (leftMs) => [
        TERMINAL.name,
        id,
        `${size.rows}`,
        secondsOf(leftMs),
        `${size.columns}`,
        ...wordsOf(id, command),
      ],
      open: (audit) =>
        new Shell(this.#sendTo(target, size), (name) => terminalCommandLine(name, id, audit), ['stdout']),
      input: { ...input, chunks: this.#typed(target, input.chunks) },
      onStart: (origin) => {
        this.#shellPid = origin.shellPid;
        this.#started.open();
        onStart?.(origin);
      },
      onStdout,
    });
  }

  /** A terminal's input has no end. Ctrl-D stands for one, but only for the one read that gets it. */
  async *#typed(target: Target, chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    for await (const chunk of chunks) {
      if (performance.now() - this.#resizedAt < RESIZE_MS) {
        this.#resizedAt = -Infinity;
        const args = [this.#shellPid, `${this.#size.rows} ${this.#size.columns}`];
        await attempt(target, { operation: AWAIT_SIZE, args }).catch(() => {});
      }
      yield chunk;
    }
    for (;;) {
      yield CTRL_D;
      await sleep(CTRL_D_EVERY_MS, this.#over.signal);
    }
  }

  /** The script is held back until the terminal has printed the id, which shows that it passes input on unchanged. */
  #sendTo({ podOps, hold, container }: Target, size: TerminalSize): Send {
    const { namespace, name } = hold.pod.metadata;
    return ({ stdin = [], onOutput, ...request }, signal) => {
      const quiet = gate();
      let seen: string | undefined = '';
      const watch = (data: Uint8Array): void => {
        seen = seen!.slice(-this.#id.length) + Buffer.from(data).toString('latin1');
        if (!seen.includes(this.#id)) return;
        seen = undefined;
        quiet.open();
      };
      async function* held(): AsyncIterable<Uint8Array> {
        await quiet.opened;
        yield Buffer.from(RESTORE_OUTPUT);
        yield* stdin;
      }
      return (podOps as Required<ExecOps>).terminal(
        { namespace, name },
        {
          ...request,
          container,
          stdin: held(),
          sizes: this.#sizes(size),
          onOutput: (stream, data) => (seen === undefined || watch(data), onOutput(stream, data)),
        },
        signal,
      );
    };
  }

  /** The script sets the first size too, since the runtime may do so only after the command has started. */
  async *#sizes(first: TerminalSize): AsyncIterable<TerminalSize> {
    yield first;
    await this.#started.opened;
    for (;;) {
      await this.#resized.opened;
      if (this.#over.signal.aborted) return;
      this.#resized = gate();
      yield this.#size;
    }
  }
}
