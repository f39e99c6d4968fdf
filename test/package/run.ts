import { execFile } from 'node:child_process';
import { stripVTControlCharacters } from 'node:util';

// A child must not learn from npm or Vitest where the checkout is, nor take itself for a Vitest worker.
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_package_|npm_lifecycle_|npm_config_local_prefix|VITEST|NODE_(PATH|OPTIONS|ENV)$)/.test(name),
  ),
);

/** Runs a program to its end. Unless it exits with 0, rejects with all that it printed. */
export function run(cwd: string, [program, ...args]: string[], env: Record<string, string> = {}) {
  return new Promise<{ stdout: string; stderr: string }>((resolve, reject) => {
    const options = { cwd, env: { ...inherited, ...env }, timeout: 600_000, maxBuffer: 2 ** 26 };
    execFile(program!, args, options, (error, ...output) => {
      const [stdout, stderr] = output.map(stripVTControlCharacters) as [string, string];
      if (error) reject(new Error(`${stripVTControlCharacters(error.message)}\n${stdout}`));
      else resolve({ stdout, stderr });
    });
  });
}
