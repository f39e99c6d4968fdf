/// <reference types="node" preserve="true" />
// The shape that `ai` 7.1 asks of a sandbox. It is spelled out here, so that these types need no `ai` installed.
import type { FolderEntry } from '../../exec/index.js';

/** One path in the pod. A relative one resolves against `cwd`. */
export interface AiSdkPath {
  path: string;
  abortSignal?: AbortSignal;
}

/** One line for `sh -c`. */
export interface AiSdkCommand {
  command: string;
  workingDirectory?: string;
  env?: Record<string, string>;
  abortSignal?: AbortSignal;
}

/** The lengths are those of the whole output. They are given with `maxOutputLength`, or if output was dropped. */
export interface AiSdkRunResult {
  exitCode: number;
  stdout: string;
  stderr: string;
  stdoutLength?: number;
  stderrLength?: number;
}

/** A command that is running. It waits while its output is neither read nor cancelled. */
export interface AiSdkProcess {
  readonly stdout: ReadableStream<Uint8Array>;
  readonly stderr: ReadableStream<Uint8Array>;
  wait(): Promise<{ exitCode: number }>;
  /** Sends SIGTERM, and SIGKILL after 2 s. It resolves once the command has ended. */
  kill(): Promise<void>;
}

/** What the AI SDK takes as `experimental_sandbox`. A read gives `null` for a path that does not exist. */
export interface AiSdkSandbox {
  readonly description: string;
  readonly run: (options: AiSdkCommand & { maxOutputLength?: number }) => Promise<AiSdkRunResult>;
  readonly spawn: {
    (
      options: AiSdkCommand & { stdin: true },
    ): Promise<AiSdkProcess & { readonly stdin: WritableStream<Uint8Array> }>;
    (options: AiSdkCommand & { stdin?: boolean }): Promise<AiSdkProcess>;
  };
  readonly readFile: (options: AiSdkPath) => Promise<ReadableStream<Uint8Array> | null>;
  readonly readBinaryFile: (options: AiSdkPath) => Promise<Uint8Array | null>;
  readonly readTextFile: (
    options: AiSdkPath & { encoding?: string; startLine?: number; endLine?: number },
  ) => Promise<string | null>;
  readonly writeFile: (options: AiSdkPath & { content: ReadableStream<Uint8Array> }) => Promise<void>;
  readonly writeBinaryFile: (options: AiSdkPath & { content: Uint8Array }) => Promise<void>;
  readonly writeTextFile: (options: AiSdkPath & { content: string; encoding?: string }) => Promise<void>;
  readonly stat: (
    options: AiSdkPath,
  ) => Promise<{ type: 'file' | 'directory' | 'other'; size: number } | null>;
  readonly listDirectory: (options: AiSdkPath) => Promise<FolderEntry[] | null>;
  readonly deleteFile: (options: AiSdkPath) => Promise<boolean>;
}
