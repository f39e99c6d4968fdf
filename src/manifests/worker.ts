import { configError } from '../model/message-parts.js';
import { expectNumber, expectOptions, invalid, MAX_DELAY_MS } from '../model/input/expect.js';
import { poolProbes } from '../probes/builders.js';
import { replicasFor } from '../sizing/erlang.js';
import { expectImage } from './objects.js';
import { WHOLE_POOL_OPTIONS, wholePool, type PoolManifest, type WholePoolOptions } from './whole-pool.js';

/** What {@link workerManifests} takes. */
export interface WorkerOptions extends WholePoolOptions {
  /** The port on which the worker serves HTTP. */
  port: number;
  /** A path that answers a GET with success once the worker is warm, such as `/ready`. */
  readyPath: string;
  /** How long a new pod takes to be warm. One that takes three times as long, and over 30 s, is restarted. */
  bootMs: number;
  /** Claims a second. It sets `replicas` so that 1% of callers wait, so give at most one of the two. Default: none. */
  ratePerSecond?: number;
}

function replicasOf({ replicas, ratePerSecond }: WorkerOptions, bootSeconds: number): number | undefined {
  if (ratePerSecond === undefined) return replicas;
  if (replicas !== undefined) {
    throw configError('Give ', { option: 'replicas' }, ' or ', { option: 'ratePerSecond' }, ', not both.');
  }
  const requestsPerSecond = expectNumber('ratePerSecond', ratePerSecond, { max: 10_000 });
  return Math.max(
    1,
    replicasFor({ requestsPerSecond, replenishSeconds: bootSeconds, missProbability: 0.01 }),
  );
}

function expectPath(value: unknown): string {
  if (typeof value === 'string' && /^\/[!-~]*$/.test(value)) return value;
  throw invalid('readyPath', "a URL's path, such as '/ready'", value);
}

/**
 * Returns a whole pool of your own HTTP server, as `kube-idle-pool init worker` prints it. Its pods pass baseline Pod
 * Security, have no token, and accept connections only from the service. They have no requests or limits, so add those.
 */
export function workerManifests(options: WorkerOptions): PoolManifest[] {
  expectOptions('options', options, [...WHOLE_POOL_OPTIONS, 'port', 'readyPath', 'bootMs', 'ratePerSecond']);
  const port = expectNumber('port', options.port, { integer: true, min: 1, max: 65_535 });
  const bootSeconds = expectNumber('bootMs', options.bootMs, { max: MAX_DELAY_MS }) / 1000;
  const worker = {
    name: 'worker',
    image: expectImage('image', options.image),
    ports: [{ name: 'http', containerPort: port }],
    ...poolProbes({
      httpGet: { path: expectPath(options.readyPath), port: 'http' },
      // A boot takes longer on a crowded node.
      maxStartupSeconds: Math.max(30, 3 * bootSeconds),
    }),
    securityContext: { allowPrivilegeEscalation: false },
  };
  const podSpec = {
    // A used pod has nothing left to finish, and takes up room until it has gone.
    terminationGracePeriodSeconds: 5,
    securityContext: { seccompProfile: { type: 'RuntimeDefault' } },
    containers: [worker],
  };
  return wholePool(
    { ...options, replicas: replicasOf(options, bootSeconds) },
    {
      defaultName: 'worker',
      podSecurity: 'baseline',
      permissions: {},
      policyTypes: ['Ingress'],
      port,
      podSpec,
    },
  );
}
