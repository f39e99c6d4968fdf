import { describe, expect, it, vi } from 'vitest';
import type { Lease } from '../../../src/index.js';
import { createClient, pass, track } from '../world.js';

const untilLost = ({ signal }: Lease) =>
  new Promise<never>((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

describe('use', () => {
  it('costs a patch and a delete, and the used pod never returns to the pool', async () => {
    const { pool, api, cluster } = await createClient();
    const name = await pool.use((lease) => lease.name);
    await pass();
    expect(api.calls.map(({ method }) => method)).toEqual(['patch', 'delete']);
    expect(cluster.pod(name)).toBeUndefined();
  });

  it.each([
    ['throws', () => JSON.parse('{'), SyntaxError],
    ['rejects', () => Promise.reject(new RangeError()), RangeError],
    ['finds no port', (lease: Lease) => lease.url(), /declares no TCP port/],
  ])('deletes the pod when the work %s', async (_, work, expected) => {
    const { pool, busy, count } = await createClient({}, { ports: [] });
    await expect(pool.use(work as () => unknown)).rejects.toThrow(expected as RegExp);
    await pass();
    expect([busy(), count('delete')]).toEqual([[], 1]);
  });

  it('neither waits for its clean-up nor lets it mask the error', async () => {
    const { pool, api, warnings } = await createClient();
    api.delayCalls({ method: 'delete', delayMs: 1000 });
    api.failCalls({ method: 'delete', status: 403 });
    expect(await pool.use(() => 'result')).toBe('result');
    await expect(pool.use(() => Promise.reject('mine'))).rejects.toBe('mine');
    await pass(1000);
    expect(warnings).toMatchObject([{ status: 403 }, { status: 403 }]);
  });

  it('leaves alone a pod that the work has detached', async () => {
    const { pool, busy } = await createClient();
    const name = await pool.use(async (lease) => lease.detach().then(() => lease.name));
    await pass();
    expect(busy()).toEqual([name]);
  });

  it('stops the work and deletes the pod when the caller aborts', async () => {
    const { pool, busy } = await createClient();
    const caller = new AbortController();
    const work = vi.fn<(lease: Lease) => Promise<never>>(() => new Promise(() => {}));
    const used = track(pool.use(work, { signal: caller.signal, retries: 3 }));
    await pass();
    caller.abort('hung up');
    await pass();
    expect([used.error, busy(), work.mock.calls.length]).toEqual(['hung up', [], 1]);
    expect(work.mock.calls[0]![0].signal.reason).toMatchObject({ reason: 'aborted', cause: 'hung up' });
  });

  it.each([
    [undefined, 1],
    [2, 3],
  ])('with retries: %s runs the work %i time(s) on pods that keep being lost', async (retries, runs) => {
    const { pool, cluster } = await createClient();
    const names = new Set<string>();
    const work = (lease: Lease) => {
      names.add(lease.name);
      cluster.evict(lease.name);
      return untilLost(lease);
    };
    await expect(pool.use(work, { retries })).rejects.toMatchObject({ reason: 'evicted' });
    expect(names.size).toBe(runs);
  });

  it("does not retry the work's own failure", async () => {
    const { pool } = await createClient();
    const work = vi.fn(() => Promise.reject(new Error('bad input')));
    await expect(pool.use(work, { retries: 2 })).rejects.toThrow('bad input');
    expect(work).toHaveBeenCalledOnce();
  });

  it('does not retry work whose key was taken over', async () => {
    const { pool, connect } = await createClient();
    const used = track(pool.use(untilLost, { key: 'job', retries: 2 }));
    await pass();
    await connect().pool.resume('job');
    await pass();
    expect(used.error.reason).toBe('taken-over');
  });

  it('retries when the work fails before the watch shows the loss', async () => {
    const { pool, api, cluster } = await createClient();
    api.lagWatches(Infinity);
    const work = vi.fn((lease: Lease) => lease.name);
    work.mockImplementationOnce(({ name }) => {
      cluster.deletePod(name);
      throw new Error('502');
    });
    expect(await pool.use(work, { retries: 1 })).toBe(work.mock.calls[1]![0].name);
  });

  it('retries when the connection drops before the kubelet reports the crash', async () => {
    const { pool, cluster } = await createClient();
    const work = vi.fn((lease: Lease) => lease.name);
    work.mockImplementationOnce(({ name }) => {
      setTimeout(() => cluster.restart(name), 1000);
      throw new TypeError('fetch failed', { cause: { code: 'UND_ERR_SOCKET' } });
    });
    const used = track(pool.use(work, { retries: 1 }));
    await pass(1000);
    expect(used.value).toBe(work.mock.calls[1]![0].name);
  });
});

describe('validate', () => {
  it('has a pod that fails, throws or hangs discarded, and the next one tried', async () => {
    const validate = vi.fn<(lease: Lease) => boolean | Promise<boolean>>(() => true);
    validate.mockReturnValueOnce(false).mockRejectedValueOnce(new Error('down'));
    const { pool, busy } = await createClient({ validate });
    const lease = await pool.acquire();
    await pass();
    expect([validate.mock.calls.length, busy()]).toEqual([3, [lease.name]]);
    expect(validate.mock.calls[2]![0]).toBe(lease);

    validate.mockReturnValueOnce(new Promise(() => {}));
    const hung = track(pool.acquire({ timeoutMs: 2000 }));
    await pass(31_000);
    expect([hung.error.message, busy()]).toEqual([expect.stringContaining('`validate`'), [lease.name]]);
  });

  it('backs off when it rejects everything, says so, and recovers', async () => {
    let isBroken = true;
    const validate = () => (isBroken ? Promise.reject(new Error('wrong port')) : true);
    const { pool, count } = await createClient({ validate }, { replicas: 5, startupMs: 0 });
    const waiters = Array.from({ length: 5 }, () => track(pool.acquire()));
    await pass(30_000);
    expect(count('patch')).toBeLessThan(20);
    for (const { error } of waiters) {
      expect(error).toMatchObject({ reason: 'rejected', cause: { message: 'wrong port' } });
    }

    isBroken = false;
    const later = Array.from({ length: 5 }, () => track(pool.acquire()));
    await pass(10_000);
    expect(later.map(({ value }) => Boolean(value))).toEqual([true, true, true, true, true]);
  });

  it('backs off when it hangs, though callers come one at a time', async () => {
    const { pool, count } = await createClient({ validate: () => new Promise(() => {}) }, { startupMs: 0 });
    for (let i = 0; i < 100; i++) {
      track(pool.acquire({ timeoutMs: 100 }));
      await pass(100);
    }
    expect(count('patch')).toBeGreaterThan(0);
    expect(count('patch')).toBeLessThan(12);
  });

  it('does not let a pod through that was lost meanwhile', async () => {
    const seen: string[] = [];
    const validate = async ({ name }: Lease) => {
      if (seen.push(name) === 1) cluster.evict(name);
      await new Promise((resolve) => setTimeout(resolve, 10));
      return true;
    };
    const { pool, cluster } = await createClient({ validate });
    const acquired = track(pool.acquire());
    await pass(100);
    expect(acquired.value!.name).toBe(seen[1]);
  });
});
