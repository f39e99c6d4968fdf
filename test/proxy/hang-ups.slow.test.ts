import { getEventListeners } from 'node:events';
import { expect, test } from 'vitest';
import { hangUp } from './hang-ups.js';
import { GATEWAYS, start, until } from './world.js';

const cases = Object.keys(GATEWAYS).flatMap((gateway) =>
  ['a pool', 'a session'].map((target) => ({ gateway, target })),
);

test.each(cases)(
  '1,000 callers of $target that hang up under $gateway leave nothing behind',
  async ({ gateway, target }) => {
    const { front, worker, route, pool, sessions, busy, warnings } = await start(
      ({ url }, response) => url === '/streams' && response.write('more'),
      { gateway, replicas: 3 },
    );
    worker.server.on('upgrade', (_, socket) => {
      socket
        .on('error', () => {})
        .on('end', () => socket.end())
        .resume();
      socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
    });
    const { signal } = new AbortController();
    if (target === 'a session') route.target = sessions.for('ann', { signal });

    const answered = await hangUp(1000, { port: front.port, paths: ['/streams', '/hangs'], maxDelayMs: 60 });
    expect(answered).toBeGreaterThan(0);
    await until(() => front.sockets.size + worker.sockets.size === 0);
    await expect.poll(busy).toHaveLength(target === 'a session' ? 1 : 0);
    expect([pool.stats().waiting, getEventListeners(signal, 'abort'), warnings]).toEqual([0, [], []]);
  },
);
