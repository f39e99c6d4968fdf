// The parts that hold pods, from a won claim to the last write. They know nothing of who is waiting for one.
import type { CacheLayer } from '../cache/layer.js';
import { ClaimWriter } from './claim-writer.js';
import { LeaseRegistry } from './lease-registry.js';
import { Releaser } from './releaser.js';
import { Renewer } from './renewer.js';
import { SurplusGuard } from './surplus-guard.js';

export interface LeaseLayer extends CacheLayer {
  readonly claimWriter: ClaimWriter;
  readonly renewer: Renewer;
  readonly leases: LeaseRegistry;
}

export function createLeaseLayer(below: CacheLayer): LeaseLayer {
  const claimWriter = new ClaimWriter(below);
  const renewer = new Renewer(below, claimWriter);
  const surplusGuard = new SurplusGuard(below, claimWriter);
  const releaser = new Releaser({ ...below, claimWriter, surplusGuard });
  const leases = new LeaseRegistry({ ...below, claimWriter, renewer, releaser });
  return { ...below, claimWriter, renewer, leases };
}
