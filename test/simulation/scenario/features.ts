// Which of the library's features a run uses. Each is on in a share of the runs, so every mix of them comes up.
import { VERSIONS, type Version } from '../../compat/release.js';
import type { Random } from '../random.js';

export interface Features {
  readonly router: boolean;
  readonly autoscaler: boolean;
  readonly overflow: boolean;
  /** The release that one machine runs beside the code under test. */
  readonly oldRelease: Version | undefined;
  /** Round trips take 100 to 300 ms. */
  readonly slowNetwork: boolean;
  /** The share of clients that keep standby pods. */
  readonly standbyShare: number;
  /** The share of leases that end with `release()`, apart from those that pick an ending at random. */
  readonly releaseShare: number;
}

export function pickFeatures(random: Random): Features {
  return {
    router: random.chance(0.2),
    autoscaler: random.chance(0.2),
    overflow: random.chance(0.3),
    oldRelease: random.chance(0.3) ? random.pick(VERSIONS) : undefined,
    slowNetwork: random.chance(0.25),
    standbyShare: random.pick([0, 0, 0.3, 0.7]),
    releaseShare: random.pick([0, 0, 0.8]),
  };
}
