import { expect, test } from 'vitest';
import { exec } from '../../src/exec/index.js';
import { MINUTE, settle } from '../sessions/world.js';
import { start } from './counted-streams.js';

test('a client keeps at most 128 idle shells, however many sessions it serves', async () => {
  const { sessions, streams } = await start({}, 20);
  let mostOpen = 0;
  const serveAll = async () => {
    for (let user = 0; user < 1000; user++) {
      await sessions.use(`user-${user}`, (session) => exec(session, ['x']));
      await new Promise((resolve) => setTimeout(resolve));
      mostOpen = Math.max(mostOpen, streams.open.size);
    }
  };
  await settle(serveAll(), 5 * MINUTE);
  expect(mostOpen).toBe(128);
});
