import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { startProcess, stopProcess, waitForPort } from '../../src/exec/index.js';
import { PoolClient } from '../../src/index.js';
import { proxyFetch } from '../../src/proxy/index.js';
import { InMemoryPodOps } from '../../src/testing/index.js';

test("on the fake, a port that a process listens on leads to its own pod's server", async () => {
  const fake = new InMemoryPodOps();
  fake.addPool({
    namespace: 'workers',
    labels: { app: 'worker' },
    replicas: 2,
    async spawn({ listen, signal }) {
      listen(5173);
      await once(signal, 'abort');
    },
    serve: (_request, response, pod) => response.end(pod.metadata.name),
  });
  const pool = new PoolClient({ namespace: 'workers', selector: { app: 'worker' }, podOps: fake });
  onTestFinished(() => pool.close({ timeoutMs: 0 }).finally(() => fake.close()));

  for (const lease of [await pool.acquire(), await pool.acquire()]) {
    await startProcess(lease, 'dev', ['vite']);
    await waitForPort(lease, 5173);
    // This comes first, so that no request can go to a real server on that port.
    expect(lease.url('/', { port: 5173 })).toBe(lease.url());
    for (const tunnel of [false, true]) {
      const response = await proxyFetch(lease, new Request('http://gateway.test/'), { port: 5173, tunnel });
      expect(await response.text()).toBe(lease.name);
    }
    await stopProcess(lease, 'dev');
    expect(lease.url('/', { port: 5173 })).toBe('http://127.0.0.1:5173/');
  }
});
