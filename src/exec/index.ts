/**
 * Commands and files in a held pod, for images that run no server of their own.
 *
 * @module exec
 */
export { ExecError, type ExecFailureReason } from '../model/errors.js';
export type { PodCallOptions } from './arguments.js';
export { exec, type ExecOptions, type ExecResult } from './commands/exec.js';
export {
  createReadStream,
  readFile,
  writeFile,
  type ReadFileOptions,
  type WriteFileOptions,
} from './files/files.js';
export type { ExecInput } from './input.js';
export type { HeldPod } from './target.js';
