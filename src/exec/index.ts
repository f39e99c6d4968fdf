/**
 * Commands, processes, files and folders in a held pod, for images that run no server of their own.
 *
 * @module exec
 */
export { ExecError, type ExecFailureReason } from '../model/errors.js';
export type { TerminalSize } from '../model/exec-ops.js';
export type { HeldPod, PodHandle, PodTarget } from '../model/pod-target.js';
export type { CommandOptions, PodCallOptions } from './arguments.js';
export { exec, type ExecOptions, type ExecResult } from './commands/exec.js';
export { spawn, type PodProcess, type SpawnOptions } from './commands/spawn.js';
export {
  createReadStream,
  readFile,
  writeFile,
  type ReadFileOptions,
  type WriteFileOptions,
} from './files/files.js';
export {
  mkdir,
  readdir,
  rename,
  rm,
  stat,
  type FileStats,
  type FileType,
  type FolderEntry,
  type RmOptions,
} from './files/folders.js';
export type { ExecInput } from './input.js';
export { processOutput, type ProcessOutput, type ProcessOutputOptions } from './processes/output.js';
export {
  listProcesses,
  startProcess,
  stopProcess,
  waitForPort,
  waitForProcess,
  type ProcessInfo,
  type StartProcessOptions,
  type StopProcessOptions,
} from './processes/processes.js';
export { pack, unpack, type PackOptions } from './files/trees/archives.js';
export { copyFrom, copyTo, type CopyFromOptions, type CopyFromResult } from './files/trees/copy.js';
