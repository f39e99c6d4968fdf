// A shell in the user's pod, over a WebSocket, as a terminal such as xterm.js wants it. Binary messages carry what is
// typed and what is shown. A text message such as {"columns":120,"rows":40} changes the size.
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { PoolSessions, SessionHandle } from 'kube-idle-pool';
import { spawn } from 'kube-idle-pool/exec';
import { WebSocketServer, type WebSocket } from 'ws';
import { refuseUpgrade, userOf } from './callers.js';
import { WORKSPACE } from './workspaces.js';

const sockets = new WebSocketServer({ noServer: true, maxPayload: 64 * 1024 });

async function attach(socket: WebSocket, box: SessionHandle): Promise<void> {
  const hungUp = new AbortController();
  const tty = { columns: 80, rows: 24 };
  const shell = spawn(box, ['sh'], {
    tty,
    cwd: WORKSPACE,
    env: { TERM: 'xterm-256color' },
    signal: hungUp.signal,
  });
  socket.on('error', () => hungUp.abort()).on('close', () => hungUp.abort());
  // Only a write shows that a caller has vanished, or has left while its input was not being read.
  const pings = setInterval(() => socket.ping(), 10_000);
  socket.on('close', () => clearInterval(pings));

  // Each side waits for the other, so neither a flood of output nor one of input fills this process's memory.
  shell.stdin.on('drain', () => socket.resume());
  socket.on('message', (data: Buffer, isBinary) => {
    try {
      if (!isBinary) {
        const { columns, rows } = JSON.parse(String(data)) as typeof tty;
        shell.resize(columns, rows);
      } else if (shell.stdin.writable && !shell.stdin.write(data)) socket.pause();
    } catch {
      socket.close(1003, 'Expected { columns, rows }.');
    }
  });
  try {
    for await (const chunk of shell.stdout)
      await new Promise((resolve) => socket.send(chunk as Buffer, resolve));
    socket.close(1000, `The shell has exited with ${await shell.exited}.`);
  } catch (error) {
    if (!hungUp.signal.aborted) console.warn(String(error));
    socket.close(1011, 'The terminal has failed.');
  }
  socket.resume();
}

export function openTerminal(
  sessions: PoolSessions,
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
): void {
  const user = request.url === '/terminal' ? userOf(request) : 404;
  if (typeof user === 'number') refuseUpgrade(socket, user);
  else sockets.handleUpgrade(request, socket, head, (opened) => void attach(opened, sessions.for(user)));
}
