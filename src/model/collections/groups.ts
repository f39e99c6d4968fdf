/** Sets of values by key. A key with no values takes no memory. */
export class Groups<T> {
  readonly #groups = new Map<string, Set<T>>();

  get(key: string): T[] {
    return [...(this.#groups.get(key) ?? [])];
  }

  all(): T[] {
    return [...this.#groups.values()].flatMap((group) => [...group]);
  }

  /** Removes a key's values, and returns them. */
  take(key: string): T[] {
    const values = this.get(key);
    this.#groups.delete(key);
    return values;
  }

  add(key: string, value: T): void {
    this.#groups.set(key, (this.#groups.get(key) ?? new Set<T>()).add(value));
  }

  delete(key: string, value: T): void {
    const group = this.#groups.get(key);
    if (group?.delete(value) && group.size === 0) this.#groups.delete(key);
  }
}
