import { StringDecoder } from 'node:string_decoder';
import { expectFunction, expectOptions } from '../../model/input/expect.js';
import {
  CALL_OPTIONS,
  expectCommand,
  expectLimits,
  expectMaxBuffer,
  expectPath,
  type PodCallOptions,
} from '../arguments.js';
import { Collector } from '../collector.js';
import { execute } from '../execution.js';
import { takeInput, type ExecInput } from '../input.js';
import { MAX_INLINE_BYTES, pingBeforeRun, runRequest, type Command } from '../shell/operations/run.js';
import { newId } from '../shell/requests.js';
import { Target, type HeldPod } from '../target.js';

/** Options of {@link exec}. */
export interface ExecOptions extends PodCallOptions {
  /** The command's input. A stream serves one call, and is destroyed if the call ends before it does. Default: no input. */
  stdin?: ExecInput;
  /** Variables to add to the container's. Those that are `undefined` are left out. Default: none. */
  env?: Readonly<Record<string, string | undefined>>;
  /** The working directory. Default: the container's. */
  cwd?: string;
  /** The most bytes of stdout, and of stderr. With more, the command is stopped and the call fails. Default: 16 MiB. */
  maxBuffer?: number;
  /**
   * Receives stdout as it comes, in whole characters. If it returns a promise, the output waits for that. If it
   * throws, the command is stopped and the call rejects with that error. Default: none.
   */
  onStdout?: (text: string) => unknown;
  /** The same as `onStdout`, for stderr. Default: none. */
  onStderr?: (text: string) => unknown;
}

/** What a command left when it ended. */
export interface ExecResult {
  /** 128 plus the signal's number if a signal ended the command, as in 137 for SIGKILL. */
  exitCode: number;
  stdout: string;
  stderr: string;
}

const OPTIONS = [...CALL_OPTIONS, 'stdin', 'env', 'cwd', 'maxBuffer', 'onStdout', 'onStderr'] as const;

/**
 * Runs a command in a held pod, and resolves when it has ended and its output has closed. No shell parses `argv`.
 * A non-zero exit code is a result. A command that could not be run to its end is an `ExecError`.
 */
export async function exec(
  pod: HeldPod,
  argv: readonly string[],
  options: ExecOptions = {},
): Promise<ExecResult> {
  const input = options?.stdin === undefined ? undefined : takeInput('stdin', options.stdin);
  try {
    const { env, cwd, container, maxBuffer } = expectOptions('options', options, OPTIONS);
    const inline = input?.bytes && input.bytes.length <= MAX_INLINE_BYTES ? input.bytes : undefined;
    const command: Command = {
      ...expectCommand(argv, env),
      cwd: cwd === undefined ? undefined : expectPath('cwd', cwd),
      input: inline ?? (input && 'stream'),
    };
    const limits = expectLimits(options);
    const maxBytes = expectMaxBuffer(maxBuffer, 'text');
    const target = new Target(pod, container, `run ${JSON.stringify(command.argv[0])}`);

    const tooLarge = (name: string) => () =>
      target.failure('too-large', `its ${name} is over ${maxBytes} bytes (\`maxBuffer\`)`);
    const stdout = textOutput('onStdout', options.onStdout, new Collector(maxBytes, tooLarge('stdout')));
    const stderr = textOutput('onStderr', options.onStderr, new Collector(maxBytes, tooLarge('stderr')));
    target.output = () => ({ stdout: stdout.text(), stderr: stderr.text() });
    const id = newId();
    const needsShell = cwd !== undefined || Object.keys(command.env).length > 0;
    const { exitCode, refusal } = await execute(target, {
      ...limits,
      operation: 'run',
      subject: [cwd ?? '.', ...command.argv],
      request: (leftMs) => runRequest(id, command, leftMs),
      ping: (leftMs) => pingBeforeRun(id, leftMs),
      input: inline ? undefined : input,
      bare: needsShell ? undefined : { argv: command.argv, input },
      onStdout: stdout.take,
      onStderr: stderr.take,
      onEnd: () => stdout.end().then(stderr.end),
    });

    if (refusal === undefined) return { exitCode, ...target.output() };
    const isMissing = refusal.endsWith('not-found');
    const why = refusal.startsWith('cwd-')
      ? `the folder ${JSON.stringify(cwd)} (\`cwd\`) ${isMissing ? 'does not exist' : 'may not be entered'}`
      : isMissing
        ? `container "${target.container}" has no such program`
        : 'it is not an executable file';
    throw target.failure(isMissing ? 'not-found' : 'permission-denied', why);
  } finally {
    input?.release?.();
  }
}

function textOutput(
  name: string,
  listener: ((text: string) => unknown) | undefined,
  collector: Collector,
): { take: (data: Buffer) => Promise<void>; end: () => Promise<void>; text: () => string } {
  if (listener !== undefined) expectFunction(name, listener);
  const decoder = new StringDecoder('utf8');
  const tell = async (text: string): Promise<void> => {
    if (text) await listener?.(text);
  };
  return {
    async take(data) {
      collector.add(data);
      if (listener) await tell(decoder.write(data));
    },
    end: () => tell(decoder.end()),
    text: () => collector.bytes.toString(),
  };
}
