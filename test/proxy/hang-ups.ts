// Callers that leave at random moments, for the fake and for the cluster.
import fc from 'fast-check';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const HEADS = [
  'GET PATH HTTP/1.1\r\nHost: a\r\n\r\n',
  'POST PATH HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\nhalf',
  'GET PATH HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n',
];

/** Resolves with how many of them had begun to get a response. */
export async function hangUp(
  count: number,
  { port, paths, maxDelayMs }: { port: number; paths: string[]; maxDelayMs: number },
) {
  const plan = fc.record({
    head: fc.constantFrom(...HEADS),
    path: fc.constantFrom(...paths),
    delayMs: fc.nat(maxDelayMs),
    how: fc.constantFrom('destroy', 'resetAndDestroy', 'end'),
  });
  const plans = fc.sample(plan, { seed: 1, numRuns: count, unbiased: true });
  let answered = 0;
  async function caller() {
    for (let next; (next = plans.pop());) {
      const socket = connect(port, '127.0.0.1').on('error', () => {});
      await new Promise((resolve) => socket.write(next.head.replace('PATH', next.path), resolve));
      socket.once('data', () => answered++);
      if (next.delayMs > 0) await sleep(next.delayMs);
      socket[next.how as 'end']();
    }
  }
  await Promise.all(Array.from({ length: 20 }, caller));
  return answered;
}
