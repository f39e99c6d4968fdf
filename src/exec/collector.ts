// Output that is kept in memory, up to `maxBuffer`.

/** Copies chunks into one growing buffer. A list of them would cost far more than its bytes if they were tiny. */
export class Collector {
  isTruncated = false;
  readonly #maxBytes: number;
  readonly #tooLarge: (() => Error) | undefined;
  #buffer = Buffer.alloc(0);
  #length = 0;

  /** Without `tooLarge`, what does not fit is dropped. */
  constructor(maxBytes: number, tooLarge?: () => Error) {
    this.#maxBytes = maxBytes;
    this.#tooLarge = tooLarge;
  }

  /** Keeps what fits before it throws. */
  add(chunk: Buffer): void {
    const wanted = this.#length + chunk.length;
    const length = Math.min(wanted, this.#maxBytes);
    if (length > this.#buffer.length) {
      const larger = Buffer.alloc(Math.min(this.#maxBytes, Math.max(length, 2 * this.#buffer.length)));
      this.#buffer.copy(larger, 0, 0, this.#length);
      this.#buffer = larger;
    }
    chunk.copy(this.#buffer, this.#length);
    this.#length = length;
    if (wanted === length) return;
    if (this.#tooLarge) throw this.#tooLarge();
    this.isTruncated = true;
  }

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }
}
