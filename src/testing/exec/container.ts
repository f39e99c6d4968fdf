// One running container of the fake: its files, and the processes in it. It has no shell. It reads the requests that
// `kube-idle-pool/exec` sends to one and does what they ask, and passes every other command to the pool's handler.
import { formatReport } from '../../exec/shell/reports.js';
import { parseRequest, type Request } from '../../exec/shell/requests.js';
import { readScript, startsShell } from '../../exec/shell/script.js';
import { abortable, afterUnref } from '../../model/async/time.js';
import { PoolConfigError } from '../../model/errors.js';
import type { ExecRequest } from '../../model/exec-ops.js';
import { expectNumber, expectOptions, invalid } from '../../model/input/expect.js';
import type { Pod } from '../../model/pod.js';
import type { ExecHandler, InMemoryCommand } from './handler.js';
import type { InputReader } from './input-reader.js';
import { OPERATIONS } from './operations.js';

const KILLED = 137;

/** One process's connection to its caller. */
export interface Attachment extends Pick<ExecRequest, 'argv' | 'container' | 'onOutput'> {
  readonly pod: () => Pod;
  readonly input: InputReader;
  /** Whether a new stream would get through. If not, an idle shell ends, so that the next call meets the fault. */
  readonly isReachable: () => boolean;
}

type Report = (words: string, stream?: 'stdout' | 'stderr') => Promise<void>;

function expectOutput(name: string, output: unknown = ''): Buffer {
  if (typeof output === 'string') return Buffer.from(output);
  if (ArrayBuffer.isView(output)) return Buffer.from(output as Uint8Array);
  throw invalid(name, 'text or bytes', output);
}

export class Container {
  readonly #files = new Map<string, Buffer>();
  /** The way to kill each process, and the id of its request if it has one. */
  readonly #running = new Map<AbortController, string | undefined>();
  readonly #handler: ExecHandler | undefined;

  constructor(handler: ExecHandler | undefined) {
    this.#handler = handler;
  }

  /** Resolves with the exit code. */
  exec(attachment: Attachment): Promise<number> {
    const { argv, input } = attachment;
    return this.#spawn(undefined, async (signal) =>
      startsShell(argv)
        ? this.#serve(attachment, signal)
        : this.#run({ argv, env: {}, cwd: '/', stdin: await input.bytes(), signal }, attachment),
    );
  }

  killAll(): void {
    for (const process of this.#running.keys()) process.abort();
  }

  async #spawn(id: string | undefined, main: (killed: AbortSignal) => Promise<number>): Promise<number> {
    const process = new AbortController();
    this.#running.set(process, id);
    try {
      return await abortable(main(process.signal), process.signal);
    } catch (error) {
      if (process.signal.aborted) return KILLED;
      throw error;
    } finally {
      this.#running.delete(process);
    }
  }

  async #serve(attachment: Attachment, killed: AbortSignal): Promise<number> {
    const { input, onOutput, isReachable } = attachment;
    let line = await readScript(() => input.line());
    const { key } = parseRequest(line ?? '');
    const report: Report = async (words, stream = 'stdout') => {
      if (!killed.aborted) await onOutput(stream, formatReport(key, words));
    };
    await report('ready', 'stderr');
    await report('ready');
    for (; line !== undefined && !killed.aborted; line = await input.line()) {
      // An empty line is the client's receipt for a result.
      if (line === '') continue;
      const { request } = parseRequest(line);
      const isPing = request[0] === 'ping';
      if (isPing && !isReachable()) return 0;
      const exitCode = isPing ? 0 : await this.#perform(request, attachment, report);
      if (!isPing) await report('done', 'stderr');
      await report(`done ${exitCode}`);
      // A write that failed may have left data unread.
      if (request[0] === 'write' && exitCode !== 0) break;
    }
    return 0;
  }

  async #perform(request: Request, attachment: Attachment, report: Report): Promise<number> {
    const undo: (() => void)[] = [];
    return this.#spawn(request[0] === 'stop' ? undefined : request[1], (signal) =>
      OPERATIONS[request[0]]!(request, {
        files: this.#files,
        input: attachment.input,
        print: async (what, data) => attachment.onOutput('stdout', expectOutput(what, data)),
        start: () => report('started 2 3'),
        refuse: (why) => report(why).then(() => 1),
        run: (command) => this.#run({ ...command, signal }, attachment),
        kill: (ids) => this.#running.forEach((id, process) => id && ids.includes(id) && process.abort()),
        after: (delayMs, callback) => undo.push(afterUnref(delayMs, callback)),
      }),
    ).finally(() => undo.forEach((each) => each()));
  }

  async #run(
    command: Omit<InMemoryCommand, 'pod' | 'container' | 'files'>,
    { pod, container, onOutput }: Attachment,
  ): Promise<number> {
    if (!this.#handler) {
      throw new PoolConfigError(
        `Pod ${pod().metadata.name} has nothing to run commands with. Pass a handler to addPool({ exec }).`,
      );
    }
    command.signal.throwIfAborted();
    const result = (await this.#handler({ ...command, pod: pod(), container, files: this.#files })) ?? {};
    command.signal.throwIfAborted();
    const { exitCode = 0, ...output } = expectOptions("the handler's result", result, [
      'exitCode',
      'stdout',
      'stderr',
    ]);
    expectNumber('exitCode', exitCode, { integer: true, max: 255 });
    for (const stream of ['stdout', 'stderr'] as const) {
      const data = expectOutput(stream, output[stream]);
      if (data.length > 0) await onOutput(stream, data);
    }
    return exitCode;
  }
}
