// Runs a TypeScript program in a process of its own, which is killed when the test ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from './concurrent.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

export interface ProgramOptions {
  args?: string[];
  env?: Record<string, string>;
  /** Default: the repository's root. */
  cwd?: string;
  /** The path of another version's executable. */
  node?: string;
}

/** `path` is relative to the repository's root. */
export function startProgram(
  path: string,
  { args = [], env, cwd = root, node = process.execPath }: ProgramOptions = {},
) {
  // The tsx command would start a second process, and a SIGKILL would not reach the program.
  const child = spawn(node, ['--import', 'tsx', path, ...args], {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  const output = { stdout: '', stderr: '' };
  child.stdout!.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr!.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  // The 'close' event never comes once the parent has disconnected.
  const streamsEnded = Promise.all([once(child.stdout!, 'close'), once(child.stderr!, 'close')]);
  const exited = once(child, 'exit').then(async ([code, signal]) => {
    await streamsEnded;
    return { code, signal, ...output };
  });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });

  /** Waits until the program's output matches the pattern, and returns the match. */
  function printed(pattern: RegExp) {
    return new Promise<RegExpExecArray>((resolve, reject) => {
      const look = () => {
        const match = pattern.exec(output.stdout);
        if (!match) return;
        child.stdout!.off('data', look);
        resolve(match);
      };
      child.stdout!.on('data', look);
      look();
      void exited.then(() =>
        reject(new Error(`${path} ended before printing ${pattern}.\n${output.stderr}`)),
      );
    });
  }

  return { child, output, exited, printed };
}
