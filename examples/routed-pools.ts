// Small jobs go to small pods, and to large ones when those run out. Each pool follows its load and exports metrics.
import type { MeterProvider } from '@opentelemetry/api';
import { PoolAutoscaler, PoolClient, PoolRouter, type PodOps } from 'kube-idle-pool';
import { instrumentPool } from 'kube-idle-pool/otel';

const LARGE_JOB_BYTES = 1_000_000;

/** By default it uses your kubeconfig and the global MeterProvider. */
export function startRenderer({
  podOps,
  meterProvider,
}: { podOps?: PodOps; meterProvider?: MeterProvider } = {}) {
  function startPool(deployment: string, minReplicas: number, maxReplicas: number): PoolClient {
    const pool = new PoolClient({ namespace: 'workers', selector: { app: deployment }, podOps });
    pool.on('warning', (error) => console.warn(`${deployment}: ${error.message}`));
    instrumentPool(pool, { name: deployment, meterProvider });
    // It stops when the pool closes.
    new PoolAutoscaler(pool, { deployment, minReplicas, maxReplicas }).start();
    return pool;
  }

  const router = new PoolRouter({
    pools: { small: startPool('render-small', 2, 50), large: startPool('render-large', 1, 10) },
    fallback: { small: ['large'] },
  });

  return {
    render(job: string): Promise<string> {
      return router.use(Buffer.byteLength(job) < LARGE_JOB_BYTES ? 'small' : 'large', async (lease) => {
        const reply = await fetch(lease.url('/render'), { method: 'POST', body: job, signal: lease.signal });
        if (!reply.ok) throw new Error(`The worker answered ${reply.status}.`);
        return reply.text();
      });
    },
    close: (): Promise<void> => router.close(),
  };
}
