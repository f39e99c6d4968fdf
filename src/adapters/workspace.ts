// What the adapters share: a pod with a base folder, and commands whose every ending a model can read.
import {
  exec,
  ExecError,
  type CommandOptions,
  type ExecFailureReason,
  type HeldPod,
  type PodTarget,
} from '../exec/index.js';
import { PoolConfigError } from '../model/errors.js';
import { expectText, expectTimeout, invalid, isRecord } from '../model/input/expect.js';
import { expectAccess, isHandle, useHandle } from '../model/pod-target.js';

/**
 * Options that both adapters take.
 *
 * Output past 1,048,576 characters is truncated, with word of that, and the command runs to its end. A command that is
 * too long, or whose folder does not exist, gets the reason and the exit code 126. A command lasts until its output
 * closes, so a process that it leaves in the background has to redirect its own. A file that is read whole may have up
 * to 64 MiB.
 */
export interface SandboxOptions {
  /** The folder in which commands start, and against which relative paths resolve. Default: the container's. */
  cwd?: string;
  /** Variables to add to the container's, for every command. Default: none. */
  env?: Readonly<Record<string, string | undefined>>;
  /**
   * The limit for one command. One that passes it is stopped, and has the exit code 124. Default: 300,000.
   *
   * It also limits the transfer of one file, but not `spawn` or a file that is read as a stream.
   */
  timeoutMs?: number;
}

export const SANDBOX_OPTIONS = ['cwd', 'env', 'timeoutMs'] as const;

/** The most UTF-16 code units of a command's output that are kept. */
export const MAX_OUTPUT = 2 ** 20;
/** The largest file that is read into memory. */
export const MAX_FILE_BYTES = 64 * 2 ** 20;

/** The exit codes that `timeout` and a shell use for these. */
const TIMED_OUT = 124;
const CANNOT_RUN = 126;
const BAD_FOLDER: ExecFailureReason[] = ['not-found', 'not-a-directory', 'permission-denied'];
const BACKGROUND_HINT = ' To leave a process running, redirect its output, as in: server >log 2>&1 &';

export function failedFor(error: unknown, ...reasons: ExecFailureReason[]): error is ExecError {
  return error instanceof ExecError && reasons.includes(error.reason);
}

/** Never cuts a character in two. */
export function clip(text: string, maxLength: number): string {
  return text.length <= maxLength ? text : text.slice(0, maxLength).replace(/[\ud800-\udbff]$/, '');
}

/** Adds a remark of the adapter's own, on a line of its own. */
export function withRemark(text: string, remark: string | undefined): string {
  if (remark === undefined) return text;
  return `${text}${text === '' || text.endsWith('\n') ? '' : '\n'}[${remark}]\n`;
}

/** Keeps the start of a text that comes in pieces, and counts all of it. */
export class Transcript {
  text = '';
  length = 0;
  readonly #maxLength: number;

  constructor(maxLength: number) {
    this.#maxLength = maxLength;
  }

  get isTruncated(): boolean {
    return this.length > this.#maxLength;
  }

  readonly add = (piece: string): void => {
    if (!this.isTruncated) this.text += clip(piece, this.#maxLength - this.length);
    this.length += piece.length;
  };
}

export interface ShellCommand {
  readonly command: string;
  readonly workingDirectory?: string | undefined;
  readonly env?: SandboxOptions['env'];
  readonly abortSignal?: AbortSignal | undefined;
}

export class Workspace {
  readonly pod: PodTarget;
  readonly cwd: string | undefined;
  readonly timeoutMs: number;
  readonly #env: SandboxOptions['env'];

  constructor(pod: PodTarget, { cwd, env = {}, timeoutMs = 300_000 }: SandboxOptions) {
    if (!isHandle(pod)) expectAccess(pod);
    const isVariable = ([name, value]: [string, unknown]): boolean =>
      /^[^=]+$/.test(name) && typeof (value ?? '') === 'string';
    if (!isRecord(env) || !Object.entries(env).every(isVariable)) {
      throw invalid('env', 'an object of strings, whose names have no "="', env);
    }
    if (timeoutMs === 0) throw invalid('timeoutMs', 'above 0, or Infinity for no limit', 0);
    this.pod = pod;
    this.cwd = cwd === undefined ? cwd : expectText('cwd', cwd);
    this.timeoutMs = expectTimeout('timeoutMs', timeoutMs);
    this.#env = { ...env };
  }

  /** It is left to the pod to resolve `..`, because the folder before it may be a link. */
  resolve(path: string): string {
    if (typeof path !== 'string') throw invalid('path', 'a string', path);
    return this.cwd === undefined || path.startsWith('/')
      ? path || '.'
      : `${this.cwd.replace(/\/$/, '')}/${path}`;
  }

  /** The arguments of `exec` and `spawn` after the pod. */
  launch({
    command,
    workingDirectory,
    env,
    abortSignal: signal,
  }: ShellCommand): [argv: string[], options: CommandOptions] {
    const cwd = workingDirectory === undefined ? this.cwd : this.resolve(workingDirectory);
    return [['sh', '-c', command], { cwd, env: { ...this.#env, ...env }, signal }];
  }

  /** Inside `work`, a `PoolConfigError` is about what the model asked for, and never about the pool. */
  hold<T>(work: (pod: HeldPod) => Promise<T>, signal?: AbortSignal): Promise<T> {
    return isHandle(this.pod) ? useHandle(this.pod, signal, work) : work(this.pod);
  }

  /** A time-out and the model's own mistakes are results. The loss of the pod and any other abort are errors. */
  async run(
    request: ShellCommand,
    stdout: Transcript,
    stderr: Transcript,
  ): Promise<{ exitCode: number; remark?: string }> {
    const { abortSignal: signal } = request;
    const { timeoutMs } = this;
    const [argv, options] = this.launch(request);
    const listening = { maxBuffer: 0, truncate: true, onStdout: stdout.add, onStderr: stderr.add };
    return this.hold(async (pod) => {
      try {
        return await exec(pod, argv, { ...options, ...listening, timeoutMs });
      } catch (error) {
        if (error instanceof PoolConfigError || failedFor(error, ...BAD_FOLDER)) {
          return { exitCode: CANNOT_RUN, remark: `The command was not run. ${error.message}` };
        }
        const isOwn = failedFor(error, 'timeout');
        if (!isOwn && (signal?.reason as Error | undefined)?.name !== 'TimeoutError') throw error;
        const hint = /[^&>|]&(?![&>])/.test(request.command) ? BACKGROUND_HINT : '';
        return {
          exitCode: TIMED_OUT,
          remark: `The command timed out${isOwn ? ` after ${timeoutMs / 1000} s` : ''}.${hint}`,
        };
      }
    }, signal);
  }
}
