/// <reference types="node" preserve="true" />
// Node streams whose data comes from a pod, no faster than it is read.
import { Readable } from 'node:stream';
import { ExecError } from '../model/errors.js';
import type { PreparedCall } from './call.js';
import type { Target } from './target.js';

const HIGH_WATER_MARK = 65_536;

/** A stream for one producer, which waits for each `put`. */
export class OutputStream extends Readable {
  hasOverrun = false;
  #resume: (() => void) | undefined;
  #onFirstRead: (() => void) | undefined;
  #slackBytes = 0;
  #waitsForReader = true;

  constructor(onFirstRead?: () => void) {
    super({ highWaterMark: HIGH_WATER_MARK });
    this.#onFirstRead = onFirstRead;
  }

  /** Resolves when there is room for more. Once the stream is destroyed, data is dropped. */
  put(data: Uint8Array): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
      if (this.destroyed || data.length === 0 || this.push(data)) resolve();
      else this.#useSlack();
    });
  }

  /** From here on there is room until this much is unread. Then the stream fails, unless it may wait for a reader that it has. */
  loosen(slackBytes: number, isFinal: boolean): void {
    this.#waitsForReader &&= !isFinal;
    this.#slackBytes = slackBytes;
    this.#useSlack();
  }

  /** Destroys the stream. The caller may be listening elsewhere, so an error that nobody takes here is no crash. */
  fail(error: unknown): void {
    this.on('error', () => {}).destroy(error as Error);
  }

  #useSlack(): void {
    if (this.readableLength < this.#slackBytes) return this.#resume?.();
    const hasReader = this.listenerCount('data') + this.listenerCount('readable') > 0;
    if (this.#slackBytes === 0 || (hasReader && this.#waitsForReader)) return;
    this.hasOverrun = true;
    const message = `The output was dropped, because over ${this.#slackBytes} bytes of it were unread after kill().`;
    this.fail(new ExecError(message, { reason: 'overrun' }));
  }

  override _read(): void {
    const start = this.#onFirstRead;
    this.#onFirstRead = undefined;
    start?.();
    this.#resume?.();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#resume?.();
    done(error);
  }
}

/** The call is made at the first read, and is ended if the stream is destroyed. The stream ends only if it succeeds. */
export function streamOf(
  call: PreparedCall,
  produce: (target: Target, stream: OutputStream) => Promise<void>,
): OutputStream {
  const cancel = new AbortController();
  const stream: OutputStream = new OutputStream(() => {
    call((target) => produce(target, stream), cancel.signal).then(
      () => stream.push(null),
      (error: unknown) => stream.destroy(error as Error),
    );
  });
  return stream.once('close', () => cancel.abort());
}
