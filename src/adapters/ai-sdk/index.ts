/**
 * A pod as the sandbox of the AI SDK, for `ai` 7.1. Nothing of the SDK is imported.
 *
 * @module ai-sdk
 */
export type { SandboxOptions } from '../workspace.js';
export type { AiSdkCommand, AiSdkPath, AiSdkProcess, AiSdkRunResult, AiSdkSandbox } from './contract.js';
export { aiSdkSandbox, type AiSdkSandboxOptions } from './sandbox.js';
