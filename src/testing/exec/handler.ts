/// <reference types="node" preserve="true" />
import type { Readable, Writable } from 'node:stream';
import type { TerminalSize } from '../../model/exec-ops.js';
import type { Pod } from '../../model/pod.js';

/** A command that was run in a pod of the fake. */
export interface InMemoryCommand {
  readonly argv: readonly string[];
  /** The variables that the caller added. */
  readonly env: Readonly<Record<string, string>>;
  /** The working directory as an absolute path. It is `/` unless the caller chose another. */
  readonly cwd: string;
  /** The whole input. The handler is called once that has ended. */
  readonly stdin: Buffer;
  readonly pod: Pod;
  readonly container: string;
  /** The container's files by absolute path, which `readFile` and `writeFile` use too. The handler may change them. */
  readonly files: Map<string, Buffer>;
  /** Aborts when the command is killed: by a timeout, an abort, or the end of its container. */
  readonly signal: AbortSignal;
}

/** How a command in the fake ends. */
export interface InMemoryCommandResult {
  /** Default: 0. */
  exitCode?: number;
  /** Default: nothing. */
  stdout?: string | Uint8Array;
  /** Default: nothing. */
  stderr?: string | Uint8Array;
}

/** Stands in for every program in a pool's pods. If it throws or rejects, `exec` rejects with that error. */
export type ExecHandler = (
  command: InMemoryCommand,
) => InMemoryCommandResult | void | Promise<InMemoryCommandResult | void>;

/** A command in a pod of the fake, with streams in place of whole input and output. */
export interface InMemoryProcess extends Omit<InMemoryCommand, 'stdin'> {
  /** The input as it comes. */
  readonly stdin: Readable;
  readonly stdout: Writable;
  readonly stderr: Writable;
  /**
   * The terminal's size at this moment, if there is one. A resize sends `SIGWINCH`. The terminal echoes, and takes
   * Ctrl-C and Ctrl-D.
   */
  readonly tty: TerminalSize | undefined;
  /** Takes a signal, which then no longer ends the command. `SIGKILL` cannot be taken. */
  readonly onSignal: (signal: NodeJS.Signals, listener: () => void) => void;
  /** Lets `waitForPort` find this port until the command ends. Meanwhile the pool's `serve` answers requests for it. */
  readonly listen: (port: number) => void;
}

/**
 * The same as an {@link ExecHandler}, for commands that stream. It gives the exit code, which is 0 by default. If the
 * handler of a process throws, the error goes to its log and its exit code is 1.
 */
export type SpawnHandler = (process: InMemoryProcess) => number | void | Promise<number | void>;

/** What is in the containers of a pool's pods, or of one pod. */
export interface InMemoryImage {
  /** Answers `exec`, and without `spawn` all commands. Files work without it. Default: `spawn`, or else commands fail. */
  exec?: ExecHandler;
  /** Answers `spawn` and `startProcess`, and without `exec` all commands. Default: `exec`, or else commands fail. */
  spawn?: SpawnHandler;
  /** What each container starts with, by absolute path. A path that ends in a slash is an empty folder. Default: nothing. */
  files?: Readonly<Record<string, string | Uint8Array>>;
  /** The folders, by absolute path, whose files outlast a container's restart, as an `emptyDir`'s do. Default: none. */
  volumes?: readonly string[];
}
