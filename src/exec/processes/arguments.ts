// Checks of what names a process, and of what the pod says about one.
import { invalid } from '../../model/input/expect.js';
import type { Task } from '../perform.js';
import type { Target } from '../target.js';

/** A name is a folder's in the pod, and is used there without quotes. */
export const NAME = /[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}/;
/** An exit code, or else `running`. */
export const STATE = /running|1?\d?\d|2[0-4]\d|25[0-5]/;
export const ABOUT_A_PROCESS: Pick<Task, 'wording'> = {
  wording: { 'not-found': 'no process has that name' },
};

const ONLY_A_NAME = new RegExp(`^${NAME.source}$`);

export function expectName(name: unknown): string {
  if (typeof name === 'string' && ONLY_A_NAME.test(name)) return name;
  throw invalid(
    'name',
    '1 to 64 letters, digits, "_", "." or "-", starting with neither of the last two',
    name,
  );
}

/** Containers can share a volume, and each has processes of its own. */
export function processIn({ container }: Target, name: string): string {
  return `${container}/${name}`;
}
