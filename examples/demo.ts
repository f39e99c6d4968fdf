// A pool of three slow-starting pods meets a trickle of requests, then a burst.
//
//   npm run demo                                                   in memory, with no cluster
//   npm run demo -- --cluster --kubeconfig FILE --namespace NAME   on that cluster, and then cleans up
//
// With --cluster it also takes --context, and --image for another busybox. It needs the rights of the `edit` role in
// the namespace, which has to exist.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { KubePodOps, PoolClient, type Lease, type PodOps, type PoolSnapshot } from 'kube-idle-pool';
import { poolDeployment } from 'kube-idle-pool/manifests';
import { InMemoryPodOps } from 'kube-idle-pool/testing';

const REPLICAS = 3;
const BOOT_SECONDS = 2;

/** Where the pods run. Nothing else differs between the two modes. */
interface Stage {
  namespace: string;
  selector: { app: string };
  podOps: PodOps;
  urlOf(lease: Lease): Promise<string>;
  cleanUp(): Promise<void>;
}

function inMemory(): Stage {
  const podOps = new InMemoryPodOps({ latencyMs: 5 });
  const [namespace, selector] = ['demo', { app: 'demo' }];
  const startupMs = BOOT_SECONDS * 1000;
  podOps.addPool({ namespace, labels: selector, replicas: REPLICAS, startupMs, serve: true });
  return {
    namespace,
    selector,
    podOps,
    urlOf: async (lease) => lease.url(),
    cleanUp: async () => podOps.close(),
  };
}

async function onCluster(file: string, namespace: string, image: string, context?: string): Promise<Stage> {
  const { AppsV1Api, CoreV1Api, KubeConfig } = await import('@kubernetes/client-node');
  const kubeConfig = new KubeConfig();
  kubeConfig.loadFromFile(file);
  if (context) kubeConfig.setCurrentContext(context);
  const apps = kubeConfig.makeApiClient(AppsV1Api);

  // A name of its own, so that the clean-up can touch nothing else in the namespace.
  const name = `demo-${randomBytes(3).toString('hex')}`;
  const serve = `sleep ${BOOT_SECONDS}; hostname >/tmp/index.html; httpd -f -p 8080 -h /tmp`;
  const worker = {
    name: 'worker',
    image,
    command: ['sh', '-c', `trap exit TERM; (${serve}) & wait`],
    ports: [{ containerPort: 8080 }],
    readinessProbe: { httpGet: { path: '/', port: 8080 }, periodSeconds: 1 },
  };
  const podSpec = { containers: [worker], terminationGracePeriodSeconds: 2 };
  const body = poolDeployment({ name, namespace, replicas: REPLICAS, podSpec });
  await apps.createNamespacedDeployment({ namespace, body });
  console.log(`Created Deployment ${namespace}/${name} on ${kubeConfig.getCurrentCluster()?.server}.`);

  const podOps = new KubePodOps({ kubeConfig });
  return {
    namespace,
    selector: { app: name },
    podOps,
    // Pod addresses can seldom be reached from outside a cluster.
    urlOf: async (lease) => (await podOps.portForward(lease)).url(),
    async cleanUp() {
      podOps.close();
      await apps.deleteNamespacedDeployment({ namespace, name });
      const core = kubeConfig.makeApiClient(CoreV1Api);
      await core.deleteCollectionNamespacedPod({ namespace, labelSelector: `app=${name}` });
      console.log(`Deleted Deployment ${namespace}/${name} and its pods.`);
    },
  };
}

async function play(stage: Stage, pool: PoolClient, signal: AbortSignal): Promise<void> {
  const startedAt = performance.now();

  function say(text: string): void {
    const { ready, starting, busy, waiting } = pool.stats();
    const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
    console.log(
      `${[seconds, ready, starting, busy, waiting].map((n) => `${n}`.padStart(8)).join(' ')}   ${text}`,
    );
  }

  const known = new Set<string>();
  const holdups = new Set<string | undefined>();

  function sayRefills({ pods }: PoolSnapshot): void {
    for (const { metadata, status } of pods) {
      const isReady = status?.conditions?.some((each) => each.type === 'Ready' && each.status === 'True');
      if (!isReady || known.has(metadata.uid)) continue;
      say(`${metadata.name} is warm${known.size < REPLICAS ? '' : ' (a refill)'}`);
      known.add(metadata.uid);
    }
  }

  /** On a real cluster a pod may never start. A reader should see why, and can then press Ctrl-C. */
  function sayHoldups({ pods }: PoolSnapshot): void {
    for (const { status } of pods) {
      const unscheduled = status?.conditions?.find(({ reason }) => reason === 'Unschedulable');
      const holdup = (unscheduled ?? status?.containerStatuses?.[0]?.state?.waiting)?.message;
      if (holdup && !holdups.has(holdup)) say(holdup);
      holdups.add(holdup);
    }
  }

  /** Reports each pod that becomes warm, until the work is done and the pool is full again. */
  async function scene(title: string, work: () => Promise<unknown>): Promise<void> {
    console.log(`\n${title}\n seconds    ready starting     busy  waiting`);
    const done = new AbortController();
    const narration = (async () => {
      for await (const snapshot of pool.watchPool({ signal: done.signal })) sayRefills(snapshot);
    })().catch(() => {});
    await work().finally(() => done.abort());
    await narration;
    for await (const snapshot of pool.watchPool({ signal })) {
      sayRefills(snapshot);
      sayHoldups(snapshot);
      if (snapshot.ready === REPLICAS && snapshot.busy === 0) break;
    }
  }

  async function request(id: number): Promise<void> {
    const { ready, waiting } = pool.stats();
    const answered = pool.use(
      async (lease) => {
        say(`request ${id} claimed ${lease.name} after ${Math.round(lease.waitedMs)} ms`);
        const reply = await fetch(await stage.urlOf(lease), { signal: lease.signal });
        await sleep(300, undefined, { signal: lease.signal }); // As if the work took this long.
        return (await reply.text()).trim();
      },
      { signal },
    );
    if (waiting >= ready) say(`request ${id} waits for a refill`);
    const answer = await answered;
    say(`request ${id} was answered by ${answer}, which is discarded`);
  }

  await scene(`A pool of ${REPLICAS} pods, each of which takes ${BOOT_SECONDS} s to start.`, async () => {});
  await scene('One request at a time: each finds a warm pod.', async () => {
    for (const id of [1, 2, 3]) await request(id).then(() => sleep(500, undefined, { signal }));
  });
  await scene('Seven at once: those that find the pool empty wait their turn.', () =>
    Promise.all([4, 5, 6, 7, 8, 9, 10].map(request)),
  );
  const { acquired, misses } = pool.stats();
  console.log(`\n${acquired} requests had a pod each, and ${misses} of them waited for a refill.`);
}

function chooseStage(): Stage | Promise<Stage> {
  const { values } = parseArgs({
    options: {
      cluster: { type: 'boolean' },
      kubeconfig: { type: 'string' },
      namespace: { type: 'string' },
      context: { type: 'string' },
      image: { type: 'string' },
    },
  });
  if (Object.keys(values).length === 0) return inMemory();
  const { cluster, kubeconfig, namespace, image = 'busybox:1.37', context } = values;
  if (cluster && kubeconfig && namespace) return onCluster(kubeconfig, namespace, image, context);
  throw new Error('To run on a real cluster, give all of --cluster, --kubeconfig FILE and --namespace NAME.');
}

async function main(): Promise<void> {
  const interrupted = new AbortController();
  // Not `once`: npm and tsx each pass a Ctrl-C on, and the second must not cut the clean-up short.
  for (const name of ['SIGINT', 'SIGTERM'])
    process.on(name, () => interrupted.abort(new Error('Interrupted.')));

  const stage = await chooseStage();
  const { namespace, selector, podOps } = stage;
  const pool = new PoolClient({ namespace, selector, podOps, acquireTimeoutMs: 180_000 });
  try {
    await play(stage, pool, interrupted.signal);
  } finally {
    await pool.close();
    await stage.cleanUp();
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
