// Admission webhooks and plugins stand between a write and the store: they can be slow, refuse it or change it.
import { describe, expect, it } from 'vitest';
import { PodOpsError, type MetadataChange, type PodOps, type PoolOptions } from '../../../src/index.js';
import { CLAIM, createClient, createWorld, pass, resultOf, several, track, TTL } from '../world.js';
import { wrap } from './wrap.js';

/** Returns the change to store, or throws. */
type Admit = (name: string, change: MetadataChange) => MetadataChange;

async function withAdmission(admit: Admit, options: Partial<PoolOptions> = {}, replicas = 3) {
  const world = createWorld({ replicas, latencyMs: 10 });
  const api = world.cluster.connect();
  const patch: PodOps['patch'] = async (ref, change, signal) =>
    api.patch(ref, admit(ref.name, change), signal);
  const client = world.connect({ podOps: wrap(api, { patch }), ...options });
  track(client.pool.ready());
  await pass(100);
  return { ...world, ...client, api };
}

const denial = (status: number) =>
  new PodOpsError('admission webhook "policy.example.com" denied the request: no', { status });

describe('when a webhook holds up every update for 10 s', () => {
  it.each([1, 50])('%i callers get pods, and keep them beside a client that reaps', async (callers) => {
    const { pool, api, connect, busy } = await createClient({}, { replicas: callers });
    const other = connect();
    await other.pool.ready();
    for (const each of [api, other.api]) each.delayCalls({ method: 'patch', delayMs: 10_050 });
    const calls = Array.from({ length: callers }, () => track(pool.acquire()));
    await pass(5 * TTL);
    expect(calls.map(({ value }) => value?.signal.aborted)).toEqual(Array(callers).fill(false));
    expect(busy()).toHaveLength(callers);
  });

  it('a renewal is given the time to land', async () => {
    const { cluster, connect, busy } = createWorld();
    const api = cluster.connect();
    // The API server drops a request whose caller hangs up while a webhook has it.
    const patch: PodOps['patch'] = async (ref, change, signal) => {
      await new Promise((resolve) => setTimeout(resolve, 10_050));
      signal?.throwIfAborted();
      return api.patch(ref, change, signal);
    };
    await connect().pool.ready();
    const call = track(connect({ podOps: wrap(api, { patch }) }).pool.acquire());
    await pass(5 * TTL);
    expect([call.value!.signal.aborted, busy()]).toEqual([false, [call.value!.name]]);
  });
});

describe.each([422, 400, 403])('when patches are refused with %i', (status) => {
  it('for one pod, that pod is set aside with one warning, and every caller is served', async () => {
    const refused = new Set<string>();
    const { pool, idle, warnings } = await withAdmission((name, change) => {
      if (refused.has(name)) throw denial(status);
      return change;
    });
    const [bad] = idle();
    refused.add(bad!);
    const calls = [];
    for (let i = 0; i < 24; i++) {
      calls.push(track(pool.use(() => 'served')));
      await pass(1100);
    }
    expect(calls.map(({ value }) => value)).toEqual(Array(24).fill('served'));
    expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining(bad!)]);
  });

  it('for every pod, the caller hears why at once, and is served when that ends', async () => {
    let isRefusing = true;
    const { pool } = await withAdmission((_, change) => {
      if (isRefusing) throw denial(status);
      return change;
    });
    const refused = track(pool.acquire());
    await pass(1000);
    expect(refused.error?.message).toContain('policy.example.com');
    isRefusing = false;
    const served = track(pool.acquire());
    await pass(1000);
    expect(served.value).toBeDefined();
  });

  it("for one caller's labels, that caller hears why after a few tries, and the others are served", async () => {
    let refusals = 0;
    const admit: Admit = (_, change) => {
      if (change.labels?.team === undefined) return change;
      refusals++;
      throw denial(status);
    };
    const { pool } = await withAdmission(admit, {}, 40);
    const refused = track(pool.acquire({ labels: { team: 'none' } }));
    await pass(1000);
    const others = Array.from({ length: 40 }, () => track(pool.acquire({ timeoutMs: 500 })));
    await pass(500);
    expect(refused.error?.message).toContain('policy.example.com');
    expect(refusals).toBeLessThanOrEqual(10);
    expect(others.filter(({ value }) => value)).toHaveLength(40);
  });
});

describe('when a mutating webhook changes what a claim stores', () => {
  const rewrites: [string, Admit][] = [
    [
      'drops the annotations',
      (_, change) => ({ ...change, annotations: { [CLAIM]: null, injected: 'yes' } }),
    ],
    ['garbles the claim', (_, change) => ({ ...change, annotations: { [CLAIM]: 'redacted' } })],
    ['puts the labels back', (_, change) => ({ ...change, labels: undefined })],
  ];

  it.each(rewrites)('and %s, the caller hears so at once, and no pod is left spoiled', async (_, admit) => {
    const { pool, cluster, api } = await withAdmission(admit, {}, 20);
    const call = track(pool.acquire());
    await pass(1000);
    expect(call.error?.message).toMatch(/admission/i);
    await pass(10_000);
    const spoiled = cluster
      .pods()
      .filter(({ metadata }) => metadata.labels?.status === 'busy' || metadata.annotations?.[CLAIM]);
    expect(spoiled.map(({ metadata }) => metadata.name)).toEqual([]);
    expect(api.calls.filter(({ method }) => method === 'delete').length).toBeLessThanOrEqual(3);
  });

  it('standby does not spoil one pod after another', async () => {
    const { api, busy, warnings } = await withAdmission(rewrites[0]![1], { standby: 2 }, 20);
    await pass(9000);
    expect(busy()).toEqual([]);
    expect(api.calls.filter(({ method }) => method === 'delete').length).toBeLessThanOrEqual(10);
    expect(warnings.map(({ message }) => message)).toContainEqual(expect.stringMatching(/admission/i));
  });

  it("and only drops a label of the caller's, the claims stand, with one warning that names it", async () => {
    const { pool, warnings } = await withAdmission((_, change) => ({
      ...change,
      labels: { ...change.labels, team: null },
    }));
    const calls = several(2, () => pool.acquire({ labels: { team: 'blue' } }));
    await pass(1000);
    expect(calls.map(({ value }) => value?.signal.aborted)).toEqual([false, false]);
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('did not store team as sent'),
    ]);
  });

  it('and only adds to it, the claim stands', async () => {
    const { pool, busy } = await withAdmission((_, change) => ({
      ...change,
      labels: { ...change.labels, injected: 'yes' },
      annotations: { ...change.annotations, injected: 'yes' },
    }));
    const call = track(pool.acquire());
    await pass(2 * TTL);
    expect([call.value!.signal.aborted, busy()]).toEqual([false, [call.value!.name]]);
  });
});

it('release() works where the caller may not set blockOwnerDeletion', async () => {
  const { pool, cluster, warnings } = await withAdmission((_, change) => {
    if (!change.ownerReferences?.some(({ blockOwnerDeletion }) => blockOwnerDeletion)) return change;
    throw new PodOpsError('cannot set blockOwnerDeletion', { status: 403 });
  });
  const first = track(pool.use((lease) => lease.release()));
  await pass(2000);
  const second = track(pool.use((lease) => lease.release()));
  await pass(2000);
  expect([first.value, second.value, warnings]).toEqual(['returned', 'returned', []]);
  expect(cluster.pods('status=busy')).toEqual([]);
});

describe('a client among webhooks', () => {
  it('tries another pod when a webhook fails with a 500 for one pod only', async () => {
    const { pool, cluster, idle } = await createClient();
    const [bad] = idle();
    cluster.admit(({ pod }) => {
      if (pod.metadata.name === bad) throw new Error('panic');
    });
    for (let i = 0; i < 24; i++) {
      const call = track(pool.use(() => true));
      await pass(31_000);
      expect(resultOf(call)).toBe(true);
    }
  });

  it('tries another pod when the patch of a standby pod is refused', async () => {
    const { pool, cluster, busy } = await createClient({ standby: 1 });
    const [bad] = busy();
    cluster.admit(({ method, pod }) =>
      method === 'patch' && pod.metadata.name === bad ? { refuse: 'no', status: 422 } : undefined,
    );
    const call = track(pool.acquire({ key: 'a' }));
    await pass(1000);
    expect(resultOf(call).name).not.toBe(bad);
  });

  it('hands out a pod whose claim took longer than a short TTL, or says why not', async () => {
    const { pool, cluster } = await createClient({ leaseTtlMs: 9000 });
    cluster.admit(({ method }) => (method === 'patch' ? { delayMs: 10_000 } : undefined));
    const call = track(pool.acquire({ timeoutMs: 60_000 }));
    await pass(61_000);
    expect(call.done).toBe(true);
    expect(call.error?.message ?? 'leaseTtlMs').toMatch(/leaseTtlMs/);
  });
});
