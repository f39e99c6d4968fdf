// Pods that wait for a node, as each does that preempts a placeholder or passes a queue's gate.
import { describe, expect, it } from 'vitest';
import type { Pod } from '../../../src/index.js';
import { createClient, createWorld, pass, several, track } from '../world.js';
import { messagesOf, outcomes, overflow, showOneBoot } from './outcomes.js';
import { wrap } from './wrap.js';

const startupMs = 7000;
const schedulingMs = 300;
const ONE_BOOT = schedulingMs + startupMs + 100;

/** A client of an empty pool that has measured one boot. */
async function createSeasonedClient() {
  const world = await createClient({ overflow, acquireTimeoutMs: 120_000 }, { replicas: 1, startupMs });
  await showOneBoot(world.cluster, startupMs);
  world.deployment.scale(0);
  await pass();
  return world;
}

describe('when each new pod is unschedulable for 300 ms', () => {
  it('burst after burst waits one boot, with no warning and no pod deleted', async () => {
    const { pool, count, warnings } = await createClient(
      { overflow },
      { replicas: 0, schedulingMs, startupMs },
    );
    for (let burst = 0; burst < 3; burst++) {
      const calls = several(10, () => pool.acquire());
      await pass(ONE_BOOT);
      expect(outcomes(calls)).toEqual({ served: 10 });
    }
    expect([count('create'), count('delete'), messagesOf(warnings)]).toEqual([30, 0, []]);
  });

  it('each caller of a steady stream waits one boot', async () => {
    const { pool } = await createClient({ overflow }, { replicas: 0, schedulingMs, startupMs });
    const calls = [];
    for (let i = 0; i < 40; i++) {
      calls.push(track(pool.acquire({ timeoutMs: ONE_BOOT })));
      await pass(500);
    }
    await pass(ONE_BOOT);
    expect(outcomes(calls)).toEqual({ served: 40 });
  });

  it("callers count on the pool's own refills, and overflow creates nothing", async () => {
    const { pool, count } = await createClient({ overflow }, { schedulingMs, startupMs });
    const calls = several(3, () => pool.acquire());
    await pass();
    calls.push(...several(3, () => pool.acquire()));
    await pass(ONE_BOOT);
    expect([outcomes(calls), count('create')]).toEqual([{ served: 6 }, 0]);
  });
});

describe.each(['unschedulable', 'gated'] as const)('overflow pods that are %s', (stall) => {
  it('are kept, with no warning, for 3 s and one boot', async () => {
    const { pool, deployment, count, warnings } = await createSeasonedClient();
    deployment.stall(stall);
    const calls = several(5, () => pool.acquire());
    await pass(3000 + startupMs - 1500);
    deployment.stall(undefined);
    await pass(startupMs + 100);
    expect(outcomes(calls)).toEqual({ served: 5 });
    expect([count('create'), count('delete'), messagesOf(warnings)]).toEqual([5, 0, []]);
  });

  it('are reported after that, and none is replaced once it boots', async () => {
    const { pool, deployment, count, warnings } = await createSeasonedClient();
    deployment.stall(stall);
    const calls = several(5, () => pool.acquire());
    await pass(3000 + startupMs + 1500);
    expect(messagesOf(warnings)).toEqual([expect.stringMatching(/unschedulable|scheduling gate/)]);
    deployment.stall(undefined);
    await pass();
    const deletes = count('delete');
    await pass(startupMs + 100);
    expect([outcomes(calls), count('delete')]).toEqual([{ served: 5 }, deletes]);
  });
});

describe('overflow pods for which the scheduler is clearing a node', () => {
  function nominate(pod: Pod): Pod {
    return pod.spec?.nodeName
      ? pod
      : { ...pod, status: { ...pod.status, nominatedNodeName: 'node' } as Pod['status'] };
  }

  /** The client's pods take this long to get the node that they are nominated for, and a second to boot. */
  function connectNominated(waitMs: number) {
    const { cluster, connect } = createWorld({ replicas: 0, schedulingMs: waitMs, startupMs: 1000 });
    const api = cluster.connect();
    const podOps = wrap(api, {
      create: async (...args) => nominate(await api.create(...args)),
      patch: async (...args) => nominate(await api.patch(...args)),
      async *watch(query, version, signal) {
        for await (const event of api.watch(query, version, signal))
          yield event.type === 'BOOKMARK' ? event : { ...event, pod: nominate(event.pod) };
      },
    });
    return connect({ overflow, podOps, acquireTimeoutMs: 120_000 });
  }

  it("are kept, with no warning, through the victims' grace period", async () => {
    const { pool, warnings } = connectNominated(45_000);
    const calls = several(3, () => pool.acquire());
    await pass(46_100);
    expect([outcomes(calls), messagesOf(warnings)]).toEqual([{ served: 3 }, []]);
    expect(pool.stats().overflow).toMatchObject({ created: 3 });
  });

  it('are reported after a minute', async () => {
    const { pool, warnings } = connectNominated(Infinity);
    several(3, () => pool.acquire());
    await pass(58_000);
    expect(messagesOf(warnings)).toEqual([]);
    await pass(17_000);
    expect(messagesOf(warnings)).toEqual([expect.stringContaining('unschedulable')]);
  });
});
