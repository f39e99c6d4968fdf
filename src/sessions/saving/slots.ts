// Bounds the saves that one replica runs at once. The more urgent a save is, the more others may be running when it
// starts, so a backlog of one kind never holds up a more urgent one.
import { detached } from '../../pool/runtime/detached.js';

/** A save is `awaited` if a caller on this replica is waiting for it. The most urgent kind comes first. */
const LIMITS = { awaited: 48, last: 32, periodic: 16 };

export type Urgency = keyof typeof LIMITS;

/** Starts a save, and resolves when its slot is free again. */
type Task = () => Promise<void>;

export class Slots {
  readonly #queues = new Map(Object.keys(LIMITS).map((urgency) => [urgency as Urgency, new Set<Task>()]));
  #running = 0;

  /** Runs the task once there is room. A task that is waiting with this urgency already keeps its place. */
  request(task: Task, urgency: Urgency): void {
    const queue = this.#queues.get(urgency)!;
    if (queue.has(task)) return;
    this.withdraw(task);
    queue.add(task);
    void Promise.resolve().then(() => detached(() => this.#fill()));
  }

  withdraw(task: Task): void {
    for (const queue of this.#queues.values()) queue.delete(task);
  }

  #fill(): void {
    for (const [urgency, queue] of this.#queues) {
      for (const task of queue) {
        if (this.#running >= LIMITS[urgency]) return;
        queue.delete(task);
        this.#running++;
        void task().finally(() => {
          this.#running--;
          this.#fill();
        });
      }
    }
  }
}
