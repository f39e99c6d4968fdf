import { expectNumber, expectOptions, invalid, isRecord } from '../model/input/expect.js';
import type { Finding } from '../model/finding.js';
import { parseQuantity } from '../model/input/quantity.js';
import { expectWhenEmpty, missProbability, replicasFor, type Demand } from './erlang.js';
import { wholePods, withoutDust } from './rounding.js';

/** What {@link planPool} takes. */
export interface PlanOptions extends Demand {
  /** P: how long a request holds its pod. */
  processingSeconds: number;
  /** Pods on top of what the target needs, for requests that come all at once. Default: 0. */
  burstBuffer?: number;
  /** The largest share of callers who may find the pool empty, above 0 and below 1. Default: 0.01. */
  missProbability?: number;
  /** One pod's requests, such as `{ cpu: '500m', memory: '1Gi' }`. Default: none. */
  resources?: Readonly<Record<string, string | number>>;
  /** What one pod costs an hour, in any currency. Default: none, and the plan has no cost. */
  podPricePerHour?: number;
}

/** A pool's size, and what follows from it. */
export interface PoolPlan {
  /** The Deployment's `spec.replicas`. */
  replicas: number;
  /** R×P, rounded up: the mean number of claimed pods. They are outside the Deployment. */
  busyPods: number;
  /** `replicas + busyPods`: what the nodes must hold on average. */
  totalPods: number;
  /** The requests of `totalPods` pods, in cores, bytes or devices. Empty if no `resources` were given. */
  totalResources: Record<string, number>;
  /** The share of callers who find the pool empty at this size, if requests arrive independently. */
  missProbability: number;
  /** The mean wait of the callers who wait. It is a little high when T is steady, and 0 with `whenEmpty: 'fail'`. */
  meanWaitSeconds: number;
  /** The price of the `replicas` pods, which are warm or starting and do no work. */
  idleCostPerHour: number | undefined;
  /** Reasons to doubt the plan. They are `refill-rate` if R is over 20, and `quick-start` if T is under 0.1 s. */
  warnings: Finding[];
}

/** The default `--kube-api-qps` of the controller manager. Each replacement costs it one request. */
const DEFAULT_REFILLS_PER_SECOND = 20;
const QUICK_START_SECONDS = 0.1;

function warningsFor({ requestsPerSecond, replenishSeconds }: Demand): Finding[] {
  const warnings: Finding[] = [];
  if (requestsPerSecond > DEFAULT_REFILLS_PER_SECOND) {
    warnings.push({
      rule: 'refill-rate',
      severity: 'warning',
      path: 'requestsPerSecond',
      message:
        `A default control plane replaces about ${DEFAULT_REFILLS_PER_SECOND} pods a second in the whole cluster. ` +
        `At ${requestsPerSecond} claims a second the pool runs dry, whatever its size.`,
      fix: 'Raise --kube-api-qps on the controller manager and the scheduler, or reuse pods with release().',
    });
  }
  if (replenishSeconds < QUICK_START_SECONDS) {
    warnings.push({
      rule: 'quick-start',
      severity: 'warning',
      path: 'replenishSeconds',
      message: `A worker that is ready in ${replenishSeconds} s leaves a pool almost no wait to save.`,
      fix: 'Start a worker for each request, or check that replenishSeconds runs from the claim until Ready.',
    });
  }
  return warnings;
}

function resourcesOf(pods: number, resources: unknown = {}): Record<string, number> {
  if (!isRecord(resources)) throw invalid('resources', "an object such as { cpu: '500m' }", resources);
  return Object.fromEntries(
    Object.entries(resources).map(([name, amount]) => [
      name,
      withoutDust(pods * parseQuantity(`resources.${name}`, amount)),
    ]),
  );
}

/**
 * Sizes a pool for a target, and says what the nodes must hold and what the idle pods cost.
 *
 * It assumes that requests arrive independently and at a steady rate (Poisson arrivals). Traffic that comes in bursts
 * can need ten times the replicas, and at the planned size most of its callers wait. If you have a log of requests,
 * size the pool with `replicasForArrivals`.
 */
export function planPool(options: PlanOptions): PoolPlan {
  const {
    requestsPerSecond,
    processingSeconds,
    replenishSeconds,
    burstBuffer = 0,
    missProbability: target = 0.01,
    podPricePerHour,
  } = expectOptions('options', options, [
    'requestsPerSecond',
    'processingSeconds',
    'replenishSeconds',
    'burstBuffer',
    'missProbability',
    'whenEmpty',
    'resources',
    'podPricePerHour',
  ]);
  // A target of 1 is met by a pool whose queue grows without end.
  if (!(target > 0 && target < 1)) {
    throw invalid('missProbability', 'a share above 0 and below 1, such as 0.01 for 1%', target);
  }
  const demand = { requestsPerSecond, replenishSeconds, whenEmpty: expectWhenEmpty(options.whenEmpty) };
  const replicas =
    replicasFor({ ...demand, missProbability: target }) + wholePods(expectNumber('burstBuffer', burstBuffer));
  const busyPods = wholePods(requestsPerSecond * expectNumber('processingSeconds', processingSeconds));
  const anyoneWaits = demand.whenEmpty === 'wait' && requestsPerSecond > 0;

  return {
    replicas,
    busyPods,
    totalPods: replicas + busyPods,
    totalResources: resourcesOf(replicas + busyPods, options.resources),
    missProbability: missProbability({ ...demand, replicas }),
    meanWaitSeconds: anyoneWaits ? replenishSeconds / (replicas - requestsPerSecond * replenishSeconds) : 0,
    idleCostPerHour:
      podPricePerHour === undefined
        ? undefined
        : withoutDust(replicas * expectNumber('podPricePerHour', podPricePerHour)),
    warnings: warningsFor(demand),
  };
}
