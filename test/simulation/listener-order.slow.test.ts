import { expect, test, vi } from 'vitest';
import { simulate as simulateSessions } from '../sessions/simulation/simulate.js';
import { simulate as simulatePool } from './simulate.js';

const SEEDS = 40;
const reversed = vi.hoisted(() => ({ notices: 0 }));

vi.mock('../../src/model/async/listeners.js', () => ({
  Listeners: class {
    callbacks = new Set<(news: unknown) => void>();
    add = (callback: (news: unknown) => void) => {
      this.callbacks.add(callback);
      return () => void this.callbacks.delete(callback);
    };
    notify = (news: unknown) => {
      if (this.callbacks.size > 1) reversed.notices++;
      for (const callback of [...this.callbacks].reverse()) if (this.callbacks.has(callback)) callback(news);
    };
  },
}));

test.for([
  { name: 'the pool', simulate: simulatePool },
  { name: 'sessions', simulate: simulateSessions },
])(
  'every rule of $name holds when listeners run in the opposite order',
  { timeout: 120_000 },
  async ({ simulate }) => {
    reversed.notices = 0;
    for (let seed = 1; seed <= SEEDS; seed++) {
      expect((await simulate(seed)).violation, `seed ${seed}`).toBeUndefined();
    }
    expect(reversed.notices).toBeGreaterThan(1000);
  },
);
