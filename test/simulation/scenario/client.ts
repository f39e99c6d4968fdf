// One run of a service, from its start to its close or crash: real clients, with a router and an autoscaler if the
// run has them.
import type { Lease, PoolAutoscaler, PoolClient, PoolOptions, PoolRouter } from '../../../src/index.js';
import type { Version } from '../../compat/release.js';
import type { Ledger } from '../checks/ledger.js';
import type { Holder } from '../checks/tenures.js';
import type { Machine } from '../machine.js';
import { Network } from '../network.js';
import { Process } from '../scheduler.js';
import { CHAOS_MS, LABELS, LEASE_TTLS_MS, NAMESPACE, SPARE_LABELS, type Stage } from '../stage.js';
import type { Features } from './features.js';
import { libraryOf, type Library } from './libraries.js';

/** Thrown by the callers themselves, so it may come back from the library. */
export const OWN_ERROR = new Error('The caller failed or gave up.');

const EXPECTED_CODES = ['POOL_EXHAUSTED', 'QUEUE_FULL', 'POOL_CLOSED', 'LEASE_LOST', 'API_ERROR'];

export interface ClientSetup {
  readonly name: string;
  readonly machine: Machine;
  readonly features: Features;
  readonly isCronJob: boolean;
  readonly isInDrill: boolean;
  readonly oldRelease: Version | undefined;
}

export class Client implements Holder {
  readonly process: Process;
  readonly machine: Machine;
  readonly features: Features;
  readonly isCronJob: boolean;
  readonly isInDrill: boolean;
  readonly oldRelease: Version | undefined;
  /** For each of its pools. */
  readonly standby: number;
  readonly maxStarting: number;
  readonly pools: PoolClient[] = [];
  router?: PoolRouter<'main' | 'spare'>;
  autoscaler?: PoolAutoscaler;
  /** Calls that have not settled, and leases that have not ended. */
  jobs = 0;
  waiting = 0;
  /** It is `draining`, and takes no new job, from the decision to close until its process calls `close()`. */
  state: 'open' | 'draining' | 'closing' | 'closed' = 'open';

  constructor(
    readonly stage: Stage,
    readonly ledger: Ledger,
    setup: ClientSetup,
  ) {
    const { random } = stage;
    const { features, isCronJob, isInDrill, oldRelease } = setup;
    const library = libraryOf(oldRelease ?? stage.options.release);
    this.process = new Process(setup.name, random.between(0, 1e7));
    this.machine = setup.machine;
    this.features = features;
    this.isCronJob = isCronJob;
    this.isInDrill = isInDrill;
    this.oldRelease = oldRelease;
    if (random.chance(0.5)) this.skewClock();
    this.standby = !isCronJob && random.chance(features.standbyShare) ? random.between(1, 2) : 0;
    const hasOverflow = features.overflow && library.hasOverflow && random.chance(0.8);
    this.maxStarting = isInDrill ? 100 : hasOverflow ? random.pick([1, 3, 100]) : 0;
    this.run(() => this.#start(library));
  }

  get isClosing() {
    return this.state === 'closing' || this.state === 'closed';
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
    if (this.state !== 'open') return;
    this.state = 'draining';
    this.run(async () => {
      this.state = 'closing';
      this.stage.log(`calls close with ${timeoutMs} ms`);
      await (this.router ?? this.pools[0]!).close({ timeoutMs });
      await this.autoscaler?.close();
      this.state = 'closed';
    });
  }

  /** Runs a job in this client's process. Any error but a documented one is a violation. */
  run(job: () => Promise<unknown>) {
    this.jobs++;
    this.stage.scheduler.after(0, this.process, () => {
      void job()
        .catch((error) => this.#expectKnown(error))
        .finally(() => this.jobs--);
    });
  }

  #start({ PoolClient, PoolRouter, PoolAutoscaler, podOpsOn }: Library) {
    const { stage, features, pools, maxStarting } = this;
    const { random } = stage;
    const network = new Network(stage, this.ledger, this);
    const leaseTtlMs = random.pick(LEASE_TTLS_MS);
    const validate =
      !this.isInDrill && random.chance(0.25) ? (lease: Lease) => this.#validate(lease) : undefined;
    for (const selector of features.router ? [LABELS, SPARE_LABELS] : [LABELS]) {
      const options: PoolOptions = {
        namespace: NAMESPACE,
        selector,
        podOps: podOpsOn(network),
        acquireTimeoutMs: 8000,
        leaseTtlMs,
        standby: this.standby,
        validate,
        ...(maxStarting > 0 && { overflow: { deployment: selector.app, maxStarting } }),
      };
      pools.push(new PoolClient(options).on('warning', (error) => this.#warned(error)));
    }
    if (features.router) {
      this.router = new PoolRouter({
        pools: { main: pools[0]!, spare: pools[1]! },
        fallback: { main: ['spare'] },
      });
    }
    if (this.isCronJob) return Promise.all(pools.map((pool) => pool.reap({ olderThanMs: 0 })));
    if (features.autoscaler && this.oldRelease !== '0.1.0' && random.chance(0.7)) {
      const options = { deployment: LABELS.app, minReplicas: 0, maxReplicas: 6, shrinkAfterMs: 3000 };
      this.autoscaler = new PoolAutoscaler(pools[0]!, { ...options, deploymentOps: network });
      this.autoscaler.on('scale', ({ from, to }) => stage.count(to > from ? 'scaled up' : 'scaled down'));
      this.autoscaler.start();
    }
    return Promise.all(pools.map((pool) => pool.ready()));
  }

  async #validate(lease: Lease) {
    const { random, scheduler } = this.stage;
    if (this.stage.now < CHAOS_MS && random.chance(0.04)) {
      this.stage.count('validation hung', lease.name);
      this.ledger.leases.rejected(lease);
      await new Promise(() => {});
    }
    await scheduler.sleep(random.duration(500));
    if (random.chance(0.75)) return true;
    this.stage.count('validation failed', lease.name);
    this.ledger.leases.rejected(lease);
    if (random.chance(0.5)) throw OWN_ERROR;
    return false;
  }

  #warned(error: Error) {
    this.stage.log(`warning: ${error.message}`);
    if (error instanceof TypeError || error instanceof RangeError) this.#expectKnown(error);
  }

  #expectKnown(error: unknown) {
    if (error === OWN_ERROR) return;
    const { code = '', stack } = Object(error) as { code?: string; stack?: string };
    if (EXPECTED_CODES.includes(code)) this.stage.count(code);
    else this.stage.violate('well-behaved', `${this.process.name} got ${stack ?? error}`);
  }
}
