// The three methods that `BaseSandbox` leaves open. It builds its own `ls`, `read`, `grep` and `edit` on them.
import type {
  BaseSandbox,
  ExecuteResponse,
  FileDownloadResponse,
  FileOperationError,
  FileUploadResponse,
} from 'deepagents';
import {
  ExecError,
  readFile,
  writeFile,
  type ExecFailureReason,
  type HeldPod,
  type PodTarget,
} from '../../exec/index.js';
import { PoolConfigError } from '../../model/errors.js';
import { expectOptions } from '../../model/input/expect.js';
import { expectAccess, isHandle } from '../../model/pod-target.js';
import {
  MAX_FILE_BYTES,
  MAX_OUTPUT,
  SANDBOX_OPTIONS,
  Transcript,
  withRemark,
  Workspace,
  type SandboxOptions,
} from '../workspace.js';
import { pathInPod, wrapFileTools, type Outcome } from './file-tools.js';

/** The framework has only these four codes. Any other failure is not about one file, and rejects the whole call. */
const FILE_ERRORS: Partial<Record<ExecFailureReason, FileOperationError>> = {
  'not-found': 'file_not_found',
  'not-a-file': 'is_directory',
  'permission-denied': 'permission_denied',
  'no-space': 'permission_denied',
  'too-large': 'invalid_path',
  failed: 'invalid_path',
};

function fileErrorOf(error: unknown): FileOperationError {
  const code =
    error instanceof PoolConfigError
      ? 'invalid_path'
      : error instanceof ExecError && FILE_ERRORS[error.reason];
  if (!code) throw error;
  return code;
}

async function run(workspace: Workspace, command: string): Promise<Outcome> {
  const both = new Transcript(MAX_OUTPUT);
  const { exitCode, remark } = await workspace.run({ command }, both, both);
  const { text, isTruncated: truncated } = both;
  // `ls` and `glob` would take half of a line for a file's name.
  const end = truncated ? text.lastIndexOf('\n') + 1 : 0;
  const output = end > 0 && text.length - end < 8192 ? text.slice(0, end) : text;
  return { response: { output: withRemark(output, remark), exitCode, truncated }, remark };
}

/** One file after another, so that a long list opens no more streams than a short one. */
function eachOf<Item, Result>(
  workspace: Workspace,
  items: Item[],
  transfer: (pod: HeldPod, item: Item) => Promise<Result>,
): Promise<Result[]> {
  return workspace.hold(async (pod) => {
    const results: Result[] = [];
    for (const item of items) results.push(await transfer(pod, item));
    return results;
  });
}

export function createBackend(
  Base: typeof BaseSandbox,
  pod: PodTarget,
  options: SandboxOptions,
): BaseSandbox & { isRunning: boolean } {
  const workspace = new Workspace(pod, expectOptions('options', options, SANDBOX_OPTIONS));
  const { timeoutMs, cwd } = workspace;
  const resolve = (path: string): string => workspace.resolve(pathInPod(path, cwd));

  class PodSandbox extends Base {
    readonly id = isHandle(pod) ? pod.key : pod.name;

    get isRunning(): boolean {
      return isHandle(pod) || !expectAccess(pod).hold.isOver;
    }

    async execute(command: string): Promise<ExecuteResponse> {
      return (await run(workspace, command)).response;
    }

    uploadFiles(files: [string, Uint8Array][]): Promise<FileUploadResponse[]> {
      return eachOf(workspace, files, (held, [path, content]) =>
        writeFile(held, resolve(path), content, { timeoutMs }).then(
          () => ({ path, error: null }),
          (error: unknown) => ({ path, error: fileErrorOf(error) }),
        ),
      );
    }

    downloadFiles(paths: string[]): Promise<FileDownloadResponse[]> {
      return eachOf(workspace, paths, (held, path) =>
        readFile(held, resolve(path), { timeoutMs, maxBuffer: MAX_FILE_BYTES }).then(
          (bytes) => ({ path, content: new Uint8Array(bytes), error: null }),
          (error: unknown) => ({ path, content: null, error: fileErrorOf(error) }),
        ),
      );
    }
  }
  const sandbox = new PodSandbox();
  wrapFileTools(sandbox, cwd, (command) => run(workspace, command));
  return sandbox;
}
