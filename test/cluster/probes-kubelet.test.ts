import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest';
import { poolProbes, startupProbe } from '../../src/probes/index.js';
import { api, create, isReady, listPods, podsPath, until, watchPods } from './harness/api.js';
import { createNamespace, deleteNamespace, image, workerContainer } from './harness/pools.js';

const httpGet = { path: '/', port: 'http' };
let namespace: string;

beforeEach(async () => {
  namespace = await createNamespace();
});
afterEach(() => deleteNamespace(namespace));

function startWorker(name: string, bootSeconds: number, probes: object, spec: object = {}) {
  const { readinessProbe, ...worker } = workerContainer(bootSeconds);
  // The log line's time says when the container started, which the pod's status gives only to the second.
  const command = ['sh', '-c', `echo started; ${worker.command[2]}`];
  return create({
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name, namespace },
    spec: { containers: [{ ...worker, command, ...probes }], terminationGracePeriodSeconds: 1, ...spec },
  });
}

const restartsOf = (pod: any): number => pod.status.containerStatuses?.[0].restartCount ?? 0;

test('a worker that needs just under maxStartupSeconds is never killed, and one that needs far more is', async () => {
  const maxStartupSeconds = 13;
  const variants = [
    poolProbes({ httpGet, maxStartupSeconds }),
    { startupProbe: startupProbe({ httpGet, maxStartupSeconds, periodSeconds: 5 }) },
  ];
  // An init container shifts the container's start against the kubelet's ticks.
  for (const [variant, probes] of variants.entries()) {
    for (const shift of [0, 1, 2, 3, 4]) {
      const initContainers = [{ name: 'shift', image, command: ['sleep', String(shift * 1.1)] }];
      await startWorker(`punctual-${variant}-${shift}`, maxStartupSeconds - 0.2, probes, { initContainers });
    }
  }
  await startWorker('tardy', 600, variants[0]!);

  const pods = await until('each worker to be Ready or restarted', async () => {
    const pods = await listPods(namespace);
    return pods.every((pod) => isReady(pod) || restartsOf(pod) > 0) ? pods : undefined;
  });
  expect(pods).toHaveLength(11);
  expect(pods!.filter(restartsOf).map(({ metadata }) => metadata.name)).toEqual(['tardy']);
});

test('a 7.3 s worker is Ready at least 2 s sooner with poolProbes than with delay 5 and period 5', async () => {
  const readyAt = new Map<string, number>();
  const watch = watchPods(namespace, (_, pod) => {
    if (isReady(pod) && !readyAt.has(pod.metadata.name)) readyAt.set(pod.metadata.name, Date.now());
  });
  onTestFinished(watch.stop);

  const copies = [0, 1, 2, 3, 4];
  for (const copy of copies) {
    await startWorker(`quick-${copy}`, 7.3, poolProbes({ httpGet, maxStartupSeconds: 60 }));
    await startWorker(`plain-${copy}`, 7.3, {
      readinessProbe: { httpGet, initialDelaySeconds: 5, periodSeconds: 5 },
    });
  }
  await until('all workers to be Ready', () => readyAt.size === 2 * copies.length);

  const secondsToReady = async (name: string) => {
    const log: string = await api('GET', `${podsPath(namespace)}/${name}/log?timestamps=true`);
    return (readyAt.get(name)! - Date.parse(log.split(' ')[0]!)) / 1000;
  };
  const sorted = async (prefix: string) =>
    (await Promise.all(copies.map((copy) => secondsToReady(`${prefix}-${copy}`)))).sort((a, b) => a - b);
  const [quick, plain] = [await sorted('quick'), await sorted('plain')];
  console.log('Seconds from start to Ready:', { quick, plain });
  expect(plain[2]! - quick[2]!).toBeGreaterThanOrEqual(2);
});
