// What became of callers, in a form that shows their errors when an assertion fails.
import type { Lease } from '../../../src/index.js';
import type { InMemoryPodOps } from '../../../src/testing/index.js';
import { pass } from '../world.js';

export const overflow = { deployment: 'worker' };

/** Counts the calls by outcome: `served`, `waiting`, or the message of an error. */
export function outcomes(calls: { value?: Lease; error?: Error }[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { value, error } of calls) {
    const outcome = value ? 'served' : (error?.message ?? 'waiting');
    counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  return counts;
}

export const messagesOf = (warnings: Error[]) => warnings.map(({ message }) => message);

/** Has one idle pod replaced, so that the clients that are watching have measured a boot. */
export async function showOneBoot(cluster: InMemoryPodOps, startupMs: number) {
  cluster.deletePod(cluster.pods('status=ready')[0]!.metadata.name);
  await pass(startupMs);
}
