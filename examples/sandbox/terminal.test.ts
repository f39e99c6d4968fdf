// Unit tests of the terminal, on the in-memory cluster. Its shell only prints a prompt.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { PoolClient, PoolSessions } from 'kube-idle-pool';
import { InMemoryPodOps } from 'kube-idle-pool/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { openTerminal } from './terminal.js';

async function start() {
  const fake = new InMemoryPodOps();
  const labels = { app: 'sandbox' };
  const shells: AbortSignal[] = [];
  fake.addPool({
    namespace: 'sandboxes',
    labels,
    replicas: 1,
    spawn: ({ signal, stdout }) => new Promise(() => (shells.push(signal), stdout.write('$ '))),
  });
  const pool = new PoolClient({ namespace: 'sandboxes', selector: labels, podOps: fake });
  const sessions = new PoolSessions(pool);
  const server = createServer().on('upgrade', (...upgrade) => openTerminal(sessions, ...upgrade));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    vi.useRealTimers();
    server.close();
    await pool.close({ timeoutMs: 0 });
    await fake.close();
  });
  const url = `ws://127.0.0.1:${(server.address() as AddressInfo).port}/terminal`;
  return { shells, dial: (headers: Record<string, string>) => new WebSocket(url, { headers }) };
}

test('a caller is pinged, and its shell ends when it leaves', async () => {
  const { shells, dial } = await start();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const socket = dial({ 'x-user': 'ann' });
  expect(String((await once(socket, 'message'))[0])).toBe('$ ');
  vi.advanceTimersByTime(10_000);
  await once(socket, 'ping');
  socket.terminate();
  await once(shells[0]!, 'abort');
  expect(vi.getTimerCount()).toBe(0);
});

test.each([
  [{}, 401],
  [{ 'x-user': 'ann', origin: 'https://preview.test' }, 403],
])('a caller with the headers %j is refused with %i', async (headers, status) => {
  const { shells, dial } = await start();
  const [error] = await once(dial(headers), 'error');
  expect([error.message, shells]).toEqual([`Unexpected server response: ${status}`, []]);
});
