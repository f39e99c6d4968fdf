// The ways to claim a pod on the cluster that the benchmarks compare.
import { CoreV1Api, PatchStrategy, setHeaderOptions } from '@kubernetes/client-node';
import * as today from 'kube-idle-pool';
import type { Pod, PoolClient, PoolOptions } from 'kube-idle-pool';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { kubeConfig, podsPath } from '../test/cluster/harness/api.js';

type Place = Pick<PoolOptions, 'namespace' | 'selector'>;

const relabel = (resourceVersion?: string) => ({ metadata: { resourceVersion, labels: { status: 'busy' } } });

/** The floor: one guarded PATCH on an open connection, of a pod that the caller knows already. */
export async function barePatcher(type: 'merge' | 'strategic-merge' = 'merge') {
  const credentials: https.RequestOptions = {};
  await kubeConfig.applyToHTTPSOptions(credentials);
  const { server } = kubeConfig.getCurrentCluster()!;
  const agent = new https.Agent({ keepAlive: true, maxSockets: 16 });
  const headers = { ...credentials.headers, 'content-type': `application/${type}-patch+json` };

  return async ({ metadata: { namespace, name, resourceVersion } }: Pod): Promise<string> => {
    const options = { ...credentials, agent, headers, method: 'PATCH' };
    const reply = await new Promise<import('node:http').IncomingMessage>((resolve, reject) => {
      https
        .request(`${server}${podsPath(namespace)}/${name}`, options, resolve)
        .on('error', reject)
        .end(JSON.stringify(relabel(resourceVersion)));
    });
    await json(reply);
    if (reply.statusCode !== 200) throw new Error(`The bare PATCH of ${name} got ${reply.statusCode}.`);
    return name;
  };
}

/** List, shuffle, patch on stock client-node. */
export function stockClaimer(namespace: string) {
  const api = kubeConfig.makeApiClient(CoreV1Api);
  const asMergePatch = setHeaderOptions('Content-Type', PatchStrategy.MergePatch);
  return async (): Promise<string> => {
    const { items } = await api.listNamespacedPod({ namespace, labelSelector: 'app=worker,status=ready' });
    const { name, resourceVersion } = items[Math.floor(Math.random() * items.length)]!.metadata!;
    await api.patchNamespacedPod({ namespace, name: name!, body: relabel(resourceVersion) }, asMergePatch);
    return name!;
  };
}

/** A client with a connection of its own, which counts its patches. */
export async function connect(
  { namespace, selector }: Place,
  options: Partial<PoolOptions> = {},
  library: Pick<typeof today, 'KubePodOps' | 'PoolClient'> = today,
) {
  const counts = { patches: 0 };
  const podOps = new (class extends library.KubePodOps {
    override patch(...args: Parameters<today.KubePodOps['patch']>) {
      counts.patches++;
      return super.patch(...args);
    }
  })({ kubeConfig });
  // Long enough that no renewal is counted as a claim's patch.
  const pool = new library.PoolClient({ namespace, selector, podOps, leaseTtlMs: 3_600_000, ...options });
  await pool.ready();
  const close = () => pool.close({ timeoutMs: 0 }).then(() => podOps.close());
  return { pool, counts, [Symbol.asyncDispose]: close };
}

/** The pool's pods, once `ready` of them can be claimed and none is on its way in or out. */
export async function settled(pool: PoolClient, ready: number): Promise<readonly Pod[]> {
  for await (const now of pool.watchPool({ signal: AbortSignal.timeout(120_000) })) {
    if (now.ready === ready && now.starting + now.terminating === 0) return now.pods;
  }
  throw new Error('The client closed.');
}
