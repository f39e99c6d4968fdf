import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { api, create, isReady, listPods, until } from './harness/api.js';
import { busyPods, untilGone } from './harness/clients.js';
import { onTestFinished, test, testAlone } from './harness/concurrent.js';
import { isPrivateCluster } from './harness/control-plane.js';
import { importNodeImage, inClusterPodSpec } from './harness/node-image.js';
import { deploymentPath, rollOut, startPool, untilWarm, workerDeployment } from './harness/pools.js';
import { startProgram } from './harness/program.js';
import { documentedRules, kubeconfigWithRules } from './harness/roles.js';
import { scriptedWorker } from './harness/scripted-worker.js';

const EXAMPLE = 'examples/http-service.ts';

/** A job runs until the test lets it finish, so nothing here rests on timing. */
const SCRIPTS = {
  echo: 'hostname; cat',
  job: 'touch /tmp/started; until [ -e /tmp/finished ]; do sleep 0.2; done; hostname',
  finish: 'touch /tmp/finished',
};

async function startService(namespace: string, waitMs: number, otherEnv = {}) {
  const KUBECONFIG = await kubeconfigWithRules(namespace, `service-${waitMs}`, documentedRules(EXAMPLE));
  const env = { KUBECONFIG, NAMESPACE: namespace, HOST: '127.0.0.1', PORT: '0', WAIT_MS: String(waitMs) };
  const service = startProgram(EXAMPLE, { env: { ...env, ...otherEnv } });
  const [, port] = await service.printed(/Listening on port (\d+)/);
  return { ...service, url: `http://127.0.0.1:${port}` };
}

/** Waits until the one busy pod has begun its job. */
async function runningJob(namespace: string) {
  const { metadata, status } = await until('a claim', async () => {
    return (await listPods(namespace, 'status=busy')).find((pod) => !pod.metadata.deletionTimestamp);
  });
  const get = (path: string) => fetch(`http://${status.podIP}:8080${path}`);
  await until('the job to start', async () => (await get('/started')).ok);
  return { namespace, name: metadata.name as string, finish: () => get('/cgi-bin/finish') };
}

test('the service gives each request a pod, stops work that nobody waits for, and drains on SIGTERM', async () => {
  await using workers = await startPool({ replicas: 2, podSpec: scriptedWorker(SCRIPTS) });
  const { namespace } = workers;
  const service = await startService(namespace, 120_000);

  const ask = async (body: string) =>
    (await fetch(`${service.url}/cgi-bin/echo`, { method: 'POST', body })).text();
  const answers = (await Promise.all(['a', 'b', 'c'].map(ask))).map((text) => text.split('\n'));
  expect(answers.map(([, body]) => body)).toEqual(['a', 'b', 'c']);
  expect(new Set(answers.map(([name]) => name)).size).toBe(3);
  for (const [name] of answers) await untilGone({ namespace, name: name! });

  const caller = new AbortController();
  const abandoned = fetch(`${service.url}/cgi-bin/job`, { signal: caller.signal })
    .then((response) => response.text())
    .catch(({ name }) => name);
  const unwanted = await runningJob(namespace);
  caller.abort();
  expect(await abandoned).toBe('AbortError');
  await untilGone(unwanted);

  const pending = fetch(`${service.url}/cgi-bin/job`);
  const job = await runningJob(namespace);
  service.child.kill('SIGTERM');
  await service.printed(/Draining/);
  await expect(fetch(service.url)).rejects.toThrow('fetch failed');
  await job.finish();
  expect(await (await pending).text()).toBe(`${job.name}\n`);
  expect(await service.exited).toMatchObject({ code: 0, stderr: '' });
  expect(await busyPods(namespace)).toEqual([]);
});

test('the service answers 503 with Retry-After while the pool is empty, and serves once it is not', async () => {
  await using workers = await startPool({ replicas: 0 });
  const { namespace } = workers;
  const service = await startService(namespace, 1000);

  const refusal = await fetch(service.url);
  expect([refusal.status, refusal.headers.get('retry-after')]).toEqual([503, '5']);

  await api('PATCH', deploymentPath(namespace), { spec: { replicas: 1 } });
  await untilWarm(namespace, 1);
  const reply = await until('an answer', () =>
    fetch(service.url).then((each) => each.status !== 503 && each),
  );
  expect(await (reply as Response).text()).toMatch(/^worker-/);
});

test('the service serves the requests that are waiting for a pod when SIGTERM comes', async () => {
  await using workers = await startPool({ replicas: 0 });
  const service = await startService(workers.namespace, 120_000);
  // Node answers this header as it takes a request, so both are known to be waiting.
  const queued = [1, 2].map(() => get(service.url, { agent: false, headers: { expect: '100-continue' } }));
  await Promise.all(queued.map((request) => once(request, 'continue')));
  const statuses = Promise.all(
    queued.map((request) => once(request, 'response').then(([each]) => each.resume().statusCode, String)),
  );
  service.child.kill('SIGTERM');
  await service.printed(/Draining/);
  await api('PATCH', deploymentPath(workers.namespace), { spec: { replicas: 2 } });
  expect(await statuses).toEqual([200, 200]);
  expect(await service.exited).toMatchObject({ code: 0, stderr: '' });
});

test('the service drains when SIGTERM comes at the moment that its port opens', async () => {
  await using workers = await startPool({ replicas: 0 });
  const preload = `import { Server } from 'node:http';
    const { listen } = Server.prototype;
    Server.prototype.listen = function (...args) {
      return listen.apply(this.once('listening', () => process.kill(process.pid, 'SIGTERM')), args);
    };`;
  const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(preload)}`;
  const service = await startService(workers.namespace, 1000, { NODE_OPTIONS });
  expect(await service.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('Draining') });
});

testAlone.runIf(isPrivateCluster)('a rolling deploy of the service under load fails no request', async () => {
  await using workers = await startPool({
    replicas: 3,
    podSpec: scriptedWorker({ work: 'sleep 0.5; hostname' }),
  });
  const { namespace } = workers;
  await kubeconfigWithRules(namespace, 'gateway', documentedRules(EXAMPLE));
  const env = Object.entries({ NAMESPACE: namespace, WAIT_MS: '60000' }).map(([name, value]) => ({
    name,
    value,
  }));
  const container = {
    image: await importNodeImage(EXAMPLE),
    env,
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
  };
  const podSpec = { ...inClusterPodSpec('gateway', container), terminationGracePeriodSeconds: 30 };
  await create(workerDeployment(namespace, { replicas: 2, app: 'gateway', podSpec }));
  await untilWarm(namespace, 2, 'gateway');

  // The private cluster has no kube-proxy. This plays a Service whose endpoints are up to a second out of date, and
  // whose callers keep their connections.
  const gateways = () => listPods(namespace, 'app=gateway');
  const old = await gateways();
  let [endpoints, isRolling] = [old, true];
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const replies: string[] = [];
  const asked = new Set<string>();
  async function caller(first: number) {
    for (let turn = first; turn < 500 && isRolling; turn++) {
      const host = endpoints[turn % endpoints.length].status.podIP;
      asked.add(host);
      const reply = new Promise<string>((resolve, reject) => {
        get({ host, port: 8080, path: '/cgi-bin/work', agent }, (response) => resolve(text(response))).on(
          'error',
          reject,
        );
      });
      replies.push(await reply.catch(String));
    }
  }
  const load = Promise.all([0, 1, 2, 3, 4, 5].map(caller));
  await rollOut(namespace, 'gateway');
  await until('the old replicas to go', async () => {
    const pods = await sleep(1000, await gateways());
    endpoints = pods.filter((pod) => isReady(pod) && !pod.metadata.deletionTimestamp);
    return pods.every((pod) => old.every(({ metadata }) => metadata.name !== pod.metadata.name));
  });
  isRolling = false;
  await load;

  console.log(`The deploy saw ${replies.length} requests.`);
  expect([replies.filter((reply) => !/^worker-\S+\n$/.test(reply)), asked.size]).toEqual([[], 4]);
  expect(new Set(replies).size).toBe(replies.length);
  await until('the claimed pods to go', async () => (await busyPods(namespace)).length === 0, 20_000);
});
