// A controller that keeps one pod for each Sandbox, and writes the pod's name and address into its status.
//
//   kubectl apply -f examples/sandbox-crd.yaml
//   NAMESPACE=workers SELECTOR=app=worker npx tsx examples/controller.ts
//
// It stores nothing and needs no finalizer: `key` finds a Sandbox's pod again after a restart, and `owner` has
// Kubernetes delete the pod with its Sandbox. Run one replica. Its Role in the pool's namespace:
//
//   rules:
//     - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch, delete] }
//     - { apiGroups: [example.com], resources: [sandboxes], verbs: [list] }
//     - { apiGroups: [example.com], resources: [sandboxes/status], verbs: [patch] }
import { setTimeout as sleep } from 'node:timers/promises';
import { CustomObjectsApi, KubeConfig } from '@kubernetes/client-node';
import { PoolClient, type Lease, type Owner } from 'kube-idle-pool';

interface Sandbox extends Owner {
  status?: { pod?: string; ip?: string };
}

const { NAMESPACE = 'workers', SELECTOR = 'app=worker' } = process.env;
const SANDBOXES = { group: 'example.com', version: 'v1', plural: 'sandboxes', namespace: NAMESPACE };

const kubeConfig = new KubeConfig();
kubeConfig.loadFromDefault();
const api = kubeConfig.makeApiClient(CustomObjectsApi);
const pool = new PoolClient({ namespace: NAMESPACE, selector: SELECTOR });
const warn = (error: Error): void => console.warn(error.message);
pool.on('warning', warn);

/** By the Sandbox's uid, so that a new Sandbox with an old name never gets the old pod. */
const leases = new Map<string, Lease>();
pool.on('lost', (lease) => leases.delete(lease.key));

async function reconcile(sandbox: Sandbox): Promise<void> {
  const { name, uid } = sandbox.metadata;
  // Not `acquire`: a Sandbox that has to wait for a refill should not hold up the others.
  const lease = leases.get(uid) ?? (await pool.tryAcquire({ key: uid, owner: sandbox }));
  if (lease && !leases.has(uid) && !lease.signal.aborted) {
    leases.set(uid, lease);
    console.log(`Sandbox ${name} has pod ${lease.name}.`);
  }
  if (sandbox.status?.pod === lease?.name) return;
  const body = [{ op: 'add', path: '/status', value: { pod: lease?.name, ip: lease?.ip } }];
  await api.patchNamespacedCustomObjectStatus({ ...SANDBOXES, name, body });
}

async function reconcileAll(): Promise<void> {
  const { items }: { items: Sandbox[] } = await api.listNamespacedCustomObject(SANDBOXES);
  await Promise.all(items.map((sandbox) => reconcile(sandbox).catch(warn)));
}

let isStopping = false;
process.once('SIGTERM', () => (isStopping = true));
await pool.ready();
// Polling keeps this short. With many Sandboxes, call `reconcile` from an informer.
while (!isStopping) {
  await reconcileAll().catch(warn);
  await sleep(1000);
}
// Pods that have an owner stay, for the next run to find.
await pool.close();
