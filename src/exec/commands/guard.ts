// A second shell beside a command that cannot notice when its own connection breaks. It kills the command if its own does.
import { abortable } from '../../model/async/time.js';
import { perform } from '../perform.js';
import { GUARD, SPARE } from '../shell/operations/guard.js';
import type { Target } from '../target.js';

export interface Gate {
  readonly opened: Promise<void>;
  readonly open: () => void;
}

export function gate(): Gate {
  let open!: () => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

export interface Guarded {
  /** The id of the command's request. */
  readonly id: string;
  /** What marks the command's shell in the list of processes. */
  readonly name: string;
  /** Whether that shell is killed too when the guard is released. */
  readonly isSpent: boolean;
  /** A tool that the command's shell needs before it can report anything. */
  readonly needs?: string;
}

/** Resolves, once the guard is in place, with the way to release it. A guard that fails ends the call. */
export async function startGuard(
  target: Target,
  { id, name, isSpent, needs = '' }: Guarded,
): Promise<() => Promise<void>> {
  const [started, released] = [gate(), gate()];
  async function* lastWord(): AsyncIterable<Uint8Array> {
    await released.opened;
    yield Buffer.from(`${isSpent ? '' : SPARE}\n`);
  }
  const task = { operation: GUARD, args: [id, name, needs], input: { chunks: lastWord() }, isFramed: true };
  const ended = perform(target, { ...task, onStart: started.open }).then(started.open, (error: unknown) =>
    target.abort(error),
  );
  await abortable(started.opened, target.signal);
  return () => (released.open(), ended);
}
