import { Client } from './client.js';
import type { Ledger } from './ledger.js';
import { Machine } from './machine.js';
import type { Stage } from './stage.js';

/** The machines of one run, and every client that has run on them. */
export class Fleet {
  readonly machines: Machine[];
  readonly clients: Client[] = [];

  constructor(
    private readonly stage: Stage,
    private readonly ledger: Ledger,
    size: number,
  ) {
    this.machines = Array.from('abcd'.slice(0, size), (name) => new Machine(name, stage.fake.connect()));
    for (const machine of this.machines) this.start(machine);
  }

  start(machine: Machine, { isCronJob = false } = {}) {
    const name = `${isCronJob ? 'cron' : machine.name}${this.clients.length}`;
    this.clients.push(new Client(this.stage, this.ledger, machine, name, isCronJob));
  }

  /** The clients that take jobs. */
  serving() {
    return this.clients.filter(
      ({ isRunning, state, isCronJob }) => isRunning && state === 'open' && !isCronJob,
    );
  }

  get isIdle() {
    return this.clients.every(({ process, jobs }) => process.crashed || jobs === 0);
  }

  get troubledUntil() {
    return Math.max(...this.machines.map(({ troubledUntil }) => troubledUntil));
  }
}
