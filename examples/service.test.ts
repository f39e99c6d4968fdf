// A unit test of a service, on the in-memory cluster. Run it with: npx vitest run examples/service.test.ts
import { text } from 'node:stream/consumers';
import { PoolClient } from 'kube-idle-pool';
import { InMemoryPodOps, type PodHandler } from 'kube-idle-pool/testing';
import { expect, onTestFinished, test } from 'vitest';
import { transcribe } from './service.js';

const shout: PodHandler = async (request, response) => response.end((await text(request)).toUpperCase());

function start({ serve = shout, replicas = 2, acquireTimeoutMs = 30_000 } = {}) {
  const fake = new InMemoryPodOps();
  const labels = { app: 'transcriber' };
  fake.addPool({ namespace: 'workers', labels, replicas, serve });
  const pool = new PoolClient({ namespace: 'workers', selector: labels, podOps: fake, acquireTimeoutMs });
  onTestFinished(async () => {
    await pool.close();
    fake.close();
  });
  return { fake, pool };
}

test('a transcription runs on a pod, which is then deleted', async () => {
  const { fake, pool } = start();
  expect(await transcribe(pool, 'hello')).toEqual({ status: 'done', text: 'HELLO' });
  await pool.close();
  expect(fake.calls.filter(({ method }) => method === 'delete')).toHaveLength(1);
  expect(fake.pods('status=busy')).toEqual([]);
});

test('a transcription whose pod is evicted runs again on another', async () => {
  const served: string[] = [];
  const { fake, pool } = start({
    serve(request, response, pod) {
      served.push(pod.metadata.name);
      return served.length === 1 ? fake.evict(pod.metadata.name) : shout(request, response, pod);
    },
  });
  expect(await transcribe(pool, 'hello')).toEqual({ status: 'done', text: 'HELLO' });
  expect(new Set(served).size).toBe(2);
});

test('the service says that it is busy while Kubernetes is down', async () => {
  const { fake, pool } = start({ acquireTimeoutMs: 50 });
  fake.failCalls({ status: 503 });
  expect(await transcribe(pool, 'hello')).toEqual({ status: 'busy' });
});
