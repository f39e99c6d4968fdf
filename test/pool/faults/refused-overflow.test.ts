// An admission policy refuses claims, and overflow is on.
import { describe, expect, it } from 'vitest';
import { createClient, pass, several, track } from '../world.js';
import { outcomes, overflow } from './outcomes.js';

const startupMs = 500;
const refuse = 'this breaks the audit policy';

describe.each([
  ['plain callers', {}],
  ['callers with labels', { labels: { team: 'search' } }],
])('%s', (_, options) => {
  it.each([0, 20])(
    'are all served when a policy refuses the last Ready pod, and no overflow pod is wasted (the policy takes %d ms)',
    async (delayMs) => {
      const { pool, cluster, idle, busy } = await createClient({ overflow }, { replicas: 1, startupMs });
      const [last] = idle();
      cluster.admit(({ method, pod }) =>
        method === 'patch' && pod.metadata.name === last ? { refuse, delayMs } : { delayMs },
      );
      const calls = several(5, () => pool.acquire(options));
      await pass(2 * startupMs);
      expect(outcomes(calls)).toEqual({ served: 5 });
      expect(pool.stats().overflow).toEqual({ starting: 0, created: 5, served: 5 });
      expect(busy().sort()).toEqual(calls.map(({ value }) => value!.name).sort());
      for (const name of busy()) expect(cluster.pod(name)!.metadata).toMatchObject(options);
    },
  );

  it('are served one after another beside a Ready pod that a policy refuses', async () => {
    const { pool, cluster, idle } = await createClient({ overflow }, { replicas: 1, startupMs });
    const [last] = idle();
    cluster.admit(({ method, pod }) =>
      method === 'patch' && pod.metadata.name === last ? { refuse } : undefined,
    );
    for (let turn = 0; turn < 5; turn++) {
      const call = track(pool.acquire(options));
      await pass(startupMs + 100);
      expect(outcomes([call])).toEqual({ served: 1 });
      await pass(20_000);
    }
    expect(pool.stats().overflow).toEqual({ starting: 0, created: 5, served: 5 });
  });

  it.each([0, 1, 3])(
    "hear the policy's words after at most two overflow pods if it refuses every claim (%d Ready)",
    async (replicas) => {
      const { pool, cluster, count, busy } = await createClient({ overflow }, { replicas, startupMs });
      const lift = cluster.admit(({ method }) => (method === 'patch' ? { refuse } : undefined));
      const call = track(pool.acquire(options));
      await pass(4 * startupMs);
      expect(call.error?.message).toContain(refuse);
      await pass(10_000);
      expect(count('create')).toBeLessThanOrEqual(2);
      expect(busy()).toEqual([]);

      lift();
      const next = track(pool.acquire(options));
      await pass(startupMs + 100);
      expect(outcomes([next])).toEqual({ served: 1 });
    },
  );
});

it("a policy that refuses one caller's labels fails that caller, and the others are served", async () => {
  const { pool, cluster } = await createClient({ overflow }, { replicas: 0, startupMs });
  cluster.admit(({ method, pod }) =>
    method === 'patch' && pod.metadata.labels?.team === 'none' ? { refuse } : undefined,
  );
  const refused = track(pool.acquire({ labels: { team: 'none' } }));
  const others = several(4, () => pool.acquire({ labels: { team: 'search' } }));
  await pass(4 * startupMs);
  expect(outcomes(others)).toEqual({ served: 4 });
  expect(refused.error?.message).toContain(refuse);
});
