// Deletes a pod whose claim has gone unrenewed for its whole TTL, whoever made the claim.
import createDebug from 'debug';
import type { LeaseLayer } from '../lease/layer.js';
import { ExpiryWatch } from './expiry-watch.js';

const debug = createDebug('kube-idle-pool:reaper');

export function reapExpired(deps: LeaseLayer): void {
  new ExpiryWatch(deps, {
    termOf: ({ ttlMs, tenure }) => (ttlMs === undefined ? undefined : { ttlMs, graceMs: tenure?.graceMs }),
    lastWrite: () => 'delete',
    deferralMs: (uid) => deps.resyncGuard.deferralMs(uid),
    onExpired({ pod, claim }) {
      debug('reaped %s', pod.metadata.name);
      if (!claim.surplus) deps.events.emit('reap', pod);
    },
    until: deps.closing,
  });
}
