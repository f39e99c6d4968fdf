import { Listeners } from '../../model/async/listeners.js';
import { detached } from './detached.js';

/** Turns a burst of changes into one callback, which runs once the code that made them has finished. */
export class Wakeup {
  readonly #listeners = new Listeners();
  readonly onWake = this.#listeners.add;
  #isPending = false;

  readonly wake = (): void => {
    if (this.#isPending) return;
    this.#isPending = true;
    detached(() => void Promise.resolve().then(this.#run));
  };

  readonly #run = (): void => {
    this.#isPending = false;
    this.#listeners.notify();
  };
}
