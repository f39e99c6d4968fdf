import { KubePodOps } from '../../kube/api/kube-pod-ops.js';
import { messageOf, PoolExhaustedError } from '../../model/errors.js';
import { PoolClient } from '../../pool/pool-client.js';
import type { SessionEndOptions } from '../../sessions/options.js';
import { PoolSessions } from '../../sessions/pool-sessions.js';
import { UsageError } from '../errors.js';
import { findPool } from '../input/cluster.js';
import type { Flags } from '../input/flags.js';
import { asUsage } from '../input/pool.js';
import { timeoutMs } from '../input/values.js';
import type { Terminal } from '../output/terminal.js';

/** A save may be slow, and someone at a terminal can wait for longer than a request can. */
const DEFAULT_TIMEOUT_MS = 120_000;

function explainUnsaved(error: unknown): never {
  if (!(error instanceof PoolExhaustedError) || error.reason !== 'saving') throw error;
  throw new Error(
    'The session is closed to calls, but its last save has not succeeded yet, so its pod is kept. ' +
      'See that the service is running and can save, raise --timeout, or give the save up with --no-save.',
  );
}

/** Resolves with whether the key had a session. This has no `save` of its own, so it waits while the service runs its. */
async function end(client: PoolClient, key: string, options: SessionEndOptions): Promise<boolean> {
  const session = asUsage(() => new PoolSessions(client).for(key));
  const countPods = async (): Promise<number> =>
    (await client.claims()).filter((claim) => claim.key === key).length;
  const before = await countPods();
  const wasOpen = await session.end(options).catch(explainUnsaved);
  // A session that was in its last save already, as after a run that timed out, was not open, but its pod has gone.
  return wasOpen || (await countPods()) < before;
}

/** The key is never printed, because it can be a secret. */
export async function run(flags: Flags, terminal: Terminal): Promise<number> {
  const key = flags.argument;
  if (!key) throw new UsageError("Pass the session's key. 'status --show-keys' lists them.");
  const options = {
    save: !flags.has('no-save'),
    timeoutMs: timeoutMs(flags, 'timeout') ?? DEFAULT_TIMEOUT_MS,
  };
  const { pool, connection, title } = await findPool(flags);

  const podOps = new KubePodOps(connection);
  const client = asUsage(() => new PoolClient({ ...pool, podOps, container: flags.text('container') }));
  client.on('warning', (warning) => terminal.warn(messageOf(warning)));
  try {
    const ended = await end(client, key, options);
    if (flags.has('output')) terminal.json({ namespace: pool.namespace, ended });
    else if (ended) terminal.print('The session has ended, and its pod is being deleted.');
    else terminal.error(`No pod that matches ${title} has a session with that key.`);
    return ended ? 0 : 1;
  } finally {
    await client.close();
    podOps.close();
  }
}
