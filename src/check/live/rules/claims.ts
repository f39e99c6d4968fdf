// Reports claimed pods that no client is going to delete.
import type { Finding } from '../../../model/finding.js';
import { isAbandoned, type CachedPod } from '../../../pool/internal/for-inspection.js';
import type { PoolSnapshot } from '../read-pool.js';
import { namesOf } from '../../wording.js';

export function* checkClaims({ scope: { state }, pods = [], serverTimeMs }: PoolSnapshot): Iterable<Finding> {
  const busy = pods.filter((cached) => cached.state === 'busy');
  yield* report(
    busy.filter(({ pod, claim }) => claim && isAbandoned(pod, claim, serverTimeMs)),
    'abandoned-claims',
    'These claims have gone unrenewed past their TTL',
    'A running PoolClient deletes such pods after watching them for one TTL. If none runs that long, run `kube-idle-pool reap`, or deploy reapCronJob().',
  );
  yield* report(
    busy.filter(({ unreadable }) => unreadable),
    'unreadable-claims',
    'These pods have a claim that is garbled or in a newer format, so this release never deletes them',
    'Upgrade kube-idle-pool if other clients run a newer one. Otherwise delete the pods if nobody uses them.',
  );
  yield* report(
    busy.filter(({ claim, unreadable }) => !claim && !unreadable),
    'busy-without-claim',
    `These pods have ${state.label}=${state.busy} but no claim, so no client deletes them`,
    'Delete them if nobody uses them, and claim pods only through a PoolClient.',
  );
}

function* report(found: readonly CachedPod[], rule: string, what: string, fix: string): Iterable<Finding> {
  const pods = found.map(({ pod }) => pod);
  if (!pods[0]) return;
  yield {
    rule,
    severity: 'warning',
    path: `pods/${pods[0].metadata.name}`,
    message: `${what}: ${namesOf(pods)}.`,
    fix,
  };
}
