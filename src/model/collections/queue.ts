interface Link<T> {
  readonly value: T;
  previous?: Link<T>;
  next?: Link<T>;
}

/** A first-in, first-out queue that any item may leave early. Each operation takes constant time. */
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

  get last(): T | undefined {
    return this.#last?.value;
  }

  has(value: T): boolean {
    return this.#links.has(value);
  }

  push(value: T): void {
    const link: Link<T> = { value, previous: this.#last };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#last = link;
    this.#links.set(value, link);
  }

  /** Says whether the value was in the queue. */
  remove(value: T): boolean {
    const link = this.#links.get(value);
    if (!link) return false;
    if (link.previous) link.previous.next = link.next;
    else this.#first = link.next;
    if (link.next) link.next.previous = link.previous;
    else this.#last = link.previous;
    return this.#links.delete(value);
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let link = this.#first; link; link = link.next) yield link.value;
  }
}
