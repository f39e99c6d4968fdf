/**
 * A pod as the backend of LangChain's `deepagents` 1.x, which has to be installed.
 *
 * @module deepagents
 */
// This file is built twice, so that `import` and `require` each extend the copy of `deepagents` that the program has
// loaded. It may import nothing else at run time but the backend, which both builds share.
import { BaseSandbox } from 'deepagents';
import type { PodTarget } from '../../exec/index.js';
import type { SandboxOptions } from '../workspace.js';
import { createBackend } from './backend.js';

export type { SandboxOptions };

/** What {@link deepAgentsSandbox} returns. Its `id` is the handle's key, or else the pod's name. */
export interface DeepAgentsSandbox extends BaseSandbox {
  /** `false` once the lease or the session's call is over. With a handle it is always `true`. */
  readonly isRunning: boolean;
}

/**
 * Makes a lease, a session or a session's handle the `backend` of `createDeepAgent`. It sends nothing yet.
 *
 * The framework has only four codes for a file that fails. So a full disk is `permission_denied`, and a file that is
 * too large to download, or fails in any other way, is `invalid_path`.
 *
 * The framework keeps long results in `/large_tool_results` and old messages in `/conversation_history`. A pod's root
 * is seldom writable, so its file tools find both under `.deepagents` in `cwd`, or in `/tmp` if there is no `cwd`. That
 * folder has to be writable. The framework gives a backend no signal, so a command of an aborted run goes on until
 * `timeoutMs`.
 */
export function deepAgentsSandbox(pod: PodTarget, options: SandboxOptions = {}): DeepAgentsSandbox {
  return createBackend(BaseSandbox, pod, options);
}
