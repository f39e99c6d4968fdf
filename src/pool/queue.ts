interface Link<T> {
  readonly value: T;
  previous?: Link<T>;
  next?: Link<T>;
}

/** First in, first out, and anyone may leave early. Each step takes constant time, which a Set's first item does not. */
export class Queue<T> {
  readonly #links = new Map<T, Link<T>>();
  #first?: Link<T>;
  #last?: Link<T>;

  get size(): number {
    return this.#links.size;
  }

  get first(): T | undefined {
    return this.#first?.value;
  }

  push(value: T): void {
    const link: Link<T> = { value, previous: this.#last };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#last = link;
    this.#links.set(value, link);
  }

  remove(value: T): void {
    const link = this.#links.get(value);
    if (!link) return;
    if (link.previous) link.previous.next = link.next;
    else this.#first = link.next;
    if (link.next) link.next.previous = link.previous;
    else this.#last = link.previous;
    this.#links.delete(value);
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let link = this.#first; link; link = link.next) yield link.value;
  }
}
