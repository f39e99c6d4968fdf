// The releases that a run's clients can be built from.
import * as source from '../../../src/index.js';
import { importRelease, podOpsForRelease } from '../../compat/release.js';
import type { Network } from '../network.js';

export interface Library extends Pick<typeof source, 'PoolClient' | 'PoolRouter' | 'PoolAutoscaler'> {
  readonly hasOverflow: boolean;
  podOpsOn(network: Network): source.PodOps;
}

export interface Libraries {
  /** The code under test. */
  readonly current: Library;
  /** Release 0.1.0. Some runs have one machine on it. */
  readonly old: Library;
}

export async function loadLibraries(): Promise<Libraries> {
  const release = await importRelease('0.1.0');
  return {
    current: { ...source, hasOverflow: true, podOpsOn: (network) => network },
    old: { ...release, hasOverflow: false, podOpsOn: (network) => podOpsForRelease(release, network) },
  };
}
