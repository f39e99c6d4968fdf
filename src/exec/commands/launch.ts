// What the functions that start a command have in common.
import type { ExecError } from '../../model/errors.js';
import type { Job, Outcome } from '../execution.js';
import type { Input } from '../input.js';
import { failureOf } from '../perform.js';
import type { Command } from '../shell/operations/run.js';
import type { Target } from '../target.js';

/** How `spawn` is connected to its command. */
export type Attachment = Pick<Job, 'onStart' | 'onStdout' | 'onStderr'> & { readonly input: Input };

export function subjectOf({ argv, cwd = '.' }: Command): string[] {
  return [cwd, ...argv];
}

export function launchFailure(target: Target, { cwd }: Command, outcome: Outcome): ExecError {
  const folder = `the folder ${JSON.stringify(cwd)} (\`cwd\`)`;
  const wording = outcome.refusal?.startsWith('cwd-')
    ? { 'not-found': `${folder} does not exist`, 'permission-denied': `${folder} may not be entered` }
    : {
        'not-found': `container "${target.container}" has no such program`,
        'permission-denied': 'it is not an executable file',
      };
  return failureOf(target, { ...outcome, refusal: outcome.refusal?.replace(/^cwd-/, '') }, { wording });
}
