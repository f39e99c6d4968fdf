// A stream's stdin, as a process in the fake reads it.

export class InputReader {
  /** Resolves with `undefined` once the input has ended or the connection is cut. */
  readonly #pull: () => Promise<Uint8Array | undefined>;
  #buffered: Buffer = Buffer.alloc(0);
  #filling: Promise<boolean> | undefined;

  constructor(pull: () => Promise<Uint8Array | undefined>) {
    this.#pull = pull;
  }

  /** Resolves with whether there is more to read, once that is known. */
  async hasMore(): Promise<boolean> {
    while (this.#buffered.length === 0) {
      this.#filling ??= this.#pull().then((chunk) => {
        if (!chunk) return false;
        this.#buffered = Buffer.from(chunk);
        this.#filling = undefined;
        return true;
      });
      if (!(await this.#filling)) return false;
    }
    return true;
  }

  /** Resolves with fewer bytes if the input ends first. */
  async bytes(count = Infinity): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let left = count; left > 0 && (await this.hasMore()); left -= parts.at(-1)!.length) {
      parts.push(this.#take(left));
    }
    return Buffer.concat(parts);
  }

  /** The rest of the input, as it comes. */
  async *chunks(): AsyncIterable<Buffer> {
    while (await this.hasMore()) yield this.#take(Infinity);
  }

  /** The next line without its newline, or `undefined` if the input ends first. */
  async line(): Promise<string | undefined> {
    const parts: Buffer[] = [];
    while (await this.hasMore()) {
      const end = this.#buffered.indexOf('\n');
      parts.push(this.#take(end < 0 ? Infinity : end + 1));
      if (end >= 0) return Buffer.concat(parts).toString().slice(0, -1);
    }
    return undefined;
  }

  #take(count: number): Buffer {
    const taken = this.#buffered.subarray(0, count);
    this.#buffered = this.#buffered.subarray(taken.length);
    return taken;
  }
}
