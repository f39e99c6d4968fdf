// Splits the cluster's test files for run.sh. The last shard runs alone, and the others, which run side by side, take
// about equally long.
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BaseSequencer } from 'vitest/node';

const folder = fileURLToPath(new URL('..', import.meta.url));

/** The files of the last shard. Their tests have deadlines that a machine which is short of CPU misses. */
export const ALONE = [
  'autoscaler.test.ts',
  'example-http-service.test.ts',
  'pool-admission.test.ts',
  'pool-overflow.test.ts',
  'sessions/saving-crowd.test.ts',
];

/** The other files that take half a minute or more. A figure that is wrong or missing only makes the shards less even. */
const SECONDS = {
  'chaos.test.ts': 51,
  'exec-connections.test.ts': 75,
  'exec-endings.test.ts': 87,
  'exec-files.test.ts': 45,
  'exec-own-streams.test.ts': 101,
  'pool-claims.test.ts': 35,
  'pool-compat.test.ts': 32,
  'pool-keys.test.ts': 62,
  'pool-refill.test.ts': 37,
  'probes-kubelet.test.ts': 36,
  'readme.test.ts': 60,
  'sessions/example-sandbox.test.ts': 73,
  'sessions/saving.test.ts': 164,
  'sessions/sessions.test.ts': 69,
  'workspace.test.ts': 162,
  'workspace-contract.test.ts': 126,
};
const USUAL_SECONDS = 15;

export class ShardsByDuration extends BaseSequencer {
  /** Each shard works out the same split by itself: the longest file left goes to the shard with the least to do. */
  async shard(specifications) {
    const { index, count } = this.ctx.config.shard;
    const isAlone = ({ moduleId }) => ALONE.some((name) => moduleId.endsWith(`/${name}`));
    if (index === count) return specifications.filter(isAlone);

    const files = specifications
      .filter((specification) => !isAlone(specification))
      .map((specification) => {
        const name = relative(folder, specification.moduleId);
        return { specification, name, seconds: SECONDS[name] ?? USUAL_SECONDS };
      })
      .sort((a, b) => b.seconds - a.seconds || (a.name < b.name ? -1 : 1));
    const shards = Array.from({ length: count - 1 }, () => ({ seconds: 0, specifications: [] }));
    for (const { specification, seconds } of files) {
      const shortest = shards.reduce((best, shard) => (shard.seconds < best.seconds ? shard : best));
      shortest.seconds += seconds;
      shortest.specifications.push(specification);
    }
    return shards[index - 1].specifications;
  }
}
