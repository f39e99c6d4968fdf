/** The callbacks for one kind of news. */
export class Listeners<News = void> {
  readonly #callbacks = new Set<(news: News) => void>();

  /** Returns the way to unsubscribe. */
  readonly add = (callback: (news: News) => void): (() => void) => {
    this.#callbacks.add(callback);
    return () => void this.#callbacks.delete(callback);
  };

  readonly notify = (news: News): void => this.#callbacks.forEach((callback) => callback(news));
}
