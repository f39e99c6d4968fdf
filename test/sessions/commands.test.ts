// A session's pod outlives each call, so a command that its call leaves behind has to be stopped.
import { describe, expect, test } from 'vitest';
import { exec } from '../../src/exec/index.js';
import type { Session } from '../../src/index.js';
import { clientOptions } from '../exec/fixture.js';
import { pass, track } from '../pool/world.js';
import { createService, settle, sleep } from './world.js';

/** A replica whose `hang` starts a command that runs until it is killed. */
async function start() {
  const commands: AbortSignal[] = [];
  const failures: any[] = [];
  const service = createService({
    latencyMs: 10,
    exec: ({ signal }) => new Promise(() => commands.push(signal)),
  });
  const replica = await service.replica({}, clientOptions);
  const { name } = await replica.visit();
  const hang = (session: Session) => exec(session, ['hang']).catch((error) => void failures.push(error));
  const killed = () => commands.map(({ aborted }) => aborted);
  return { ...service, ...replica, name, hang, killed, failures };
}

describe('a command is stopped, and its neighbour is not', () => {
  test.each(['aborts', 'reaches maxHoldMs', 'returns without it'])('when its call %s', async (how) => {
    const { sessions, hang, killed, failures, visit, name } = await start();
    const caller = new AbortController();
    const options = { signal: caller.signal, maxHoldMs: how === 'reaches maxHoldMs' ? 500 : Infinity };
    const work = (session: Session) =>
      Promise.race([hang(session), sleep(how.startsWith('ret') ? 500 : 9000)]);
    track(sessions.use('ann', work, options));
    await pass(100);
    track(sessions.use('ann', hang));
    await pass(100);
    expect(killed()).toEqual([false, false]);

    if (how === 'aborts') caller.abort();
    await pass(500);
    expect(killed()).toEqual([true, false]);
    expect(failures).toMatchObject([
      { reason: 'lease-ended', message: expect.not.stringMatching(/may still/) },
    ]);
    expect(await visit()).toEqual({ name, isNew: false });
  });
});

test('a command that is on its way when its call aborts is stopped once it has started', async () => {
  const { sessions, hang, killed } = await start();
  const caller = new AbortController();
  track(sessions.use('ann', hang, { signal: caller.signal }));
  await pass(1);
  caller.abort();
  expect(killed()).toEqual([]);
  await pass(500);
  expect(killed()).toEqual([true]);
});

test.each(['sessions', 'pool'] as const)(
  '%s.close() resolves after it has stopped a command',
  async (closed) => {
    const service = await start();
    track(service.sessions.use('ann', service.hang));
    await pass(100);
    expect(await settle(service[closed].close({ timeoutMs: 100 }).then(service.killed))).toEqual([true]);
    expect(service.busy()).toEqual([service.name]);
  },
);

test.each(['ended', 'evicted'])('nothing more is sent to a pod that was %s', async (how) => {
  const { sessions, cluster, hang, count, name } = await start();
  const call = track(sessions.use('ann', hang));
  await pass(100);
  if (how === 'ended') track(sessions.end('ann'));
  else cluster.evict(name);
  await pass(6000);
  expect([call.done, call.error, count('exec')]).toEqual([true, undefined, 1]);
});
