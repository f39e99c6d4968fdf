// One PoolClient that does as its parent says. When the parent disconnects it closes the client and nothing more.
import { PoolClient, type Lease, type PoolError } from '../../../src/index.js';

export type Command = { id: number; acquire: { timeoutMs?: number } } | { id: number; discard: true };
export type Report =
  | { id: number; pod: { name: string; uid: string; key: string } }
  | { id: number; failed: string; message: string }
  | { id: number; lost: string }
  | { id: number; discarded: true }
  | { reaped: string };

const pool = new PoolClient(JSON.parse(process.argv[2]!));
const leases = new Map<number, Lease>();
const report = (message: Report) => process.connected && process.send!(message);

async function obey(command: Command) {
  const { id } = command;
  if ('discard' in command) {
    await leases.get(id)!.discard();
    leases.delete(id);
    return report({ id, discarded: true });
  }
  const lease = await pool.acquire(command.acquire);
  leases.set(id, lease);
  report({ id, pod: { name: lease.name, uid: lease.pod.metadata.uid, key: lease.key } });
  const tell = () => report({ id, lost: lease.signal.reason.reason });
  if (lease.signal.aborted) tell();
  else lease.signal.addEventListener('abort', tell);
}

pool.on('reap', ({ metadata }) => report({ reaped: metadata.uid }));
pool.on('warning', ({ message }) => console.warn(message));
await pool.ready({ timeoutMs: 120_000 });
process.on('message', (command: Command) => {
  obey(command).catch(({ code, message }: PoolError) => report({ id: command.id, failed: code, message }));
});
process.on('disconnect', () => void pool.close({ timeoutMs: 0 }));
console.log('ready');
