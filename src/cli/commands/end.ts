import { messageOf, PoolExhaustedError } from '../../model/errors.js';
import { PoolClient } from '../../pool/pool-client.js';
import { PoolSessions } from '../../sessions/pool-sessions.js';
import { lacksLastSave } from '../../sessions/record.js';
import { UsageError } from '../errors.js';
import { findPool } from '../input/cluster.js';
import type { Flags } from '../input/flags.js';
import { asUsage } from '../input/pool.js';
import { timeoutMs } from '../input/values.js';
import type { Terminal } from '../output/terminal.js';
import { OneSessionPodOps } from './one-session.js';

/** A save may be slow, and someone at a terminal can wait for longer than a request can. */
const DEFAULT_TIMEOUT_MS = 120_000;

function explainTimeout(error: unknown): never {
  if (!(error instanceof PoolExhaustedError) || error.reason !== 'saving') throw error;
  throw new Error(
    "The session is closed to calls, but its last save has not succeeded yet. Its pod is kept for the service's " +
      '`saveTimeoutMs`. See that the service is running and can save, or give the save up with --no-save.',
  );
}

/** The key is never printed, because it can be a secret. */
export async function run(flags: Flags, terminal: Terminal): Promise<number> {
  const key = flags.argument;
  if (!key) throw new UsageError("Pass the session's key. 'status --show-keys' lists them.");
  const save = !flags.has('no-save');
  const options = { save, timeoutMs: timeoutMs(flags, 'timeout') ?? DEFAULT_TIMEOUT_MS };
  const { pool, connection, title } = await findPool(flags);

  const podOps = new OneSessionPodOps(key, connection);
  const client = new PoolClient({ ...pool, podOps });
  client.on('warning', (warning) => terminal.warn(messageOf(warning)));
  try {
    // This has no `save` of its own, so it asks for the last save and waits while the service runs it.
    const session = asUsage(() => new PoolSessions(client).for(key));
    await session.end(options).catch(explainTimeout);
    const ended = podOps.records.size > 0;
    const isUnsaved =
      save && [...podOps.records.values()].some((each) => each.state !== 'ready' && lacksLastSave(each));
    if (flags.has('output')) terminal.json({ namespace: pool.namespace, ended });
    else if (ended) terminal.print('The session has ended, and its pod is being deleted.');
    if (!ended) terminal.error(`No pod that matches ${title} has a session with that key.`);
    if (isUnsaved)
      terminal.error('No last save was seen to succeed, so what came after the latest save may be lost.');
    return ended && !isUnsaved ? 0 : 1;
  } finally {
    await client.close();
    podOps.close();
  }
}
