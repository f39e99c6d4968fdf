// A command whose input comes while it runs, in a shell that serves other calls afterwards.
import { execute, type Outcome } from '../execution.js';
import { pingBeforeRun, secondsOf, wordsOf, type Command } from '../shell/operations/run.js';
import { frameOf, LAST_FRAME, SPAWN } from '../shell/operations/spawn.js';
import { newId } from '../shell/requests.js';
import type { Target } from '../target.js';
import { startGuard } from './guard.js';
import { subjectOf, type Attachment } from './launch.js';

/** A pipe holds at least this much. Behind more input that the command does not read, the end of the connection would be stuck. */
const UNGUARDED_BYTES = 32_768;

export function runWithPipes(
  target: Target,
  command: Command,
  { input, onStart, ...rest }: Attachment,
): Promise<Outcome> {
  const id = newId();
  let name = '';
  let guard: ReturnType<typeof startGuard> | undefined;
  let isOver = false;
  async function* framed(): AsyncIterable<Uint8Array> {
    let bytes = 0;
    for await (const chunk of input.chunks) {
      if (isOver) return;
      if ((bytes += chunk.length) > UNGUARDED_BYTES)
        await (guard ??= startGuard(target, { id, name, isSpent: false }));
      yield frameOf(chunk);
    }
    yield LAST_FRAME;
  }
  return execute(target, {
    ...rest,
    operation: SPAWN,
    subject: subjectOf(command),
    request: (leftMs) => [SPAWN.name, id, '', secondsOf(leftMs), '', ...wordsOf(id, command)],
    ping: (leftMs) => pingBeforeRun(id, leftMs),
    input: { ...input, chunks: framed() },
    isFramed: true,
    onStart: (origin) => ((name = origin.name), onStart?.(origin)),
    // The guard has to be gone before the shell takes another call.
    onEnd: async () => ((isOver = true), (await guard)?.()),
  });
}
