import { StringDecoder } from 'node:string_decoder';
import { expectBoolean, expectFunction, expectOptions } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import { COMMAND_OPTIONS, expectCommand, expectMaxBuffer, type CommandOptions } from '../arguments.js';
import { callOn } from '../call.js';
import { Collector } from '../collector.js';
import { execute } from '../execution.js';
import { takeInput, type ExecInput } from '../input.js';
import { MAX_INLINE_BYTES, pingBeforeRun, RUN, runRequest } from '../shell/operations/run.js';
import { newId } from '../shell/requests.js';
import { launchFailure, subjectOf } from './launch.js';

/** Options of {@link exec}. */
export interface ExecOptions extends CommandOptions {
  /** The command's input. A stream serves one call, and is destroyed if the call ends before it does. Default: no input. */
  stdin?: ExecInput;
  /** The most bytes of stdout, and of stderr. With more, the command is stopped and the call fails. Default: 16 MiB. */
  maxBuffer?: number;
  /** Keeps the first `maxBuffer` bytes and lets the command run on. Listeners still get everything. Default: `false`. */
  truncate?: boolean;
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
  /** Whether `truncate` has dropped any output. It is present only with that option. */
  truncated?: boolean;
}

const OPTIONS = [...COMMAND_OPTIONS, 'stdin', 'maxBuffer', 'truncate', 'onStdout', 'onStderr'] as const;

/**
 * Runs a command in a held pod, and resolves when it has ended and its output has closed. No shell parses `argv`.
 * A non-zero exit code is a result. A command that could not be run to its end is an `ExecError`.
 *
 * The command and its children get SIGKILL on a timeout, an abort, output past `maxBuffer`, a broken connection, a
 * listener that throws, and a `stdin` stream that fails, whose end the command never sees. In a session they get it
 * when the call is over too, and this rejects with `lease-ended`. The pod also stops a command by itself: 1 to 2 s
 * after `timeoutMs`, and as soon as the connection closes, unless `stdin` is a stream or over 16 KiB.
 *
 * Children are found by their parent, by their session, and by the variable `KUBE_IDLE_POOL_EXEC`, which they inherit.
 * A process that changes all three survives, so only discarding the pod is sure to stop hostile code. Killed children
 * stay as zombies unless the container's first process reaps them. `sleep infinity` does not; a shell that waits does,
 * and so does `shareProcessNamespace: true`.
 *
 * The error says "The command may still be running" if the image has no shell, if no request to stop it got through in
 * 5 s, or if the lease or the session's pod is gone. Nothing more is sent to such a pod.
 *
 * A failed call makes the client read the pod again. If the container has died, as it does in an out-of-memory kill on
 * cgroup v2, the call rejects with `lease-ended`. `use` then rejects with a `LeaseLostError`, or tries another pod if
 * it has `retries`. A command that kills its own shell is stopped, and has the exit code 137. If the container can
 * start no process, because its working directory or its user was removed, the call fails as `unusable`. That ends a
 * session, so the key's next call gets a new pod.
 *
 * The client pings each connection every 5 s, so a load balancer does not take it for idle. One that stays silent for
 * about 60 s fails as `disconnected`. Silence cannot be told from a command that is not reading while 64 KiB or more of
 * input is on its way, so give uploads a `timeoutMs`. No ping is sent while a listener holds up a command whose
 * streamed input has ended.
 *
 * Kubernetes can drop the end of several megabytes of output that is read slowly. This function prevents that unless
 * `stdin` is a stream or over 16 KiB, in which case it fails with `disconnected`. Text with a NUL, and input past a
 * limit, is refused with a `PoolConfigError` before anything is sent.
 */
export async function exec(
  pod: PodTarget,
  argv: readonly string[],
  options: ExecOptions = {},
): Promise<ExecResult> {
  const input = options?.stdin === undefined ? undefined : takeInput('stdin', options.stdin);
  try {
    const { maxBuffer, truncate = false, onStdout, onStderr } = expectOptions('options', options, OPTIONS);
    const command = expectCommand(argv, options);
    const maxBytes = expectMaxBuffer(maxBuffer, 'text');
    expectBoolean('truncate', truncate);
    if (onStdout !== undefined) expectFunction('onStdout', onStdout);
    if (onStderr !== undefined) expectFunction('onStderr', onStderr);
    const inline = input?.bytes && input.bytes.length <= MAX_INLINE_BYTES ? input.bytes : undefined;
    const needsShell = command.cwd !== undefined || Object.keys(command.env).length > 0;

    return await callOn(pod, options, `run ${JSON.stringify(command.argv[0])}`, async (target) => {
      const collectorOf = (name: string): Collector => {
        const why = `its ${name} is over ${maxBytes} bytes (\`maxBuffer\`)`;
        return new Collector(maxBytes, truncate ? undefined : () => target.failure('too-large', why));
      };
      const kept = [collectorOf('stdout'), collectorOf('stderr')] as const;
      const [stdout, stderr] = [textOutput(onStdout, kept[0]), textOutput(onStderr, kept[1])];
      target.output = () => ({ stdout: stdout.text(), stderr: stderr.text() });
      const id = newId();
      const outcome = await execute(target, {
        operation: RUN,
        subject: subjectOf(command),
        request: (leftMs) => runRequest(id, { ...command, input: inline ?? (input && 'stream') }, leftMs),
        ping: (leftMs) => pingBeforeRun(id, leftMs),
        input: inline ? undefined : input,
        bare: needsShell ? undefined : { argv: command.argv, input },
        onStdout: stdout.take,
        onStderr: stderr.take,
        onEnd: () => stdout.end().then(stderr.end),
      });
      if (outcome.refusal) throw launchFailure(target, command, outcome);
      const truncated = kept.some(({ isTruncated }) => isTruncated);
      return { exitCode: outcome.exitCode, ...target.output(), ...(truncate && { truncated }) };
    });
  } finally {
    input?.release?.();
  }
}

function textOutput(
  listener: ((text: string) => unknown) | undefined,
  collector: Collector,
): { take: (data: Buffer) => Promise<void>; end: () => Promise<void>; text: () => string } {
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
    // A decoder holds back a character that the limit has cut in two.
    text: () =>
      collector.isTruncated ? new StringDecoder('utf8').write(collector.bytes) : collector.bytes.toString(),
  };
}
