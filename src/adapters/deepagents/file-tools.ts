// `BaseSandbox` builds its file tools on shell commands. These wrappers send them to the right folder, and keep them
// from taking a command that timed out, or never ran, for an empty folder or a missing file.
import type { BaseSandbox, ExecuteResponse } from 'deepagents';

/** The framework keeps long results and old messages in these folders, but a sandbox's root is seldom writable. */
const FRAMEWORK_FOLDERS = /^\/(large_tool_results|conversation_history)(\/|$)/;

/** Which argument of each tool is its path. Early versions of the framework have no `delete`. */
const PATH_ARGUMENTS = { ls: 0, read: 0, delete: 0, grep: 1, glob: 1 };

type Tool = (this: BaseSandbox, ...args: unknown[]) => Promise<object>;

export interface Outcome {
  readonly response: ExecuteResponse;
  /** Why the command did not run to its end, if it did not. */
  readonly remark: string | undefined;
}

export function pathInPod(path: string, cwd = '/tmp'): string {
  return FRAMEWORK_FOLDERS.test(path) ? `${cwd.startsWith('/') ? cwd : '.'}/.deepagents${path}` : path;
}

export function wrapFileTools(
  sandbox: BaseSandbox,
  cwd: string | undefined,
  run: (command: string) => Promise<Outcome>,
): void {
  const tools = sandbox as unknown as Record<string, Tool | undefined>;
  for (const [name, pathAt] of Object.entries(PATH_ARGUMENTS)) {
    const tool = tools[name];
    if (!tool) continue;
    tools[name] = async (...args) => {
      if (typeof args[pathAt] === 'string') args[pathAt] = pathInPod(args[pathAt], cwd);
      // Calls can overlap, so each has a view of the sandbox that records only its own commands.
      let last: Outcome | undefined;
      const execute = async (command: string): Promise<ExecuteResponse> =>
        (last = await run(command)).response;
      const result = await tool.apply(
        Object.assign(Object.create(sandbox) as BaseSandbox, { execute }),
        args,
      );
      if (last?.remark) return { error: last.remark };
      return last?.response.truncated ? { ...result, truncated: true } : result;
    };
  }
}
