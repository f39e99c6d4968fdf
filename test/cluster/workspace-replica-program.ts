// A replica that starts a process, a command and a terminal in a session, and then waits to be killed.
import { spawn, startProcess } from '../../src/exec/index.js';
import { PoolClient, PoolSessions } from '../../src/index.js';

const [namespace = '', key = '', processLine = '', typed = ''] = process.argv.slice(2);
const pool = new PoolClient({ namespace, selector: 'app=worker', acquireTimeoutMs: 120_000 });
const box = new PoolSessions(pool).for(key);
await startProcess(box, 'server', ['sh', '-c', processLine]);
console.log('started');
// This command never reads its input, behind which the end of its connection is stuck.
spawn(box, ['sleep', '920']).stdin.write(Buffer.alloc(2 ** 20));
const terminal = spawn(box, ['sh'], { tty: { columns: 80, rows: 24 } });
terminal.stdin.write(typed);
terminal.stdout.resume();
await terminal.exited;
