import { expect, it } from 'vitest';
import { connected, pod, query, ref, reply, until } from '../loopback-api.js';

const spec = { containers: [{ name: 'worker' }] };
const workload = (app: string, status: string) => ({
  spec: { template: { metadata: { labels: { app } }, spec } },
  status: { conditions: [{ type: 'ReplicaFailure', status, message: `${app} ${status}` }] },
});
const list = (...items: object[]) => ({ metadata: { resourceVersion: '9' }, items });

it('posts a new pod to its namespace, and refuses one with no name', async () => {
  const { api, ops } = await connected();
  expect(await ops.create({ metadata: ref, spec })).toEqual(pod());
  await expect(ops.create({ metadata: { ...ref, name: '' }, spec })).rejects.toThrow('`pod.metadata.name`');
  expect(api.seen).toMatchObject([
    { method: 'POST', path: '/api/v1/namespaces/workers/pods', body: { kind: 'Pod', metadata: ref, spec } },
  ]);
});

it('sends a grace period only if it is given one, zero included', async () => {
  const { api, ops } = await connected();
  const preconditions = { uid: 'u', resourceVersion: '7' };
  await ops.delete(ref, preconditions);
  await ops.delete(ref, { ...preconditions, gracePeriodSeconds: 0 });
  await expect(ops.delete(ref, { ...preconditions, gracePeriodSeconds: -1 })).rejects.toThrow(
    'gracePeriodSeconds',
  );
  expect(api.seen.map(({ body }) => body)).toEqual([
    { preconditions },
    { preconditions, gracePeriodSeconds: 0 },
  ]);
});

it('does not take a reply with no template for a Deployment', async () => {
  const { ops } = await connected();
  await expect(ops.getPodTemplate(ref)).rejects.toThrow('the reply is not a Deployment');
});

const settled = { observedGeneration: 4, replicas: 2, updatedReplicas: 2 };

async function readTemplate(paused: boolean | undefined, status: object | undefined) {
  const deployment = { metadata: { generation: 4 }, spec: { paused, template: { spec } }, status };
  const { ops } = await connected((_, response) => reply(response, 200, deployment));
  return ops.getPodTemplate({ namespace: 'workers', name: 'ocr' });
}

it.each([
  ['no pod is from its template', { observedGeneration: 4, replicas: 2 }],
  ['only some pods are from its template', { ...settled, updatedReplicas: 1 }],
  ['its status describes an earlier generation', { ...settled, observedGeneration: 3 }],
  ['it has no pods', { observedGeneration: 4 }],
  ['it has no status', undefined],
])("withholds a Deployment's template, only during a pause, if %s", async (_, status) => {
  await expect(readTemplate(true, status)).rejects.toMatchObject({
    name: 'PodOpsError',
    status: 409,
    message: expect.stringMatching(
      /is paused .* not rolled out.*`kubectl rollout resume deployment\/ocr -n workers`/,
    ),
  });
  expect(await readTemplate(undefined, status)).toEqual({ spec });
});

it('gives the template of a paused Deployment whose pods are all from it', async () => {
  expect(await readTemplate(true, settled)).toEqual({ spec });
});

it('reports only a failure that holds, of a workload whose pods match', async () => {
  const items = [workload('other', 'True'), workload('worker', 'False'), workload('worker', 'True')];
  const { ops } = await connected((_, response) => reply(response, 200, list(...items)));
  expect(await ops.getReplicaFailure(query)).toBe('worker True');
  items.pop();
  expect(await ops.getReplicaFailure(query)).toBeUndefined();
});

it.each([
  [403, 'worker True'],
  [500, 500],
])('turns to the Deployments only if the ReplicaSets are forbidden (%d)', async (status, expected) => {
  const { ops } = await connected(({ path }, response) =>
    path.endsWith('/replicasets')
      ? reply(response, status, {})
      : reply(response, 200, list(workload('worker', 'True'))),
  );
  expect(await ops.getReplicaFailure(query).catch((error) => error.status)).toBe(expected);
});

it.each([false, true])('keeps the process alive during a watch unless unref is set (%s)', async (unref) => {
  const { ops } = await connected((_, response) => response.flushHeaders());
  const sockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;
  await until(() => sockets() === 0);
  const events = ops.watch(query, '7', new AbortController().signal, { unref })[Symbol.asyncIterator]();
  await events.next();
  // One of the sockets is the server's.
  expect(sockets()).toBe(unref ? 1 : 2);
  await events.return?.();
});
