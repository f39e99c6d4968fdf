// One overflow pod that fails says nothing about overflow while the others boot.
import { describe, expect, it } from 'vitest';
import type { InMemoryPodOps } from '../../../src/testing/index.js';
import { createClient, pass, several } from '../world.js';
import { messagesOf, outcomes, overflow } from './outcomes.js';

const startupMs = 500;

describe.each<[string, (cluster: InMemoryPodOps, name: string) => void]>([
  ['is evicted', (cluster, name) => cluster.evict(name)],
  ['is deleted', (cluster, name) => cluster.deletePod(name)],
  ['fails', (cluster, name) => cluster.fail(name)],
])('when one overflow pod of ten %s while it boots', (_, strike) => {
  it('its caller waits one more boot, the next burst waits one, and there is no warning', async () => {
    const { pool, cluster, busy, warnings } = await createClient({ overflow }, { replicas: 0, startupMs });
    const first = several(10, () => pool.acquire());
    await pass(startupMs / 2);
    strike(cluster, busy()[0]!);
    await pass(1.5 * startupMs + 100);
    const next = several(10, () => pool.acquire());
    const afterTwoBoots = outcomes(first);
    await pass(startupMs + 100);
    expect([afterTwoBoots, outcomes(next), messagesOf(warnings)]).toEqual([
      { served: 10 },
      { served: 10 },
      [],
    ]);
    expect(pool.stats().overflow).toMatchObject({ created: 21, served: 20 });
  });
});

it('overflow goes on when every burst loses one pod of ten', async () => {
  const { pool, cluster, busy, warnings } = await createClient({ overflow }, { replicas: 0, startupMs });
  for (let burst = 0; burst < 8; burst++) {
    const calls = several(10, () => pool.acquire());
    await pass(startupMs / 2);
    cluster.evict(busy().at(-1)!);
    await pass(1.5 * startupMs + 100);
    expect(outcomes(calls)).toEqual({ served: 10 });
  }
  expect(messagesOf(warnings)).toEqual([]);
});
