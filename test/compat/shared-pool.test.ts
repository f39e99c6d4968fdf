// A replica of release 0.2.0 and one of today's code share a pool and its sessions, as they do during an upgrade.
import { describe, expect, it } from 'vitest';
import * as today from '../../src/index.js';
import type { PoolOptions, PoolSessionsOptions, Session } from '../../src/index.js';
import { createWorld, namespace, pass, selector, track, TTL } from '../pool/world.js';
import { describeCall, MINUTE, settle, sleep, untilTold } from '../sessions/world.js';
import { importRelease, podOpsForRelease } from './release.js';

const builds = { today, '0.2.0': await importRelease('0.2.0') };

describe.for([
  ['0.2.0', 'today'],
  ['today', '0.2.0'],
] as const)('a first replica of %s and a second of %s', ([firstBuild, secondBuild]) => {
  async function createPair(
    options: { sessions?: PoolSessionsOptions; client?: Partial<PoolOptions>; replicas?: number } = {},
  ) {
    const world = createWorld({ latencyMs: 5, replicas: options.replicas ?? 4 });
    async function start(build: typeof today, sessionOptions?: PoolSessionsOptions) {
      const api = world.cluster.connect();
      const podOps = podOpsForRelease(build, api);
      const pool = new build.PoolClient({ namespace, selector, podOps, ...options.client });
      const sessions = new build.PoolSessions(pool, sessionOptions);
      await settle(pool.on('warning', () => {}).ready());
      const visit = (useOptions = {}) => settle(sessions.use('ann', describeCall, useOptions));
      return { api, pool, sessions, visit };
    }
    const first = await start(builds[firstBuild], options.sessions);
    // The second has the default limits, so any others that it keeps to have come from the pod.
    const second = await start(builds[secondBuild], { setUp: options.sessions?.setUp });
    return { ...world, first, second };
  }

  it('never hold the same pod, when a burst on both runs into overflow', async () => {
    const { first, second, busy } = await createPair({ client: { overflow: { deployment: 'worker' } } });
    const pools = [first.pool, second.pool];
    const calls = pools.flatMap((pool) => Array.from({ length: 8 }, () => pool.acquire()));
    const leases = await settle(Promise.all(calls));
    await pass(3 * TTL);
    expect(leases.map(({ name }) => name).sort()).toEqual(busy().sort());
    expect(leases.filter(({ signal }) => signal.aborted)).toEqual([]);
    for (const pool of pools) expect(pool.stats().overflow!.served).toBeGreaterThan(0);
  });

  it("pass a keyed overflow pod from the first to the second, which reaps the first's other pod after a crash", async () => {
    const client = { overflow: { deployment: 'worker' } };
    const { first, second, busy } = await createPair({ client, replicas: 0 });
    const [keyed] = await settle(Promise.all([first.pool.acquire({ key: 'job' }), first.pool.acquire()]));
    first.api.outage();
    expect((await settle(second.pool.resume('job')))?.name).toBe(keyed.name);
    await pass(2 * TTL);
    expect([busy(), second.pool.stats().reaped]).toEqual([[keyed.name], 1]);
  });

  it('share a session, on which the second works only after the first has set it up', async () => {
    const prepared: string[] = [];
    const setUp = ({ name }: Session) => sleep(3000).then(() => prepared.push(name));
    const { first, second } = await createPair({ sessions: { setUp } });
    const starting = first.sessions.use('ann', describeCall);
    await pass(1000);
    const seen = await settle(
      second.sessions.use('ann', (session) => [describeCall(session), [...prepared]]),
    );
    const { name, isNew } = await settle(starting);
    expect([isNew, seen]).toEqual([true, [{ name, isNew: false }, [name]]]);
  });

  it.for([0, 2, 8])('set up one pod for a key whose calls reach them %i ms apart', async (gapMs) => {
    const prepared: string[] = [];
    const { first, second, busy } = await createPair({
      sessions: { setUp: ({ name }) => prepared.push(name) },
    });
    const early = first.sessions.use('ann', describeCall);
    await pass(gapMs);
    const calls = await settle(Promise.all([early, second.sessions.use('ann', describeCall)]));
    await pass(5000);
    expect(calls.map(({ name }) => [name])).toEqual([prepared, prepared]);
    expect([calls.filter(({ isNew }) => isNew).length, busy()]).toEqual([1, prepared]);
  });

  it("set up one pod for a key, when the second's watch is too late to show the first's claim", async () => {
    const { first, second, busy } = await createPair();
    second.api.lagWatches(500);
    const { name } = await first.visit();
    expect(await second.visit()).toEqual({ name, isNew: false });
    await pass(5000);
    expect(second.api.calls.map(({ method }) => method)).toContain('patch');
    expect(busy()).toEqual([name]);
  });

  it("start again on the second when the first's setUp fails", async () => {
    const failure = new Error('no notes');
    const prepared: string[] = [];
    async function setUp({ name }: Session) {
      await sleep(1000);
      if (prepared.push(name) === 1) throw failure;
    }
    const { first, second, busy } = await createPair({ sessions: { setUp } });
    const failing = track(first.sessions.use('ann', describeCall));
    await pass(500);
    expect(await second.visit()).toEqual({ name: prepared[1], isNew: true });
    expect([failing.error, busy()]).toEqual([failure, [prepared[1]]]);
  });

  it("keep a session that only the second uses, and the first expires it after the second's last call", async () => {
    const { first, second, busy } = await createPair({ sessions: { idleMs: MINUTE } });
    const { name } = await first.visit();
    const work = track(second.sessions.use('ann', (session) => sleep(3 * MINUTE).then(() => session.name)));
    await pass(3 * MINUTE + 1000);
    expect(work.value).toBe(name);
    await settle(second.pool.close());
    await pass(MINUTE - 5000);
    expect(busy()).toEqual([name]);
    await pass(MINUTE / 3 + TTL);
    expect(busy()).toEqual([]);
  });

  it("expire a session on the second, by the first's idle time", async () => {
    const { first, second, busy } = await createPair({ sessions: { idleMs: MINUTE } });
    const { name } = await first.visit();
    await settle(first.pool.close());
    await second.visit({ create: false });
    await pass(MINUTE - 1000);
    expect(busy()).toEqual([name]);
    await pass(MINUTE / 3 + TTL);
    expect(busy()).toEqual([]);
    await expect(second.visit({ create: false })).rejects.toMatchObject({ code: 'SESSION_NOT_FOUND' });
  });

  it("stop the second's work at the first's greatest age", async () => {
    const { first, second, busy } = await createPair({ sessions: { maxAgeMs: MINUTE } });
    await first.visit();
    await settle(first.pool.close());
    const work = track(second.sessions.use('ann', untilTold));
    await pass(MINUTE - 1000);
    expect(work.done).toBe(false);
    await pass(4000);
    expect([work.error?.reason, busy()]).toEqual(['expired', []]);
  });

  it("end a session on the second, which tells the first's work and frees the key", async () => {
    const { first, second, busy } = await createPair();
    const { name } = await first.visit();
    const work = track(first.sessions.use('ann', untilTold));
    expect(await settle(second.sessions.end('ann'))).toBe(true);
    await pass(100);
    expect([work.error?.reason, busy()]).toEqual(['ended', []]);
    const next = await first.visit();
    expect([next.isNew, next.name === name]).toEqual([true, false]);
  });
});
