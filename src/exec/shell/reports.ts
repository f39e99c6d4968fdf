// A shell tells the client how far it got in reports, which are mixed into its output.
// A report is the byte 0xFF, the shell's key, a space, a few words and a newline. UTF-8 never has that byte, so the
// search for a report holds back no text. A terminal puts a carriage return before the newline.

const MARK = 0xff;
const NEWLINE = 0x0a;
const MAX_WORDS_BYTES = 40;

/** What the script's `report` writes. */
export function formatReport(key: string, words: string): Buffer {
  return Buffer.from(`\xff${key} ${words}\n`, 'latin1');
}

/** Separates one shell's reports from its output, wherever the chunks are split. */
export class ReportFilter {
  readonly #opening: Buffer;
  /** The end of the last chunk, if it may be the start of a report. */
  #held: Buffer = Buffer.alloc(0);

  constructor(key: string) {
    this.#opening = formatReport(key, '').subarray(0, -1);
  }

  /** Returns the chunk's output as bytes and its reports as their words, in order. */
  split(chunk: Buffer): (Buffer | string)[] {
    const opening = this.#opening;
    const parts: (Buffer | string)[] = [];
    let rest = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    for (let at = rest.indexOf(opening); at >= 0; at = rest.indexOf(opening)) {
      const words = rest.subarray(at + opening.length, at + opening.length + MAX_WORDS_BYTES);
      const length = words.indexOf(NEWLINE);
      if (length < 0 && words.length < MAX_WORDS_BYTES) break;
      // With no newline in reach it is output that only looks like a report.
      parts.push(rest.subarray(0, length < 0 ? at + opening.length : at));
      if (length >= 0) parts.push(words.toString('latin1', 0, length).replace(/\r$/, ''));
      rest = rest.subarray(at + opening.length + length + 1);
    }
    const heldFrom = this.#startOfPartialReport(rest);
    this.#held = rest.subarray(heldFrom);
    return [...parts, rest.subarray(0, heldFrom)].filter(({ length }) => length > 0);
  }

  /** What is still held back when the output ends. */
  flush(): Buffer {
    return this.#held;
  }

  #startOfPartialReport(data: Buffer): number {
    const from = Math.max(0, data.length - this.#opening.length - MAX_WORDS_BYTES);
    for (let at = data.indexOf(MARK, from); at >= 0; at = data.indexOf(MARK, at + 1)) {
      const candidate = data.subarray(at, at + this.#opening.length);
      if (candidate.equals(this.#opening.subarray(0, candidate.length))) return at;
    }
    return data.length;
  }
}
