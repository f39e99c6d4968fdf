// Pods that have a node but no container, because they need a Secret that does not exist.
import { describe, expect, it } from 'vitest';
import { createClient, createWorld, namespace, pass, track } from '../world.js';
import { outcomes, overflow } from './outcomes.js';

function expectAdviceToDescribe(message: string, podName: RegExp | string) {
  expect(message).toContain('has not been created');
  const [command] = /kubectl describe pod [^`]*/.exec(message) ?? [message];
  expect(command).toContain(`-n ${namespace}`);
  expect(command).toMatch(podName);
  expect(message).not.toMatch(/add replicas|read its logs/i);
}

describe.each([
  ['a volume', 'missing-volume', undefined],
  ['a volume of a pod with a sidecar', 'missing-volume', 'logs'],
  ['an environment variable', 'missing-env', undefined],
] as const)('when %s needs a Secret that does not exist', (_, stall, sidecar) => {
  it('the error says that the container has not been created, and gives the command that shows why', async () => {
    const { pool, deployment, idle } = await createClient({}, { replicas: 0, sidecar });
    deployment.stall(stall);
    deployment.scale(1);
    const hasty = track(pool.acquire({ timeoutMs: 20_000 }));
    const patient = track(pool.acquire());
    await pass(20_000);
    expectAdviceToDescribe(hasty.error.message, idle()[0]!);
    deployment.stall(undefined);
    await pass(1100);
    expect(outcomes([patient])).toEqual({ served: 1 });
  });

  it('a client that starts a minute later says so after a wait of one second', async () => {
    const { connect, deployment, idle } = createWorld({ replicas: 0, sidecar });
    deployment.stall(stall);
    deployment.scale(1);
    await pass(60_000);
    const call = track(connect().pool.acquire({ timeoutMs: 1000 }));
    await pass(1000);
    expectAdviceToDescribe(call.error.message, idle()[0]!);
  });

  it('the error says the same of an overflow pod', async () => {
    const { pool, deployment } = await createClient({ overflow }, { replicas: 0, sidecar });
    deployment.stall(stall);
    const hasty = track(pool.acquire({ timeoutMs: 20_000 }));
    await pass(20_000);
    expectAdviceToDescribe(hasty.error.message, /worker-overflow-\w+/);
    deployment.stall(undefined);
    const next = track(pool.acquire());
    await pass(10_000);
    expect(outcomes([next])).toEqual({ served: 1 });
  });
});

it('a container that has been in the making for 5 s is only starting', async () => {
  const { pool, deployment } = await createClient({}, { replicas: 0 });
  deployment.stall('missing-volume');
  deployment.scale(1);
  const call = track(pool.acquire({ timeoutMs: 5000 }));
  await pass(5000);
  expect(call.error).toMatchObject({
    reason: 'starting',
    message: expect.not.stringContaining('has not been created'),
  });
});
