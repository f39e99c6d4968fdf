/// <reference types="node" preserve="true" />
import type { Readable } from 'node:stream';
import { sleep } from '../../model/async/time.js';
import { expectBoolean, expectNumber, expectOptions } from '../../model/input/expect.js';
import type { PodTarget } from '../../model/pod-target.js';
import { CALL_OPTIONS, type PodCallOptions } from '../arguments.js';
import { prepareCall } from '../call.js';
import { streamOf, type OutputStream } from '../output-stream.js';
import { garbled, perform } from '../perform.js';
import { MAX_LOG_BYTES, READ_LOG, RUNNING } from '../shell/operations/processes.js';
import type { Target } from '../target.js';
import { ABOUT_A_PROCESS, expectName, processIn, STATE } from './arguments.js';
import { reconnecting } from './reconnecting.js';

/** Options of {@link processOutput}. */
export interface ProcessOutputOptions extends PodCallOptions {
  /**
   * How many bytes to skip, counted from the first that the process printed. Default: the oldest that the log still has.
   *
   * To go on later, pass `startOffset` plus the bytes that you have read, if `startedAt` shows that the name has not
   * been started again.
   */
  offset?: number;
  /**
   * Goes on until the process has ended, and reconnects if it has to. Default: `false`.
   *
   * No byte is lost or repeated.
   */
  follow?: boolean;
}

/** A process's stdout and stderr together, as bytes. */
export interface ProcessOutput extends Readable {
  /** The offset of the stream's first byte. It is known by the time that byte is read, or the stream ends. */
  readonly startOffset: number | undefined;
}

const HEADER = new RegExp(`^(\\d{1,9}) (\\d{1,16}) (${STATE.source})\\n`);
const MAX_HEADER_BYTES = 64;
/** Each request starts a few processes in the pod, so a trickle of output is left to gather for this long. */
const GATHER = { ms: 20, belowBytes: 65_536 };

/** One reader's place in one run's log. It moves with each byte, so a request that is repeated goes on from there. */
class LogReader {
  startOffset: number | undefined;
  readonly #name: string;
  readonly #follow: boolean;
  #offset: number | undefined;
  #run = '';

  constructor(name: string, offset: number | undefined, follow: boolean) {
    this.#name = name;
    this.#offset = offset;
    this.#follow = follow;
  }

  async copy(target: Target, stream: OutputStream): Promise<void> {
    if (!this.#follow) return void (await this.#request(target, stream));
    for (;;) {
      const { isRunning, bytes } = await reconnecting(target, () => this.#request(target, stream));
      if (!isRunning) return;
      if (bytes < GATHER.belowBytes) await sleep(GATHER.ms, target.signal);
    }
  }

  /** The state is from before the log was read, so the log of a process that had ended is whole. */
  async #request(target: Target, stream: OutputStream): Promise<{ isRunning: boolean; bytes: number }> {
    let head = Buffer.alloc(0);
    let state: string | undefined;
    let bytes = 0;
    const onStdout = (chunk: Buffer): Promise<void> | void => {
      let data = chunk;
      if (state === undefined) {
        head = Buffer.concat([head, chunk]);
        const header = HEADER.exec(head.toString('latin1', 0, MAX_HEADER_BYTES));
        if (!header && head.length < MAX_HEADER_BYTES) return;
        if (!header) throw garbled(target);
        this.#moveTo(target, header[1]!, Number(header[2]));
        [state, data] = [header[3], head.subarray(header[0].length)];
      }
      // A log that is read slowly grows meanwhile, but no file of it grows past its bound.
      if ((bytes += data.length) > MAX_LOG_BYTES) throw garbled(target);
      this.#offset! += data.length;
      return stream.put(data);
    };
    const args = [
      processIn(target, this.#name),
      this.#run,
      String(this.#offset ?? ''),
      this.#follow ? 'follow' : '',
    ];
    await perform(target, { ...ABOUT_A_PROCESS, operation: READ_LOG, args, onStdout });
    if (state === undefined) throw garbled(target);
    return { isRunning: state === RUNNING, bytes };
  }

  #moveTo(target: Target, run: string, start: number): void {
    const wanted = (this.#offset ??= start);
    if (start < wanted || run !== (this.#run ||= run)) throw garbled(target);
    if (start > wanted) {
      const why = `the log now starts at byte ${start}, so the bytes from ${wanted} on are gone`;
      throw target.failure(
        'overrun',
        `${why}. Read it again without \`offset\`, or have the process print less`,
      );
    }
    this.startOffset ??= start;
  }
}

/**
 * Streams the log of a process from `startProcess`. The transfer starts at the first read, and stops if the stream is
 * destroyed. A bad argument throws at once, and any other failure is the stream's `error`.
 *
 * A log keeps at least the last 4 MiB, and never more than 10 MiB. A process never waits for a reader, and if the bytes
 * that a reader needs next are gone, its stream fails as `overrun`.
 *
 * Logs are kept under `/tmp`, or under `/dev/shm` if that cannot be written to, where they count as the container's
 * memory. Each name keeps those of its last two runs until the pod goes, so reuse names. What a full disk does not take
 * is lost, and the process runs on. Code in the pod can change or remove all of this, so a log or an exit code is only
 * as trustworthy as that code.
 */
export function processOutput(
  pod: PodTarget,
  name: string,
  options: ProcessOutputOptions = {},
): ProcessOutput {
  const { offset, follow = false } = expectOptions('options', options, [...CALL_OPTIONS, 'offset', 'follow']);
  if (offset !== undefined) expectNumber('offset', offset, { integer: true, max: Number.MAX_SAFE_INTEGER });
  const reader = new LogReader(expectName(name), offset, expectBoolean('follow', follow));
  const call = prepareCall(pod, options, `read the output of process "${name}"`);
  const stream: Readable = streamOf(call, (target, output) => reader.copy(target, output));
  return Object.defineProperty(stream, 'startOffset', { get: () => reader.startOffset }) as ProcessOutput;
}
