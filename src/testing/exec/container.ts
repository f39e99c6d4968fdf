// One running container of the fake: its files, and the processes in it. It has no shell. It reads the requests that
// `kube-idle-pool/exec` sends to one and does what they ask, and passes every other command to the pool's handler.
import { posix } from 'node:path';
import { terminalIdOf } from '../../exec/shell/operations/terminal.js';
import { formatReport } from '../../exec/shell/reports.js';
import { parseRequest, type Request } from '../../exec/shell/requests.js';
import { readScript, startsShell } from '../../exec/shell/script.js';
import type { Listeners } from '../../model/async/listeners.js';
import { abortable, afterUnref } from '../../model/async/time.js';
import type { ExecRequest, TerminalSize } from '../../model/exec-ops.js';
import { MAX_DELAY_MS } from '../../model/input/expect.js';
import type { Pod } from '../../model/pod.js';
import { FileSystem, newFolder } from './file-system.js';
import type { InMemoryImage } from './handler.js';
import type { InputReader } from './input-reader.js';
import { ARCHIVES } from './operations/archives.js';
import { COMMANDS } from './operations/commands.js';
import { FILES } from './operations/files.js';
import { PROCESSES } from './operations/processes.js';
import type { Run, Worker } from './operations/worker.js';
import { Program, type Launch } from './program.js';

const KILLED = 137;
const OPERATIONS = { ...COMMANDS, ...FILES, ...ARCHIVES, ...PROCESSES };
/** One of these that fails may have left data unread, so it is the shell's last. */
const UPLOADS = ['write', 'overwrite', 'unpack'];

/** One process's connection to its caller. */
export interface Attachment extends Pick<ExecRequest, 'argv' | 'container' | 'onOutput'> {
  readonly pod: () => Pod;
  readonly input: InputReader;
  /** Present on a terminal. */
  readonly sizes: AsyncIterable<TerminalSize> | undefined;
  /** Whether a new stream would get through. If not, an idle shell ends, so that the next call meets the fault. */
  readonly isReachable: () => boolean;
  readonly isListening: (port: number) => boolean;
}

type Report = (words: string, stream?: 'stdout' | 'stderr') => Promise<void>;

export class Container {
  readonly disk: FileSystem;
  readonly #image: InMemoryImage;
  readonly #changes: Listeners;
  /** The way to kill each shell and operation, and the id of its request if it has one. */
  readonly #running = new Map<AbortController, string | undefined>();
  readonly #programs = new Map<Program, string | undefined>();
  readonly #processes = new Map<string, Run[]>();

  /** Containers share `changes`, because those of a pod share their ports. */
  constructor(image: InMemoryImage, changes: Listeners) {
    this.#image = image;
    this.#changes = changes;
    this.disk = new FileSystem(image.files);
    for (const folder of image.volumes ?? []) if (!this.disk.get(folder)) this.disk.set(folder, newFolder());
  }

  /** The container that takes this one's place after a restart. */
  successor(): Container {
    const next = new Container(this.#image, this.#changes);
    this.disk.refresh();
    for (const folder of this.#image.volumes ?? []) {
      next.disk.remove(folder);
      next.disk.set(folder, newFolder());
      for (const [path, node] of this.disk.below(folder)) next.disk.set(posix.join(folder, path), node);
    }
    return next;
  }

  /** Resolves with the exit code. */
  exec(attachment: Attachment): Promise<number> {
    const { argv, input, sizes, onOutput } = attachment;
    const terminalId = sizes && terminalIdOf(argv);
    return this.#spawn(undefined, async (signal) => {
      if (terminalId) await onOutput('stdout', Buffer.from(`${terminalId}\r\n`));
      if (terminalId ?? startsShell(argv)) return this.#serve(attachment, signal);
      const print: Launch['print'] = (stream, data) => onOutput(sizes ? 'stdout' : stream, data);
      const prefers = sizes ? 'spawn' : 'exec';
      return this.#launch({ argv, env: {}, cwd: '/', prefers, stdin: input.chunks(), print }, attachment)
        .exited;
    });
  }

  isListening(port: number): boolean {
    return [...this.#programs.keys()].some(({ ports }) => ports.has(port));
  }

  /** Without ids, it kills everything. */
  kill(ids?: readonly string[]): void {
    const isMeant = (id: string | undefined): boolean => !ids || ids.includes(id!);
    this.#running.forEach((id, process) => isMeant(id) && process.abort());
    this.#programs.forEach((id, program) => isMeant(id) && program.kill('SIGKILL'));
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
    const { input, sizes, onOutput, isReachable } = attachment;
    let line = await readScript(() => input.line());
    const { key } = parseRequest(line ?? '');
    const report: Report = async (words, stream = 'stdout') => {
      if (!killed.aborted && !(sizes && stream === 'stderr'))
        await onOutput(stream, formatReport(key, words));
    };
    await report('ready', 'stderr');
    await report('ready');
    for (; line !== undefined && !killed.aborted; line = await input.line()) {
      // An empty line is the client's receipt for a result.
      const { request } = parseRequest(line);
      if (line === '' || request[0] === 'load') continue;
      const isPing = request[0] === 'ping';
      if (isPing && !isReachable()) return 0;
      const reading: Promise<void>[] = [];
      const exitCode = isPing ? 0 : await this.#perform(request, attachment, report, reading);
      if (!isPing) await report('done', 'stderr');
      await report(`done ${exitCode}`);
      if (UPLOADS.includes(request[0]) && exitCode !== 0) break;
      await Promise.all(reading);
    }
    return 0;
  }

  async #perform(
    request: Request,
    attachment: Attachment,
    report: Report,
    reading: Promise<void>[],
  ): Promise<number> {
    const { input, sizes, onOutput, isListening } = attachment;
    const id = request[0] === 'stop' ? undefined : request[1];
    const undo: (() => void)[] = [];
    this.disk.refresh();
    return this.#spawn(id, (signal) => {
      const print: Worker['print'] = async (data, stream = 'stdout') => {
        if (!signal.aborted && data.length > 0) await onOutput(stream, Buffer.from(data));
      };
      return OPERATIONS[request[0]]!(request, {
        disk: this.disk,
        processes: this.#processes,
        changes: this.#changes,
        input,
        sizes,
        signal,
        isListening,
        print,
        start: () => report('started 2 3 4'),
        refuse: (why) => report(why).then(() => 1),
        fail: (path, why) => print(`${path}: ${why}\n`, 'stderr').then(() => 1),
        launch: (launch) => (signal.throwIfAborted(), this.#launch(launch, attachment, id)),
        kill: (ids) => this.kill(ids),
        watch: () => void input.hasMore().then(() => this.kill([id!])),
        programOf: (wanted) => [...this.#programs].find(([, each]) => each === wanted)?.[0],
        after: (delayMs, callback) => delayMs <= MAX_DELAY_MS && undo.push(afterUnref(delayMs, callback)),
        holdInput: (promise) => reading.push(promise),
      });
    }).finally(() => undo.forEach((each) => each()));
  }

  #launch(launch: Launch, { pod, container }: Attachment, id?: string): Program {
    const onListen = (): void => this.#changes.notify();
    const program = new Program(launch, {
      pod: pod(),
      container,
      files: this.disk.files,
      image: this.#image,
      onListen,
    });
    const forget = (): void => void this.#programs.delete(program);
    this.#programs.set(program, id);
    program.exited.then(forget, forget);
    return program;
  }
}
