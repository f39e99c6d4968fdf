// What an operation of the fake's shell may use.
import type { OutputName } from '../../../exec/shell/reply.js';
import type { Request } from '../../../exec/shell/requests.js';
import type { Listeners } from '../../../model/async/listeners.js';
import type { TerminalSize } from '../../../model/exec-ops.js';
import type { FileSystem } from '../file-system.js';
import type { InputReader } from '../input-reader.js';
import type { Log } from '../log.js';
import type { Launch, Program } from '../program.js';

/** One run of a process from `startProcess`. */
export interface Run {
  readonly number: number;
  readonly since: string;
  readonly program: Program;
  readonly log: Log;
  /** `running`, or else the exit code. */
  state: string;
}

export interface Worker {
  readonly disk: FileSystem;
  /** The last two runs of each name. */
  readonly processes: Map<string, Run[]>;
  /** Hears of each change to a process or a port. */
  readonly changes: Listeners;
  readonly input: InputReader;
  /** The sizes of the stream's terminal, if it has one. */
  readonly sizes: AsyncIterable<TerminalSize> | undefined;
  /** Aborts when the operation is killed. */
  readonly signal: AbortSignal;
  readonly print: (data: string | Buffer, stream?: OutputName) => Promise<void>;
  readonly start: () => Promise<void>;
  /** Reports why the operation does not start, and resolves with its exit code. */
  readonly refuse: (why: string) => Promise<number>;
  /** Prints a tool's complaint about a path, and resolves with its exit code. */
  readonly fail: (path: string, why: string) => Promise<number>;
  /** Runs the pool's handler, under the request's id. */
  readonly launch: (launch: Launch) => Program;
  /** Kills the operations and the programs that have these ids. */
  readonly kill: (ids: readonly string[]) => void;
  /** Kills this operation if the connection closes. It is for one with no input. */
  readonly watch: () => void;
  readonly programOf: (id: string) => Program | undefined;
  readonly isListening: (port: number) => boolean;
  /** Calls back after a delay, unless the operation has ended by then. */
  readonly after: (delayMs: number, callback: () => void) => void;
  /** Keeps the shell from reading its next request until this has resolved. */
  readonly holdInput: (reading: Promise<void>) => void;
}

/** Each resolves with its exit code. */
export type Operations = Record<string, (request: Request, worker: Worker) => Promise<number>>;
