import type { PodTarget } from '../../exec/index.js';
import { expectOptions, invalid } from '../../model/input/expect.js';
import { SANDBOX_OPTIONS, Workspace, type SandboxOptions } from '../workspace.js';
import { commandsOf } from './commands.js';
import type { AiSdkSandbox } from './contract.js';
import { filesOf } from './files.js';

/** Options of {@link aiSdkSandbox}. */
export interface AiSdkSandboxOptions extends SandboxOptions {
  /** What the model may be told of the sandbox. Default: a sentence that names the shell and `cwd`. */
  description?: string;
}

/**
 * Makes a lease, a session or a session's handle the `experimental_sandbox` of the AI SDK. It sends nothing yet.
 *
 * The result is a plain object, and nothing of the SDK is imported. Its text encodings are those of Node's `Buffer`.
 * `maxOutputLength` replaces the limit on output, up to 16 times as much. An `abortSignal` that times out gives the
 * exit code 124, and any other abort rejects. Read or cancel both streams of a `spawn`, or the command waits for you.
 * Do the same with the stream of `readFile`, which holds the session.
 */
export function aiSdkSandbox(pod: PodTarget, options: AiSdkSandboxOptions = {}): AiSdkSandbox {
  const workspace = new Workspace(
    pod,
    expectOptions('options', options, [...SANDBOX_OPTIONS, 'description']),
  );
  const folder = workspace.cwd ?? 'its working directory';
  const { description = `A Linux container. Commands run with sh, and start in ${folder}.` } = options;
  if (typeof description !== 'string') throw invalid('description', 'a string', description);
  return { description, ...commandsOf(workspace), ...filesOf(workspace) };
}
