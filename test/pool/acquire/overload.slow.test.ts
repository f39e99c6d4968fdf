import { describe, expect, it } from 'vitest';
import { createWorld, pass, track } from '../world.js';

describe('a client with more callers than its pool can serve', () => {
  it('does not blame the API server for an empty pool while another caller is being served', async () => {
    const { pool } = createWorld({ replicas: 3, latencyMs: 40 }).connect({ acquireTimeoutMs: 3000 });
    const calls = [];
    for (let i = 0; i < 500; i++) {
      calls.push(track(pool.use(() => true)));
      await pass(20);
    }
    const errors = calls.flatMap(({ error }) => error ?? []);
    const wrong = errors.filter(({ reason }) => reason === 'unreachable');
    expect(errors.length).toBeGreaterThan(0);
    expect(calls.filter(({ value }) => value).length).toBeGreaterThan(0);
    expect(wrong.length).toBe(0);
  });

  it('goes on serving callers that have labels while more come than the pool can serve', async () => {
    const { pool } = createWorld({ replicas: 5, latencyMs: 40 }).connect({ acquireTimeoutMs: 3000 });
    const calls = [];
    for (let i = 0; i < 750; i++) {
      calls.push(track(pool.use(() => true, { labels: { tenant: 'a' } })));
      await pass(20);
    }
    const served = calls.slice(200).filter(({ value }) => value).length;
    expect(served).toBeGreaterThan(20);
  });
});
