// The log of a process in the fake. Like the real one, it drops its older part whenever the newer one is full.
import { SEGMENT_BYTES } from '../../exec/shell/operations/processes.js';

export class Log {
  /** The offsets of the first byte that is kept, and of the byte after the last. */
  start = 0;
  end = 0;
  #older: Buffer[] = [];
  #newer: Buffer[] = [];

  append(data: Buffer): void {
    for (let rest = data; rest.length > 0;) {
      const part = Buffer.from(rest.subarray(0, SEGMENT_BYTES - (this.end % SEGMENT_BYTES)));
      rest = rest.subarray(part.length);
      this.#newer.push(part);
      if ((this.end += part.length) % SEGMENT_BYTES > 0) continue;
      [this.#older, this.#newer, this.start] = [this.#newer, [], this.end - SEGMENT_BYTES];
    }
  }

  from(offset: number): Buffer {
    return Buffer.concat([...this.#older, ...this.#newer]).subarray(offset - this.start);
  }
}
