// Leases on real containers, held by an account that has only the Role from `poolRbac({ exec: true })`.
import { execFileSync } from 'node:child_process';
import { createReadStream, existsSync } from 'node:fs';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { exec, writeFile, type HeldPod } from '../../src/exec/index.js';
import { KubePodOps, PoolClient, type Lease } from '../../src/index.js';
import { poolRbac } from '../../src/manifests/index.js';
import { clientOptions } from '../exec/fixture.js';
import { serviceAccountKubeconfig } from './harness/accounts.js';
import { create, loadKubeConfig, until } from './harness/api.js';
import { image, startPool } from './harness/pools.js';

/** The first process reaps orphans, so that a killed process leaves no zombie. */
export const sandbox = {
  name: 'sandbox',
  image,
  imagePullPolicy: 'IfNotPresent',
  command: ['sh', '-c', 'trap exit TERM; sleep 365d & wait'],
};

/** Starts a pool for the test file. What the result makes is closed when the test ends. */
export function useSandboxes(podSpec: object | (() => Promise<object>)) {
  let workers: Awaited<ReturnType<typeof startPool>>;
  beforeAll(async () => {
    workers = await startPool({
      replicas: 2,
      podSpec: typeof podSpec === 'function' ? await podSpec() : podSpec,
    });
    const { namespace } = workers;
    const manifests = [
      poolRbac({ name: 'runner', namespace, exec: true }),
      poolRbac({ name: 'plain', namespace }),
    ];
    for (const manifest of manifests.flat()) await create(manifest);
  });
  afterAll(() => workers[Symbol.asyncDispose]());

  return async function hold({ account = 'runner', server = '' } = {}) {
    const { namespace, selector } = workers;
    const kubeconfig = await serviceAccountKubeconfig(namespace, account);
    const kubeConfig = loadKubeConfig(kubeconfig);
    if (server) Object.assign(kubeConfig.getCurrentCluster()!, { server });
    const podOps = new KubePodOps({ kubeConfig });
    await until('the Role', () => podOps.list({ namespace, labelSelector: '' }).catch(() => false));
    const pool = new PoolClient({ namespace, selector, podOps, acquireTimeoutMs: 120_000, ...clientOptions });
    onTestFinished(() => pool.close({ timeoutMs: 0 }).finally(() => podOps.close()));
    return { lease: await pool.acquire(), kubeconfig };
  };
}

/** The image's own shell, and those of this machine that can be copied into a pod. */
export const shells = [
  'busybox',
  ...['dash', 'bash'].filter((name) => process.platform === 'linux' && existsSync(`/bin/${name}`)),
];

/** Copies one of this machine's programs, with its libraries, to `path` in the pod. */
export async function installProgram(lease: Lease, program: string, path = program) {
  const libraries = execFileSync('ldd', [program], { encoding: 'utf8' }).match(/\/\S+/g) ?? [];
  for (const file of libraries) await writeFile(lease, file, createReadStream(file), { mode: 0o755 });
  await writeFile(lease, path, createReadStream(program), { mode: 0o755 });
}

/** Makes one of `shells` the pod's /bin/sh. */
export async function installShell(lease: Lease, shell: string) {
  if (shell === 'busybox') return;
  await installProgram(lease, `/bin/${shell}`);
  await exec(lease, ['ln', '-sf', shell, '/bin/sh']);
}

/** The command lines of the container's live processes that contain `text`. */
export async function processes(pod: HeldPod, text: string) {
  const { stdout } = await exec(pod, ['ps', '-o', 'args']);
  return stdout.split('\n').filter((line) => line.includes(text));
}
