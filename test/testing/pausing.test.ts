// Paused Deployments, and rollouts that change the image.
import { expect, test, vi } from 'vitest';
import type { InMemoryPodOps } from '../../src/testing/index.js';
import { claim, namespace, start } from './fixture.js';

const images = (fake: InMemoryPodOps) =>
  fake.pods('status=ready').map(({ spec }) => spec!.containers.at(-1)!.image);
const templateImage = async (fake: InMemoryPodOps) =>
  (await fake.getPodTemplate({ namespace, name: 'worker' })).spec.containers.at(-1)!.image;

test("a rollout changes the worker's image and no other, and a later one keeps it", async () => {
  const { fake, pool } = start({ proxy: 'mesh' });
  pool.rollout({ image: 'v2' });
  pool.rollout();
  expect([...images(fake), await templateImage(fake)]).toEqual(['v2', 'v2', 'v2', 'v2']);
  expect(fake.pods()[0]!.spec!.containers[0]!.image).toBe('mesh');
  expect(() => pool.rollout({ image: '' })).toThrow('`image`');
});

test('a paused pool refills and scales with the released image, and rolls out when it is resumed', async () => {
  const { fake, pool, pod } = start();
  pool.pause();
  pool.rollout({ image: 'v2' });
  await claim(fake, pod);
  pool.scale(4);
  expect(images(fake)).toEqual(['worker', 'worker', 'worker', 'worker']);
  pool.scale(2);
  expect(images(fake)).toEqual(['worker', 'worker']);
  await expect(templateImage(fake)).rejects.toMatchObject({
    status: 409,
    message: expect.stringContaining('is paused'),
  });
  pool.resume();
  expect([...images(fake), await templateImage(fake)]).toEqual(['v2', 'v2', 'v2']);
});

test('a pause with no change gives the template while the pool has pods, and its end replaces none', async () => {
  const { fake, pool } = start();
  const pods = fake.pods();
  pool.pause();
  expect(await templateImage(fake)).toBe('worker');
  pool.resume();
  expect(fake.pods()).toEqual(pods);
  pool.pause();
  pool.scale(0);
  await expect(templateImage(fake)).rejects.toMatchObject({ status: 409 });
});

test('a pause stops a rollout that is under way, and withholds its template', async () => {
  const { fake, pool } = start({ startupMs: 1000 });
  pool.rollout({ image: 'v2' });
  pool.pause();
  vi.advanceTimersByTime(60_000);
  expect(images(fake)).toEqual(['worker', 'worker', 'worker', 'v2']);
  await expect(templateImage(fake)).rejects.toMatchObject({ status: 409 });
  pool.resume();
  vi.advanceTimersByTime(60_000);
  expect(images(fake)).toEqual(['v2', 'v2', 'v2']);
});

test('a pool that is paused in the middle of a rollout can be scaled to zero', () => {
  const { fake, pool } = start({ startupMs: 1000 });
  pool.rollout();
  pool.pause();
  pool.scale(0);
  expect(fake.pods()).toEqual([]);
});
