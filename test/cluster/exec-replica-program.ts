// A replica that runs one command in a session, and then has nothing left to do. It never closes its client.
import { exec } from '../../src/exec/index.js';
import { PoolClient, PoolSessions } from '../../src/index.js';

const [namespace = '', key = '', line = ''] = process.argv.slice(2);
const pool = new PoolClient({
  namespace,
  selector: 'app=worker',
  acquireTimeoutMs: 120_000,
  exitOnIdle: true,
});
const onStdout = (text: string) => process.stdout.write(text);
await new PoolSessions(pool).use(key, (session) =>
  exec(session, ['sh', '-c', line], { timeoutMs: 3_000, onStdout }),
);
