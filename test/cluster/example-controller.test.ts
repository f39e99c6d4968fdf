import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { api, collectionPath, create, request, until } from './harness/api.js';
import { busyPods, livePod, podPath, untilGone } from './harness/clients.js';
import { startPool } from './harness/pools.js';
import { startProgram } from './harness/program.js';
import { documentedRules, kubeconfigWithRules } from './harness/roles.js';

const EXAMPLE = 'examples/controller.ts';

test('the controller keeps one pod for each Sandbox, through a crash, a lost pod and a clean stop', async () => {
  await using workers = await startPool({ replicas: 3, standIn: true });
  const { namespace } = workers;
  const definition = await create(parse(readFileSync('examples/sandbox-crd.yaml', 'utf8')));
  onTestFinished(() => api('DELETE', `${collectionPath(definition)}/${definition.metadata.name}`));
  const sandboxes = `/apis/example.com/v1/namespaces/${namespace}/sandboxes`;
  await until('the resource to be served', async () => (await request('GET', sandboxes)).status === 200);

  const add = (name: string) =>
    api('POST', sandboxes, { apiVersion: 'example.com/v1', kind: 'Sandbox', metadata: { name } });
  async function podOf(sandbox: string, formerPod?: string) {
    const name: string = await until(`a pod for ${sandbox}`, async () => {
      const pod = (await api('GET', `${sandboxes}/${sandbox}`)).status?.pod;
      return pod !== formerPod && pod;
    });
    return { namespace, name };
  }
  const KUBECONFIG = await kubeconfigWithRules(namespace, 'controller', documentedRules(EXAMPLE));
  const start = () => startProgram(EXAMPLE, { env: { KUBECONFIG, NAMESPACE: namespace } });

  const { metadata: alphaMetadata } = await add('alpha');
  await add('beta');
  const first = start();
  const [alpha, beta] = [await podOf('alpha'), await podOf('beta')];
  expect(await busyPods(namespace)).toEqual([alpha.name, beta.name].sort());
  expect((await livePod(alpha)).metadata.ownerReferences).toMatchObject([{ uid: alphaMetadata.uid }]);

  first.child.kill('SIGKILL');
  await first.exited;
  await add('gamma');
  const second = start();
  expect((await second.printed(/Sandbox alpha has pod (\S+)\./))[1]).toBe(alpha.name);
  expect((await second.printed(/Sandbox beta has pod (\S+)\./))[1]).toBe(beta.name);
  const gamma = await podOf('gamma');

  await api('DELETE', podPath(beta));
  const replacement = await podOf('beta', beta.name);
  second.child.kill('SIGTERM');
  expect(await second.exited).toMatchObject({ code: 0, stderr: '' });
  expect(await busyPods(namespace)).toEqual([alpha.name, replacement.name, gamma.name].sort());

  // No controller is running. The garbage collector can take 30 s to learn of a new kind.
  await api('DELETE', `${sandboxes}/alpha`);
  await untilGone(alpha);
  expect(await busyPods(namespace)).toEqual([replacement.name, gamma.name].sort());
});
