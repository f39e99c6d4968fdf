// A paused Deployment may hold a template that nobody has released.
import { describe, expect, it } from 'vitest';
import type { Lease } from '../../../src/index.js';
import { createClient, pass, several, track } from '../world.js';
import { messagesOf, outcomes, overflow } from './outcomes.js';

const startupMs = 1000;
const imagesOf = (calls: { value?: Lease }[]) =>
  calls.map(({ value }) => value?.pod.spec?.containers[0]?.image);

describe('while the Deployment is paused', () => {
  it('no caller gets an image that was set since, and one warning says how to resume', async () => {
    const { pool, deployment, count, warnings } = await createClient(
      { overflow },
      { replicas: 1, startupMs },
    );
    deployment.pause();
    deployment.rollout({ image: 'unreleased' });
    const calls = several(10, () => pool.acquire());
    await pass(10 * startupMs);
    expect(imagesOf(calls)).toEqual(Array(10).fill('worker'));
    expect(count('create')).toBe(0);
    expect(messagesOf(warnings)).toEqual([expect.stringMatching(/is paused.*kubectl rollout resume/)]);
  });

  it('no caller gets an overflow pod with the image of a rollout that the pause has stopped', async () => {
    const { pool, deployment, count } = await createClient({ overflow }, { replicas: 1, startupMs });
    deployment.rollout({ image: 'canary' });
    deployment.pause();
    const calls = several(6, () => pool.acquire());
    await pass(6 * startupMs);
    expect([outcomes(calls), count('create')]).toEqual([{ served: 6 }, 0]);
  });

  it('a caller that times out hears of the pause, and overflow has the new image once it ends', async () => {
    const { pool, deployment } = await createClient({ overflow }, { replicas: 0, startupMs });
    deployment.pause();
    deployment.rollout({ image: 'next' });
    const hasty = track(pool.acquire({ timeoutMs: 10_000 }));
    const patient = several(3, () => pool.acquire());
    await pass(10_000);
    expect(hasty.error).toMatchObject({
      code: 'POOL_EXHAUSTED',
      message: expect.stringContaining('is paused'),
    });
    deployment.resume();
    await pass(15_000);
    expect(imagesOf(patient)).toEqual(['next', 'next', 'next']);
  });

  it('overflow goes on if the template has not changed', async () => {
    const { pool, deployment, warnings } = await createClient({ overflow }, { replicas: 1, startupMs });
    deployment.pause();
    const calls = several(10, () => pool.acquire());
    await pass(startupMs + 100);
    expect([outcomes(calls), messagesOf(warnings)]).toEqual([{ served: 10 }, []]);
  });
});
