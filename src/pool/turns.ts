/** Lets callers with the same key go one after another. A key that nobody is using takes no memory. */
export class Turns {
  /** For each key, the end of the last turn. */
  readonly #last = new Map<string, Promise<unknown>>();
  #callers = 0;

  /** How many callers are behind another. */
  get waiting(): number {
    return this.#callers - this.#last.size;
  }

  /** The task awaits `myTurn` itself, so that it can give up waiting. The next turn follows both. */
  take<T>(key: string, task: (myTurn: Promise<unknown>) => Promise<T>): Promise<T> {
    const previous = this.#last.get(key) ?? Promise.resolve();
    const result = task(previous);
    this.#callers++;
    const turn = Promise.allSettled([previous, result]).then(() => {
      this.#callers--;
      if (this.#last.get(key) === turn) this.#last.delete(key);
    });
    this.#last.set(key, turn);
    return result;
  }
}
