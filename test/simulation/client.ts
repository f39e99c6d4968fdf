// One life of a service: a real PoolClient, and callers that use it in every way it allows.
import { PoolClient, PoolError, type AcquireOptions, type Lease } from '../../src/index.js';
import type { Ledger } from './ledger.js';
import type { Machine } from './machine.js';
import { Network } from './network.js';
import { Process } from './scheduler.js';
import { KEYS, LABELS, LEASE_TTLS_MS, NAMESPACE, OWNERS, type Actor, type Stage } from './stage.js';

/** Thrown by the callers themselves, so it may come back from the library. */
const OWN_ERROR = new Error('The caller failed or gave up.');

export class Client implements Actor {
  readonly process: Process;
  readonly standby: number;
  readonly #pool: PoolClient;
  /** Calls that have not settled, and leases that have not ended. */
  jobs = 0;
  state: 'open' | 'closing' | 'closed' = 'open';

  constructor(
    private readonly stage: Stage,
    private readonly ledger: Ledger,
    readonly machine: Machine,
    name: string,
    readonly isCronJob = false,
  ) {
    const { random } = stage;
    this.process = new Process(name, random.between(0, 1e7));
    if (random.chance(0.5)) this.skewClock();
    this.standby = !isCronJob && random.chance(0.2) ? random.between(1, 2) : 0;
    this.#pool = new PoolClient({
      namespace: NAMESPACE,
      selector: LABELS,
      podOps: new Network(stage, ledger, this),
      acquireTimeoutMs: 8000,
      leaseTtlMs: random.pick(LEASE_TTLS_MS),
      standby: this.standby,
      validate: random.chance(0.25) ? () => this.#validate() : undefined,
    });
    this.#pool.on('warning', (error) => {
      stage.log(`warning: ${error.message}`);
      if (error instanceof TypeError || error instanceof RangeError) this.#expectKnown(error);
    });
    this.#run(() => (isCronJob ? this.#pool.reap({ olderThanMs: 0 }) : this.#pool.ready()));
  }

  get isRunning() {
    return !this.process.crashed && this.state !== 'closed';
  }

  skewClock() {
    const { random } = this.stage;
    this.process.skewMs = random.pick([-1000, 1000]) * random.duration(3600);
    this.stage.count('clock skewed', `${this.process.name} by ${this.process.skewMs} ms`);
  }

  close(timeoutMs: number) {
    this.state = 'closing';
    this.#run(async () => {
      await this.#pool.close({ timeoutMs });
      this.state = 'closed';
    });
  }

  /** `keys` are those that callers know. A caller that detaches a pod adds its key. */
  startJob(keys: string[]) {
    const { random } = this.stage;
    this.#run(async () => {
      const options = this.#options();
      const method = random.pick([
        'acquire',
        'acquire',
        'acquire',
        'tryAcquire',
        'use',
        'use',
        'resume',
      ] as const);
      if (method === 'resume') options.key = random.pick(keys);
      this.stage.log(`calls ${method} with ${KEYS.find((key) => key === options.key) ?? 'no fixed key'}`);
      if (method === 'use') return this.#use(options);
      const { key, signal, timeoutMs, owner } = options;
      const lease = await (method === 'resume'
        ? this.#pool.resume(key!, { signal, timeoutMs })
        : this.#pool[method](options));
      if (!lease) return;

      const outlivesClient = key !== undefined || owner !== undefined;
      const ends = this.ledger.handedOut(this, { lease, key, outlivesClient });
      await this.#work(lease);
      const ending = random.pick(['discard', 'release', 'release', 'detach'] as const);
      ends(ending);
      if (ending !== 'detach') await lease[ending]();
      else {
        keys.push(lease.key);
        const ttlMs = random.between(500, random.chance(0.1) ? 200_000 : 15_000);
        await lease.detach(random.chance(0.5) ? { ttlMs } : {});
      }
      // Ending a lease again must not touch the pod's next holder.
      if (random.chance(0.2)) await this.stage.scheduler.sleep(random.duration(3000)).then(lease.discard);
    });
  }

  /** With no fault left, a caller has to get a pod. */
  expectService() {
    this.#run(() =>
      this.#pool
        .use(
          (lease) => this.ledger.handedOut(this, { lease, key: undefined, outlivesClient: false })('discard'),
          {
            timeoutMs: 120_000,
          },
        )
        .catch((error) =>
          this.stage.violate('well-behaved', `${this.process.name} did not recover: ${error}`),
        ),
    );
  }

  #options(): AcquireOptions {
    const { random, scheduler } = this.stage;
    const options: AcquireOptions = {};
    if (random.chance(0.3)) options.key = random.pick(KEYS);
    if (random.chance(0.15)) options.labels = { tenant: random.pick(['a', 'b']) };
    if (random.chance(0.15)) options.timeoutMs = random.duration(3000);
    if (random.chance(0.1)) {
      const uid = random.pick(OWNERS);
      options.owner = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: uid, uid } };
    }
    if (random.chance(0.2)) {
      const controller = new AbortController();
      options.signal = controller.signal;
      scheduler.after(random.duration(3000), this.process, () => controller.abort(OWN_ERROR)).unref();
    }
    return options;
  }

  #use(options: AcquireOptions) {
    const { random } = this.stage;
    const work = async (lease: Lease) => {
      const ends = this.ledger.handedOut(this, { lease, key: options.key, outlivesClient: false });
      await this.#work(lease);
      ends('discard');
      if (lease.signal.aborted || random.chance(0.2)) throw OWN_ERROR;
    };
    return this.#pool.use(work, { ...options, retries: random.between(0, 1) });
  }

  /** Most work is short. Some outlasts a TTL, and some is there long enough to be owed news of any loss. */
  #work({ signal }: Lease) {
    const { random, scheduler } = this.stage;
    const durationMs = random.chance(0.25) ? random.between(5000, 30_000) : random.duration(3000);
    return new Promise<void>((resolve) => {
      if (signal.aborted) return resolve();
      const timer = scheduler.after(durationMs, this.process, resolve);
      signal.addEventListener('abort', () => {
        timer.cancelled = true;
        resolve();
      });
    });
  }

  async #validate() {
    const { random, scheduler } = this.stage;
    await scheduler.sleep(random.duration(500));
    if (random.chance(0.75)) return true;
    this.stage.count('validation failed');
    if (random.chance(0.5)) throw OWN_ERROR;
    return false;
  }

  #run(job: () => Promise<unknown>) {
    this.jobs++;
    this.stage.scheduler.after(0, this.process, () => {
      void job()
        .catch((error) => this.#expectKnown(error))
        .finally(() => this.jobs--);
    });
  }

  #expectKnown(error: unknown) {
    if (error === OWN_ERROR) return;
    if (error instanceof PoolError && error.code !== 'INVALID_CONFIG') this.stage.count(error.code);
    else this.stage.violate('well-behaved', `${this.process.name} got ${(error as Error)?.stack ?? error}`);
  }
}
