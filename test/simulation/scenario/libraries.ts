// The releases that a run's clients can be built from.
import * as source from '../../../src/index.js';
import { importRelease, podOpsForRelease, VERSIONS, type Version } from '../../compat/release.js';
import type { Network } from '../network.js';

type Classes = 'PoolClient' | 'PoolRouter' | 'PoolAutoscaler' | 'PoolSessions' | 'PoolError';

export interface Library extends Pick<typeof source, Classes> {
  readonly hasOverflow: boolean;
  podOpsOn(network: Network): source.PodOps;
}

async function load(version: Version): Promise<Library> {
  const release = await importRelease(version);
  return {
    ...release,
    hasOverflow: version !== '0.1.0',
    podOpsOn: (network) => podOpsForRelease(release, network),
  };
}

const libraries = new Map<Version | undefined, Library>();
libraries.set(undefined, { ...source, hasOverflow: true, podOpsOn: (network) => network });
for (const version of VERSIONS) libraries.set(version, await load(version));

/** With no version, this gives today's source. */
export const libraryOf = (version: Version | undefined) => libraries.get(version)!;
