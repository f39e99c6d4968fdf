import type { Ledger } from '../checks/ledger.js';
import { Machine } from '../machine.js';
import { KEYS, type Stage } from '../stage.js';
import { Client } from './client.js';
import type { Features } from './features.js';

/** The machines of one run, and every client that has run on them. */
export class Fleet {
  readonly machines: Machine[];
  readonly clients: Client[] = [];
  /** The keys that callers know. */
  readonly keys = [...KEYS];

  constructor(
    private readonly stage: Stage,
    private readonly ledger: Ledger,
    readonly features: Features,
  ) {
    const { random, fake } = stage;
    const names = 'abcd'.slice(0, random.between(2, features.router ? 3 : 4));
    this.machines = Array.from(names, (name) => new Machine(name, fake.connect()));
    for (const machine of this.machines) {
      if (features.slowNetwork) machine.latencyMs = random.between(50, 120);
      this.start(machine);
    }
  }

  start(machine: Machine, { isCronJob = false } = {}) {
    const { features } = this;
    const oldRelease = machine.name === 'b' ? features.oldRelease : undefined;
    const name = `${isCronJob ? 'cron' : oldRelease ? 'old' : machine.name}${this.clients.length}`;
    const client = new Client(this.stage, this.ledger, {
      name,
      machine,
      features,
      isCronJob,
      isInDrill: false,
      oldRelease,
    });
    if (oldRelease) this.stage.count(`client of ${oldRelease}`, name);
    this.clients.push(client);
    return client;
  }

  /** Starts a client that has overflow and no other feature, on a machine that has had no fault. */
  startForDrill() {
    const client = new Client(this.stage, this.ledger, {
      name: 'drill',
      machine: new Machine('drill', this.stage.fake.connect()),
      features: { ...this.features, router: false, autoscaler: false, standbyShare: 0 },
      isCronJob: false,
      isInDrill: true,
      oldRelease: undefined,
    });
    this.clients.push(client);
    return client;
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
