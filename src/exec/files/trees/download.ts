// The entries of a folder in a pod, whose files may be changing while they are read.
import type { ExecError } from '../../../model/errors.js';
import { OutputStream } from '../../output-stream.js';
import { attempt, failureOf } from '../../perform.js';
import { PACK, SHORT_READ } from '../../shell/operations/archives.js';
import { anchored } from '../../shell/requests.js';
import type { Target } from '../../target.js';
import { conflictOf, Outline, type TreeLimits } from './outline.js';
import { readTar, type Entry } from './tar.js';

export interface Download {
  readonly folder: string;
  /** Patterns as `find` takes them. One that starts with `./` is for a whole path, and any other for a name. */
  readonly exclude: readonly string[];
  readonly limits: TreeLimits;
  /** What to do with an entry that does not fit, as when a folder has become a file meanwhile. */
  readonly onConflict: 'skip' | 'fail';
}

/** What `find` and `tar` say about a file that has changed or gone, and what they add at the end. */
const HARMLESS =
  /^(tar|find): (.*: (No such file or directory|Not a directory|file changed as we read it|File removed before we read it|File shrank by \d+ bytes?; padding with zeros|socket ignored)|Exiting with failure status due to previous errors|error exit delayed from previous errors)$/s;
const MAX_MESSAGE_CHARACTERS = 32_768;
const MAX_ROUNDS = 64;
const ZEROS = Buffer.alloc(65_536);

/** Reads stderr as it comes, and keeps the first message that is not harmless. A name can hold a newline. */
class Messages {
  isEmpty = true;
  #serious: string | undefined;
  #open = '';

  add(data: Buffer): void {
    this.isEmpty = false;
    if (this.#serious !== undefined) return;
    const messages = (this.#open + data.toString()).split(/\n(?=(?:tar|find): )/);
    this.#open = messages.pop()!;
    this.#serious = messages.find((message) => !HARMLESS.test(message));
    if (this.#open.length > MAX_MESSAGE_CHARACTERS) this.#serious ??= this.#open;
  }

  get serious(): string | undefined {
    const last = this.#open.trimEnd();
    return (this.#serious ?? (this.isEmpty || HARMLESS.test(last) ? undefined : last))?.slice(-500);
  }
}

/** One run of `tar`. */
class Round {
  /** Busybox gives up in the middle of a file that has shrunk. */
  hasGivenUp = false;
  isEmpty = true;
  readonly output = new OutputStream();

  constructor(target: Target, folder: string, exclude: readonly string[]) {
    const messages = new Messages();
    const tests = exclude.flatMap((pattern) => ['-o', pattern.startsWith('./') ? '-path' : '-name', pattern]);
    attempt(target, {
      operation: PACK,
      args: [anchored(folder), ...tests],
      onStdout: (data) => ((this.isEmpty = false), this.output.put(data)),
      onStderr: (data) => messages.add(data),
    })
      .then((outcome) => {
        const { serious, isEmpty } = messages;
        this.hasGivenUp = serious === SHORT_READ;
        const isWhole = serious === undefined && !outcome.refusal && outcome.exitCode <= (isEmpty ? 0 : 1);
        if (!isWhole && !this.hasGivenUp) throw failureOf(target, { ...outcome, diagnostic: serious ?? '' });
        this.output.push(null);
      })
      .catch((error: unknown) => this.output.fail(error));
  }
}

/** As GNU `tar` does, a file that has shrunk is filled up with zeros. The rest of the tree then takes another round. */
export async function* download(
  target: Target,
  { folder, limits, onConflict, ...rest }: Download,
): AsyncIterable<Entry> {
  const complain = (why: string): Error => target.failure('bad-archive', `the pod's archive ${why}`);
  const outline = new Outline(limits, (why) => target.failure('too-large', why));
  const exclude = [...rest.exclude];

  async function* filled({ path, size, body }: Entry, round: Round): AsyncIterable<Uint8Array> {
    let left = size;
    try {
      for await (const chunk of body) {
        left -= chunk.length;
        yield chunk;
      }
    } catch (error) {
      if (!round.hasGivenUp) throw error;
      exclude.push(`./${path.replace(/[\\*?[]/g, '\\$&')}`);
    }
    for (; left > 0; left -= ZEROS.length) {
      target.signal.throwIfAborted();
      yield ZEROS.subarray(0, left);
    }
  }

  for (let count = 0; count < MAX_ROUNDS; count++) {
    const round = new Round(target, folder, exclude);
    outline.expectAgain();
    let misfit: Error | undefined;
    try {
      for await (const given of readTar(round.output, complain)) {
        target.signal.throwIfAborted();
        const { fit, entry } = outline.add(given);
        if (fit === 'conflict' && onConflict === 'fail') throw (misfit = complain(conflictOf(entry)));
        if (fit === 'new') yield { ...entry, body: filled(entry, round) };
      }
    } catch (error) {
      // For an empty folder `tar` is never run.
      const isExpected = round.hasGivenUp || (round.isEmpty && round.output.readableEnded);
      if (!isExpected || misfit || (error as Partial<ExecError>).reason !== 'bad-archive') throw error;
    }
    if (!round.hasGivenUp) return;
  }
  throw target.failure('failed', `${MAX_ROUNDS} files shrank while they were read`);
}
