import type { ServerResponse } from 'node:http';
import { describe, expect, it, vi } from 'vitest';
import { PodOpsError, PoolClosedError, PoolConfigError } from '../../../src/model/errors.js';
import { KubePodOps } from '../../../src/kube/api/kube-pod-ops.js';
import { change, connected, failureOf, fakeClock, pod, query, ref, reply, until } from '../loopback-api.js';

const guard = { uid: 'u', resourceVersion: '7' };

describe('what is sent', () => {
  it('sends a patch as one guarded strategic merge patch, with its nulls', async () => {
    const { api, ops } = await connected();
    const metadata = { ...change, annotations: { note: 'naïve 🙂', old: null }, ownerReferences: null };
    expect(await ops.patch(ref, metadata)).toEqual(pod());
    expect(api.seen).toMatchObject([
      {
        method: 'PATCH',
        path: '/api/v1/namespaces/workers/pods/worker-1',
        headers: { 'content-type': 'application/strategic-merge-patch+json', 'user-agent': 'kube-idle-pool' },
        body: { metadata },
      },
    ]);
  });

  it.each([{ ownerReferences: [] }, { labels: { $patch: 'delete' } }, { annotations: { $retainKeys: 'a' } }])(
    'sends %j as a plain merge patch, since a strategic one would mean something else',
    async (more) => {
      const { api, ops } = await connected();
      await ops.patch(ref, { ...change, ...more });
      expect(api.seen).toMatchObject([{ headers: { 'content-type': 'application/merge-patch+json' } }]);
    },
  );

  it('guards a delete by uid and version', async () => {
    const { api, ops } = await connected();
    await ops.delete(ref, guard);
    expect(api.seen).toMatchObject([{ method: 'DELETE', body: { preconditions: guard } }]);
  });

  it.each(['', '0', undefined, 7])('refuses the version %j as a guard', async (resourceVersion: any) => {
    const { api, ops } = await connected();
    await expect(ops.patch(ref, { resourceVersion })).rejects.toThrow(PoolConfigError);
    await expect(ops.delete(ref, { uid: 'u', resourceVersion })).rejects.toThrow(PoolConfigError);
    expect(api.seen).toEqual([]);
  });

  it.each(['', '..', 'a/exec', 'a?force=1', 'a#b', undefined])('refuses %j as a name', async (name: any) => {
    const { api, ops } = await connected();
    await expect(ops.delete({ ...ref, name }, guard)).rejects.toThrow(/`name`/);
    await expect(ops.list({ ...query, namespace: name })).rejects.toThrow(/`namespace`/);
    expect(api.seen).toEqual([]);
  });

  it.each([
    [{ timeout: 5 }, /Unknown option `timeout`/],
    [{ requestTimeoutMs: NaN }, /`requestTimeoutMs`.*NaN/],
    [{ requestTimeoutMs: 0 }, /`requestTimeoutMs`.*above 0/],
    [{ context: '' }, /`context`/],
    [{ kubeConfig: null }, /`kubeConfig`.*null/],
    [{ kubeConfig: 'token: secret' }, /`kubeConfig`.*KUBECONFIG(?!.*secret)/],
  ])('refuses the options %j', (options: any, message) => {
    expect(() => new KubePodOps(options)).toThrow(message);
  });
});

describe('lists', () => {
  const page = (names: string[], resourceVersion: string, next?: string) => ({
    items: names.map((name) => pod(name)),
    metadata: { resourceVersion, continue: next },
  });

  it("joins the pages of a consistent read, and gives the first page's time", async () => {
    const date = 'Tue, 01 Jan 2030 00:00:00 GMT';
    const labelSelector = 'a in (b,c),d!=e&limit=1#+%';
    const { api, ops } = await connected(({ params }, response) =>
      params.continue
        ? reply(response, 200, page(['b'], '9'))
        : reply(response, 200, page(['a'], '9', 'x+/='), { date }),
    );
    expect(await ops.list({ ...query, labelSelector })).toEqual({
      pods: [pod('a'), pod('b')],
      resourceVersion: '9',
      serverTimeMs: Date.parse(date),
    });
    expect(api.seen.map(({ params }) => params)).toEqual([
      { labelSelector, limit: '500' },
      { labelSelector, limit: '500', continue: 'x+/=' },
    ]);
  });

  it('starts over when a continue token has expired', async () => {
    const script = [page(['old'], '1', 'next'), undefined, page(['new'], '2')];
    const { ops } = await connected((_, response) => {
      const body = script.shift();
      reply(response, body ? 200 : 410, body ?? { metadata: { continue: 'inconsistent' } });
    });
    expect(await ops.list(query)).toMatchObject({ pods: [pod('new')], resourceVersion: '2' });
  });

  it('gives up after three starts', async () => {
    const { api, ops } = await connected(({ params }, response) =>
      params.continue ? reply(response, 410, {}) : reply(response, 200, page(['a'], '1', 'next')),
    );
    await expect(ops.list(query)).rejects.toMatchObject({ status: 410 });
    expect(api.seen).toHaveLength(6);
  });

  it("does not take another service's JSON for an empty pool", async () => {
    const { ops } = await connected((_, response) => reply(response, 200, { ok: true }));
    await expect(ops.list(query)).rejects.toThrow(/not a list/);
  });
});

describe('replicas', () => {
  it('reads an empty spec as zero', async () => {
    const { api, ops } = await connected((_, response) => reply(response, 200, { spec: {} }));
    expect(await ops.getReplicas(ref)).toBe(0);
    expect(api.seen[0]!.path).toBe('/apis/apps/v1/namespaces/workers/deployments/worker-1/scale');
  });

  it('tells a failed guard from a refusal with the same status', async () => {
    const { ops } = await connected(({ method }, response) =>
      method === 'GET' ? reply(response, 200, { spec: { replicas: 4 } }) : reply(response, 422, {}),
    );
    expect(await ops.setReplicas(ref, { from: 3, to: 9 })).toBe(false);
    await expect(ops.setReplicas(ref, { from: 4, to: 9 })).rejects.toMatchObject({ status: 422 });
  });
});

describe('failures', () => {
  it("does not take a gateway's 404 for a pod that is gone", async () => {
    const { ops } = await connected((_, response) => response.writeHead(404).end('default backend'));
    for (const call of [
      () => ops.get(ref),
      () => ops.patch(ref, { resourceVersion: '7' }),
      () => ops.delete(ref, guard),
    ]) {
      await expect(call()).rejects.toMatchObject({ code: 'API_ERROR', status: undefined });
    }
  });

  it('finds no pod on a 404', async () => {
    const { ops } = await connected((_, response) => reply(response, 404, { kind: 'Status' }));
    expect(await ops.get(ref)).toBeUndefined();
    await expect(ops.delete(ref, guard)).rejects.toMatchObject({ status: 404 });
  });

  it.each([307, 409, 429, 500])('reports a %i with its Retry-After, and does not retry', async (status) => {
    const { api, ops } = await connected((_, response) =>
      reply(response, status, { message: 'not now' }, { 'retry-after': '3' }),
    );
    const error = await failureOf(ops.patch(ref, change));
    expect(error).toBeInstanceOf(PodOpsError);
    expect(error).toMatchObject({ status, retryAfterMs: 3000, message: expect.stringContaining('not now') });
    expect(api.seen).toHaveLength(1);
  });

  it('names the rule that a Role lacks', async () => {
    const message = 'pods "worker-1" is forbidden: User "ann" cannot patch resource "pods" in API group ""';
    const { ops } = await connected((_, response) => reply(response, 403, { message }));
    const rule = 'resources: ["pods"], verbs: ["get", "list", "watch", "patch", "delete"]';
    await expect(ops.patch(ref, change)).rejects.toThrow(rule);
    await expect(ops.list(query)).rejects.toThrow(rule);
    await expect(ops.getReplicas(ref)).rejects.toThrow('["apps"], resources: ["deployments/scale"]');
  });

  it('advises the rule when a check on owner references finds that the Role lacks delete', async () => {
    const message = `pods "worker-1" is forbidden: cannot set an ownerRef on a resource you can't delete: , <nil>`;
    const { ops } = await connected((_, response) => reply(response, 403, { message }));
    await expect(ops.patch(ref, change)).rejects.toThrow(
      'verbs: ["get", "list", "watch", "patch", "delete"]',
    );
  });

  it.each([
    'admission webhook "policy.test" denied the request: User "ann" cannot patch resource "pods"',
    'pods "worker-1" is forbidden: ValidatingAdmissionPolicy \'labels\' denied request',
    'pods "worker-1" is forbidden: exceeded quota: pods, requested: pods=1',
    'pods "worker-1" is forbidden: violates PodSecurity "restricted:latest"',
    'pods "worker-1" is forbidden: unable to validate against any security context constraint',
    'users "bob" is forbidden: User "ann" cannot impersonate resource "users" in API group ""',
  ])('advises no Role on pods for the refusal: %s', async (message) => {
    const { ops } = await connected((_, response) => reply(response, 403, { message }));
    const error = await failureOf(ops.patch(ref, change));
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('Role');
  });

  it('does not repeat a request with the credential that was just refused', async () => {
    const { api, ops } = await connected((_, response) => reply(response, 401, {}));
    await expect(ops.list(query)).rejects.toThrow(/list pods in namespace "workers": HTTP 401.*Log in again/);
    expect(api.seen).toHaveLength(1);
  });

  it.each<[string, (response: ServerResponse) => unknown]>([
    ['no reply comes', (response) => response.destroy()],
    ['the reply breaks off', (response) => response.write('{"meta', () => response.destroy())],
    ['the reply is not JSON', (response) => response.end('<html>')],
  ])('gives no status when %s', async (_, answer) => {
    const { api, ops } = await connected((_, response) => answer(response));
    await expect(ops.patch(ref, change)).rejects.toMatchObject({ code: 'API_ERROR', status: undefined });
    expect(api.seen).toHaveLength(1);
  });

  it('gives up on a reply that stalls, after ten seconds', async () => {
    const { api, ops } = await connected((_, response) => response.write('{'));
    fakeClock('setTimeout', 'clearTimeout');
    const failure = failureOf(ops.get(ref));
    await until(() => api.seen.length);
    vi.advanceTimersByTime(10_000);
    expect(await failure).toMatchObject({ status: undefined, message: expect.stringContaining('10000 ms') });
    await until(() => api.sockets.size === 0);
  });

  it('lets a write outlast a webhook that hangs for 30 s, and drops the idle connections after ten', async () => {
    let held: ServerResponse | undefined;
    const { api, ops } = await connected(({ method }, response) =>
      method === 'GET' ? reply(response, 200, pod()) : (held = response),
    );
    await Promise.all([ops.get(ref), ops.get(ref)]);
    fakeClock('setTimeout', 'clearTimeout');
    const patched = ops.patch(ref, change);
    await until(() => held);
    vi.advanceTimersByTime(10_000);
    await until(() => api.sockets.size <= 1);
    vi.advanceTimersByTime(24_000);
    reply(held!, 200, pod());
    expect(await patched).toEqual(pod());
  });

  it.each([
    [undefined, 35_000],
    [2_000, 2_000],
    [60_000, 60_000],
  ])('gives up on a write, with requestTimeoutMs %s, after %i ms', async (requestTimeoutMs, limit) => {
    const { api, ops } = await connected(() => {}, { requestTimeoutMs });
    fakeClock('setTimeout', 'clearTimeout');
    const failure = failureOf(ops.delete(ref, guard));
    await until(() => api.seen.length);
    vi.advanceTimersByTime(limit);
    expect((await failure).message).toContain(`in ${limit} ms`);
  });

  it("rejects with the signal's reason, before or after the request left", async () => {
    const { api, ops } = await connected(() => {});
    expect(await failureOf(ops.patch(ref, change, AbortSignal.abort('early')))).toBe('early');
    const controller = new AbortController();
    const failure = failureOf(ops.patch(ref, change, controller.signal));
    await until(() => api.seen.length);
    controller.abort('late');
    expect(await failure).toBe('late');
    expect(api.seen).toHaveLength(1);
  });
});

describe('connections', () => {
  it('uses one connection for requests in a row, failed ones too', async () => {
    const { api, ops } = await connected(({ method }, response) =>
      method === 'GET' ? reply(response, 404, { kind: 'Status' }) : reply(response, 200, pod()),
    );
    for (let round = 0; round < 5; round++) {
      await ops.patch(ref, change);
      await ops.get(ref);
      await ops.delete(ref, guard);
    }
    expect(api.counts.connections).toBe(1);
  });

  it("drops the idle connections when a caller's own timeout ends a request", async () => {
    const { api, ops } = await connected(
      ({ method }, response) => method === 'GET' && reply(response, 200, pod()),
    );
    await Promise.all([ops.get(ref), ops.get(ref), ops.get(ref)]);
    const deadline = new AbortController();
    const failure = failureOf(ops.patch(ref, change, deadline.signal));
    await until(() => api.seen.length === 4);
    expect(api.sockets.size).toBe(3);
    deadline.abort(new PodOpsError('Too late.'));
    await failure;
    await until(() => api.sockets.size === 0);
  });

  it('keeps a burst to 64 connections, beside a watch, and never sends what was aborted in the queue', async () => {
    const held: ServerResponse[] = [];
    let holding = true;
    const { api, ops } = await connected(({ params }, response) => {
      if (params.watch) response.flushHeaders();
      else if (holding) held.push(response);
      else reply(response, 200, pod());
    });
    const burst = Promise.all(Array.from({ length: 200 }, () => ops.patch(ref, change)));
    await until(() => held.length === 64);
    const controller = new AbortController();
    const queued = failureOf(ops.delete(ref, guard, controller.signal));
    await ops.watch(query, '1', new AbortController().signal)[Symbol.asyncIterator]().next();
    controller.abort('gone');

    holding = false;
    held.forEach((response) => reply(response, 200, pod()));
    expect(await burst).toHaveLength(200);
    expect(await queued).toBe('gone');
    expect(api.counts.connections).toBe(65);
    expect(api.seen.filter(({ method }) => method === 'DELETE')).toEqual([]);
  });

  it('has all its places again after many failures', async () => {
    const { api, ops } = await connected(({ method }, response) => method === 'GET' && response.destroy());
    await Promise.all(Array.from({ length: 70 }, () => failureOf(ops.get(ref))));
    for (let count = 0; count < 64; count++) void failureOf(ops.patch(ref, change));
    await until(() => api.seen.length >= 134);
    expect(api.seen).toHaveLength(134);
  });

  it('fails what is in flight on close, leaves no socket, and refuses later calls', async () => {
    const { api, ops } = await connected(
      ({ method }, response) => method === 'GET' && reply(response, 200, pod()),
    );
    await Promise.all([ops.get(ref), ops.get(ref)]);
    const failure = failureOf(ops.patch(ref, change));
    await until(() => api.seen.length === 3);
    ops.close();
    ops.close();
    expect(await failure).toMatchObject({ code: 'API_ERROR', status: undefined });
    await expect(ops.get(ref)).rejects.toThrow(PoolClosedError);
    await until(() => api.sockets.size === 0);
  });
});
