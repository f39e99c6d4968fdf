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

/** Makes a lease, a session or a session's handle the `experimental_sandbox` of the AI SDK. It sends nothing yet. */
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
