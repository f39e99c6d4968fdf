// The ends that no call brings about. The pool's reaper deletes a session that has gone unrenewed. One that is to be
// saved has a longer TTL, and a replica with `save` closes it to calls when the shorter one would have run out.
import { onAbort } from '../model/async/time.js';
import type { Pod } from '../model/pod.js';
import { readClaim } from '../pool/claim/claim-record.js';
import type { PoolClient } from '../pool/pool-client.js';
import { savingPatch } from './patches.js';
import { readSession, reserveOf, termOf } from './record.js';
import type { Shared } from './shared.js';

export function watchIdleness({ pool, settings, events, closing }: Shared, client: PoolClient): void {
  function announce(pod: Pod): void {
    const claim = readClaim(pod);
    const record = typeof claim === 'object' ? readSession(claim) : undefined;
    if (record?.state !== 'ready' && record?.state !== 'saving') return;
    events.emit('end', {
      key: record.key,
      pod: pod.metadata.name,
      reason: record.save?.reason ?? 'idle',
      saved: false,
    });
  }
  client.on('reap', announce);
  onAbort(closing, () => client.off('reap', announce));

  if (!settings.save) return;
  pool.watchExpiry({
    termOf: (claim) => (reserveOf(readSession(claim)) > 0 ? termOf(claim) : undefined),
    lastWrite: (own) => savingPatch(own, { reason: 'idle' }),
    until: closing,
  });
}
