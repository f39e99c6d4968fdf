// One replica of a service that saves its sessions as the sandbox example does. Its argument is JSON. It takes orders
// from its parent, tells it all that happens, and closes at SIGTERM.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { exec, pack, unpack } from '../../../src/exec/index.js';
import { KubePodOps, PoolClient, PoolSessions, type Session } from '../../../src/index.js';
import { openFolderStore } from '../../../examples/sandbox/folder-store.js';

const { where, folder, options } = JSON.parse(process.argv[2]!);
const tell = (message: object) => void process.send!(message);
const store = await openFolderStore(folder);

const requests: string[] = [];
const podOps = new KubePodOps();
for (const method of ['list', 'watch', 'get', 'patch', 'delete'] as const) {
  const real = podOps[method].bind(podOps) as (...args: unknown[]) => unknown;
  Object.assign(podOps, { [method]: (...args: unknown[]) => (requests.push(method), real(...args)) });
}
const pool = new PoolClient({ ...where, podOps, leaseTtlMs: 6000, acquireTimeoutMs: 120_000 });

/** The test stalls the store or takes it down with a file. A stalled save has stored half of its archive's first chunk. */
async function* throughStore(session: Session) {
  for await (const chunk of pack(session, '/workspace')) {
    yield chunk.subarray(0, chunk.length >> 1);
    if (existsSync(join(folder, 'stalled'))) tell({ event: 'stalled' });
    while (existsSync(join(folder, 'stalled'))) await sleep(20, undefined, { signal: session.signal });
    if (existsSync(join(folder, 'down'))) throw new Error('The store is down.');
    yield chunk.subarray(chunk.length >> 1);
  }
}

const sessions = new PoolSessions(pool, {
  ...options,
  async setUp(session) {
    const archive = await store.get(session.key, session.signal);
    if (archive) await unpack(session, '/workspace', archive);
  },
  save: (session) => store.put(session.key, Readable.from(throughStore(session)), session.signal),
});
for (const event of ['start', 'save', 'end'] as const)
  sessions.on(event, (fields) => tell({ event, ...fields }));
pool.on('warning', ({ message, cause }) => tell({ event: 'warning', message, cause: String(cause) }));

const orders = {
  run: (script: string) =>
    sessions.use('ann', async (session) => ({
      pod: session.name,
      ...(await exec(session, ['sh', '-c', script], { cwd: '/workspace' })),
    })),
  end: (endOptions: object) => sessions.end('ann', endOptions),
  list: () => sessions.list(),
  async call(count: number) {
    for (let calls = 0; calls < count; calls++) await sessions.use('ann', () => sleep(1));
  },
  takeRequests: async () => requests.splice(0),
};
process.on(
  'message',
  ({ id, order, argument }: { id: number; order: keyof typeof orders; argument: never }) => {
    orders[order](argument).then(
      (result) => tell({ id, result }),
      ({ message, reason }) => tell({ id, error: { message, reason } }),
    );
  },
);
process.on('SIGTERM', () => void pool.close({ timeoutMs: 1000 }).then(() => process.exit()));
await pool.ready();
console.log('ready');
