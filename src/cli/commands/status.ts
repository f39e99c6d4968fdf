// Shows a pool from plain lists. It starts no PoolClient, because one that watches a pool also deletes abandoned pods.
import { setTimeout as sleep } from 'node:timers/promises';
import { KubePodOps } from '../../kube/api/kube-pod-ops.js';
import { messageOf } from '../../model/errors.js';
import { valueAt } from '../../model/input/names.js';
import type { PodList } from '../../model/pod-ops.js';
import { summarizePool } from '../../pool/internal/for-inspection.js';
import type { Host } from '../host.js';
import { findPool, type FoundPool } from '../input/cluster.js';
import type { Flags } from '../input/flags.js';
import { formatDuration } from '../output/format.js';
import type { Terminal } from '../output/terminal.js';

type Summary = ReturnType<typeof summarizePool>;

const POLL_MS = 1000;
/** The pause is at least this many times as long as the last list took, which spares a slow or busy API server. */
const PAUSE_FACTOR = 10;
const MAX_PAUSE_MS = 30_000;

function printClaims(terminal: Terminal, claims: Summary['claims'], now: number, showKeys: boolean): void {
  const age = (time: Date): string => formatDuration(Math.max(0, Math.round((now - time.getTime()) / 1000)));
  const expiry = (time: Date | undefined): string => {
    if (!time) return 'never';
    const left = Math.round((time.getTime() - now) / 1000);
    return left >= 0 ? `in ${formatDuration(left)}` : `${age(time)} ago`;
  };
  terminal.table(
    ['POD', 'HOLDER', 'AGE', 'RENEWED', 'EXPIRES', ...(showKeys ? ['KEY'] : [])],
    claims.map(({ pod, holder, claimedAt, renewedAt, expiresAt, key }) => [
      pod,
      holder ?? '<unknown>',
      age(claimedAt),
      `${age(renewedAt)} ago`,
      expiry(expiresAt),
      ...(showKeys ? [key] : []),
    ]),
  );
}

function print(
  flags: Flags,
  terminal: Terminal,
  { pool, title }: FoundPool,
  list: PodList,
  summary: Summary,
): void {
  const { counts, claims } = summary;
  const showKeys = flags.has('show-keys');
  const now = list.serverTimeMs ?? Date.now();
  const { label } = pool.state;
  if (list.pods.length > 0 && !list.pods.some(({ metadata }) => valueAt(metadata.labels, label))) {
    terminal.warn(`No pod has the label "${label}". If the pool uses another, pass --state-label.`);
  }
  if (flags.has('output')) {
    const shown = claims.map(({ pod, key, holder = null, claimedAt, renewedAt, expiresAt = null }) => ({
      pod,
      ...(showKeys && { key }),
      holder,
      claimedAt,
      renewedAt,
      expiresAt,
    }));
    return terminal.json(
      { namespace: pool.namespace, ...counts, claims: shown },
      { oneLine: flags.has('watch') },
    );
  }
  if (flags.has('watch')) terminal.print(`${new Date(now).toISOString().slice(0, 19)}Z`);
  const { ready, starting, busy, terminating } = counts;
  terminal.table(
    ['READY', 'STARTING', 'BUSY', 'TERMINATING'],
    [[ready, starting, busy, terminating].map(String)],
  );
  terminal.print('');
  if (claims.length > 0) printClaims(terminal, claims, now, showKeys);
  else if (list.pods.length === 0) terminal.print(`No pods match ${title}.`);
  else terminal.print('No claims.');
  if (flags.has('watch')) terminal.print('');
}

/** A renewal is left out, or a busy pool would be printed at every poll. */
function fingerprint({ counts, claims }: Summary): string {
  return JSON.stringify([counts, claims.map(({ pod, key, holder }) => [pod, key, holder])]);
}

export async function run(flags: Flags, terminal: Terminal, { signal }: Host): Promise<number> {
  const found = await findPool(flags);
  const podOps = new KubePodOps(found.connection);
  /** What was printed last: a fingerprint, or the message of a failure. */
  let shown: string | undefined;
  try {
    do {
      const since = performance.now();
      try {
        const list = await podOps.list(found.scope.query);
        const summary = summarizePool(list, found.scope);
        if (fingerprint(summary) !== shown) print(flags, terminal, found, list, summary);
        shown = fingerprint(summary);
      } catch (error) {
        // A first list that fails points to a wrong flag or Role. A later one is an outage, which may pass.
        if (shown === undefined) throw error;
        if (shown !== messageOf(error)) terminal.warn(`${messageOf(error)} Still trying.`);
        shown = messageOf(error);
      }
      if (!flags.has('watch')) break;
      const pauseMs = Math.min(MAX_PAUSE_MS, Math.max(POLL_MS, (performance.now() - since) * PAUSE_FACTOR));
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
    } while (!signal?.aborted);
    return 0;
  } finally {
    podOps.close();
  }
}
