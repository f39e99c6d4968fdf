// The client's end of one shell. It serves one call at a time, and takes another only if all has gone as expected.
import { ExecError } from '../../model/errors.js';
import { keepEnd, Reply, type Finish, type OutputName } from './reply.js';
import { ReportFilter } from './reports.js';
import { formatRequest, newId } from './requests.js';
import { commandLineOf, compact, scriptFor, SHELL } from './script.js';
import type { Call, Send, Stream } from './stream.js';

/** A shell may print a warning as it starts, and a runtime its error. More than this is neither. */
const MAX_NOISE_BYTES = 65_536;
/** Tells the shell that an exit code has come, so that it no longer takes the end of its input for a broken connection. */
const RECEIPT = Buffer.from('\n');

interface Current {
  readonly call: Call;
  readonly reply: Reply;
  /** The outputs whose end has not been reported yet. */
  readonly open: Set<OutputName>;
}

export class Shell implements Stream {
  readonly opened: Promise<void>;
  /** How long it took to open. */
  openMs = 0;
  /** Called if the shell turns out to be of no more use while it has no call. */
  onSpent: (() => void) | undefined;

  readonly #name = `kube-idle-pool-${newId()}`;
  readonly #key = newId();
  readonly #filters = { stdout: new ReportFilter(this.#key), stderr: new ReportFilter(this.#key) };
  readonly #connection = new AbortController();
  /** The outputs on which the script has not spoken yet. What comes there until then is not a command's. */
  readonly #unready: Set<OutputName>;
  readonly #outputs: readonly OutputName[];
  readonly #loaded = new Set<string>();
  #noise: Buffer = Buffer.alloc(0);
  #noiseBytes = 0;
  #current: Current | undefined;
  #unsent: Current | undefined;
  #wakeFeed = (): void => {};
  #connect: (() => Promise<void>) | undefined;
  #announceOpen!: () => void;
  #isSpent = false;
  #isInputOver = false;

  /** It connects at its first call. A terminal has a command line of its own, and only one output. */
  constructor(
    send: Send,
    commandLine: (name: string) => string[] = commandLineOf,
    outputs: readonly OutputName[] = ['stdout', 'stderr'],
  ) {
    this.#outputs = outputs;
    this.#unready = new Set(outputs);
    this.opened = new Promise<void>((resolve) => (this.#announceOpen = resolve));
    this.#connect = async () => {
      const startedAt = performance.now();
      void this.opened.then(() => (this.openMs = performance.now() - startedAt));
      const request = {
        argv: commandLine(this.#name),
        stdin: this.#feed(),
        onOutput: (name: OutputName, data: Uint8Array) => this.#onOutput(name, data),
        unref: true,
      };
      await this.#onExit(await send(request, this.#connection.signal));
    };
  }

  get isReusable(): boolean {
    return !this.#isSpent && !this.#current && !this.#connect;
  }

  call(call: Call): Reply {
    const reply = new Reply({ id: call.request[1] ?? '', name: this.#name }, call.onOutput);
    const open = new Set<OutputName>(call.request[0] === 'ping' ? ['stdout'] : this.#outputs);
    this.#unsent = this.#current = { call, reply, open };
    if (call.input && !call.isFramed) this.#isSpent = true;
    if (this.#connection.signal.aborted) this.#finish(reply, 'cut');
    this.#wakeFeed();
    void this.#connect?.()
      .catch((error: unknown) => this.#current?.reply.fail(error))
      .finally(() => this.close());
    this.#connect = undefined;
    return reply;
  }

  /** The end of its input ends the shell, and the command that it is running. */
  close(): void {
    this.#isInputOver = true;
    this.#wakeFeed();
    this.#announceOpen();
    this.#current?.reply.finish('cut');
    this.#connection.abort();
    this.#spend();
  }

  async *#feed(): AsyncIterable<Uint8Array> {
    for (let isFirst = true; ; isFirst = false) {
      await this.#until(() => this.#unsent !== undefined);
      if (this.#isInputOver) return;
      const { call, reply } = this.#unsent!;
      this.#unsent = undefined;
      yield Buffer.from(`${this.#textOf(call, isFirst)}\n`);
      if (isFirst) await this.opened;
      if (call.data?.length) yield call.data;
      if (call.input) yield* call.input(reply);
      if (call.input && !call.isFramed) return;
      if (call.request[0] === 'ping') continue;
      await this.#until(() => reply.ended.signal.aborted);
      if (reply.ended.signal.aborted) yield RECEIPT;
    }
  }

  /** The request, after whatever of its source the shell does not have yet. */
  #textOf({ request, source = [] }: Call, isFirst: boolean): string {
    const line = formatRequest(this.#key, request);
    const missing = source.filter((piece) => !this.#loaded.has(piece) && this.#loaded.add(piece));
    if (isFirst) return scriptFor(line, missing);
    return missing.length > 0 ? `${formatRequest(this.#key, ['load', compact(missing)])}\n${line}` : line;
  }

  /** Waits until the condition holds or the input is over. */
  async #until(condition: () => boolean): Promise<void> {
    while (!condition() && !this.#isInputOver) await new Promise<void>((wake) => (this.#wakeFeed = wake));
  }

  #spend(): void {
    this.#isSpent = true;
    if (!this.#current) this.onSpent?.();
  }

  async #onOutput(name: OutputName, bytes: Uint8Array): Promise<void> {
    const chunk = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    for (const part of this.#filters[name].split(chunk)) {
      if (typeof part === 'string') this.#onReport(name, part);
      else if (this.#unready.has(name)) this.#onNoise(part);
      else if (this.#current?.open.has(name)) await this.#current.reply.onOutput(name, part);
      else this.#spend();
    }
  }

  #onNoise(data: Buffer): void {
    this.#noise = keepEnd(this.#noise, data);
    if ((this.#noiseBytes += data.length) > MAX_NOISE_BYTES) this.#reject('prints without end');
  }

  #onReport(name: OutputName, words: string): void {
    const current = this.#current;
    if (words === 'ready' && this.#unready.delete(name)) return this.#announceOpen();
    if (!current?.open.has(name) || this.#unready.has(name)) return this.#spend();
    const { call, reply, open } = current;
    if (name === 'stderr' ? words !== 'done' : !reply.onReport(words)) {
      return this.#reject('gave a reply that makes no sense');
    }
    // Other processes may still write, so the output ends with the stream. A write that failed may leave data unread.
    const endsWithStream = words.startsWith('ended');
    if (endsWithStream) this.#isInputOver = true;
    this.#wakeFeed();
    if (endsWithStream || (call.data && reply.exitCode)) this.#isSpent = true;
    if (words.startsWith('done') && open.delete(name) && open.size === 0) this.#finish(reply, 'done');
  }

  #finish(reply: Reply, how: Finish): void {
    this.#current = undefined;
    reply.finish(how);
  }

  #reject(what: string): void {
    this.#current?.reply.fail(new ExecError(`the container's ${SHELL} ${what}`, { reason: 'failed' }));
    this.close();
  }

  async #onExit(exitCode: number): Promise<void> {
    this.#isSpent = true;
    const reply = this.#current?.reply;
    if (!reply) return;
    if (this.#unready.has('stdout') && exitCode !== 0) {
      // Some runtimes report a program that they cannot start as the program's own output and exit code.
      const said = this.#noise.toString().trim();
      const isMissing = said.includes(SHELL) && /not found|no such file/i.test(said);
      throw new ExecError(said || `${SHELL} ended with exit code ${exitCode} as it started`, {
        reason: isMissing ? 'not-found' : 'failed',
      });
    }
    const isWhole = this.#isInputOver && exitCode === reply.exitCode;
    if (!isWhole && exitCode === 0) return reply.finish('cut');
    for (const name of this.#current!.open) await reply.onOutput(name, this.#filters[name].flush());
    reply.exitCode = exitCode;
    this.#finish(reply, isWhole ? 'done' : 'killed');
  }
}
