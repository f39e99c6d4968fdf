import { Writable, type Readable } from 'node:stream';
import { spawn } from '../../exec/index.js';
import { after } from '../../model/async/time.js';
import { webStreamOf } from '../../model/async/web-stream.js';
import { expectNumber } from '../../model/input/expect.js';
import { clip, MAX_OUTPUT, Transcript, withRemark, type Workspace } from '../workspace.js';
import type { AiSdkCommand, AiSdkProcess, AiSdkRunResult, AiSdkSandbox } from './contract.js';

/** A larger `maxOutputLength` is lowered to this. */
const MAX_ASKED_OUTPUT = 16 * MAX_OUTPUT;
const KILL_AFTER_MS = 2000;

async function run(
  workspace: Workspace,
  request: AiSdkCommand & { maxOutputLength?: number },
): Promise<AiSdkRunResult> {
  const { maxOutputLength: asked } = request;
  if (asked !== undefined) expectNumber('maxOutputLength', asked, { min: 1, integer: true });
  const limit = Math.min(asked ?? MAX_OUTPUT, MAX_ASKED_OUTPUT);
  const [out, err] = [new Transcript(limit), new Transcript(limit)];
  const { exitCode, remark } = await workspace.run(request, out, err);
  const stderr = withRemark(err.text, remark);
  const result = { exitCode, stdout: out.text, stderr };
  const lengths = { stdoutLength: out.length, stderrLength: err.length + stderr.length - err.text.length };
  if (asked !== undefined) {
    const room = Math.max(0, limit - withRemark('', remark).length - (remark ? 1 : 0));
    return { ...result, ...lengths, stderr: clip(withRemark(clip(err.text, room), remark), limit) };
  }
  if (!out.isTruncated && !err.isTruncated) return result;
  return {
    ...result,
    ...lengths,
    stderr: withRemark(stderr, `The output was truncated to its first ${limit} characters.`),
  };
}

/** Cancelling drops the rest of the output, and leaves the command running. */
function outputOf(stream: Readable): ReadableStream<Uint8Array> {
  const chunks = stream[Symbol.asyncIterator]() as AsyncIterator<Uint8Array>;
  const drain = async (): Promise<void> => {
    while (!(await chunks.next()).done);
  };
  return webStreamOf(chunks, () => void drain().catch(() => {}));
}

function start(workspace: Workspace, request: AiSdkCommand & { stdin?: boolean }): AiSdkProcess {
  request.abortSignal?.throwIfAborted();
  const child = spawn(workspace.pod, ...workspace.launch(request));
  if (!request.stdin) child.stdin.end();
  return {
    ...(request.stdin && { stdin: Writable.toWeb(child.stdin) }),
    stdout: outputOf(child.stdout),
    stderr: outputOf(child.stderr),
    wait: async () => ({ exitCode: await child.exited }),
    async kill() {
      child.kill('SIGTERM');
      const cancel = after(KILL_AFTER_MS, () => child.kill('SIGKILL'));
      await child.exited.then(cancel, cancel);
    },
  };
}

export function commandsOf(workspace: Workspace): Pick<AiSdkSandbox, 'run' | 'spawn'> {
  return {
    run: (request) => run(workspace, request),
    spawn: ((request: AiSdkCommand) =>
      new Promise((resolve) => resolve(start(workspace, request)))) as AiSdkSandbox['spawn'],
  };
}
