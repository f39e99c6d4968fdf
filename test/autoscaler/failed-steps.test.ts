// However a step down ends, its marks go as soon as no delete can follow, and not before.
import { expect, onTestFinished, test, vi } from 'vitest';
import { start, to } from './autoscaled.js';
import { advance, settled } from './fixture.js';

test.each([403, 408, 409, 429, 500, 503, 504])(
  'a step whose change gets a %d clears its marks at once',
  async (status) => {
    const { autoscale, marked, deployment, warnings } = start({ replicas: 5 });
    const { ops, pool } = autoscale(to(0));
    ops.failCalls({ method: 'setReplicas', status });
    await advance(3050);
    expect(marked()).toHaveLength(5);
    await advance(100);
    expect([marked(), deployment.replicas, pool.stats().ready]).toEqual([[], 5, 5]);
    expect(warnings).toMatchObject([{ status }]);
  },
);

test('a step whose change never arrives clears its marks at once', async () => {
  const { autoscale, marked, deployment } = start({ replicas: 5 });
  autoscale(to(2)).ops.loseReplies({ method: 'setReplicas', landsAfterMs: Infinity });
  await advance(3150);
  expect([marked(), deployment.replicas]).toEqual([[], 5]);
});

test.each([0, 700])(
  'a change that lands %d ms after its reply was lost costs no claim',
  async (landsAfterMs) => {
    const { autoscale, client, marked, sizes } = start({ replicas: 5, scaleDownMs: 400 });
    const claimer = client('worker');
    autoscale(to(2)).ops.loseReplies({ method: 'setReplicas', landsAfterMs, times: 1 });
    await advance(3900);
    await settled(Promise.all([1, 2, 3, 4, 5].map(() => claimer.tryAcquire())));
    await advance(3000);
    expect([claimer.stats().held, claimer.stats().lost, marked(), sizes()]).toEqual([2, 0, [], [2]]);
  },
);

test('marks that cannot be cleared at first are cleared at the next decision that can', async () => {
  const { autoscale, marked } = start({ replicas: 5 });
  const { ops } = autoscale(to(0));
  await advance(3050);
  const lift = ops.failCalls({ method: ['patch', 'setReplicas'], status: 429 });
  await advance(2000);
  expect(marked()).toHaveLength(5);
  lift();
  await advance(500);
  expect(marked()).toEqual([]);
});

test('marks that cannot be cleared do not keep the pool from growing', async () => {
  const { autoscale, deployment } = start({ replicas: 5 });
  let wish = 0;
  const { ops } = autoscale({ ...to(0), policy: () => wish });
  await advance(3050);
  ops.failCalls({ method: 'setReplicas', status: 429, times: 1 });
  ops.failCalls({ method: 'patch', status: 500 });
  await advance(50_000);
  wish = 9;
  await advance(500);
  expect(deployment.replicas).toBe(9);
});

test('a step that an outage cuts off clears its marks when the API server is back', async () => {
  const { autoscale, marked, deployment } = start({ replicas: 5 });
  const { ops, pool } = autoscale(to(0));
  await advance(3050);
  const lift = ops.outage();
  await advance(1000);
  lift();
  await settled(new Promise<void>((resolve) => pool.once('connect', resolve)));
  await advance(600);
  expect([marked(), deployment.replicas]).toEqual([[], 5]);
});

test('a mark whose reply was lost is cleared, even if it lands after the step has ended', async () => {
  const { autoscale, marked } = start({ replicas: 5 });
  autoscale(to(2)).ops.loseReplies({ method: 'patch', times: 1, landsAfterMs: 200 });
  await advance(3300);
  expect(marked()).toHaveLength(1);
  await advance(300);
  expect(marked()).toEqual([]);
});

test('a step that someone else overtakes with a smaller scale-down clears its marks once that is done', async () => {
  const { autoscale, marked, deployment } = start({ replicas: 8, scaleDownMs: 500 });
  autoscale(to(2));
  await advance(3050);
  deployment.scale(7);
  await advance(400);
  expect(marked()).toHaveLength(6);
  await advance(2400);
  expect([marked(), deployment.replicas]).toEqual([[], 7]);
});

test('an autoscaler whose watch is silent does not shrink, since it cannot mark the pods that it has not seen', async () => {
  const { autoscale, client, marked, deployment, warnings } = start({ replicas: 3, startupMs: 0 });
  const { ops } = autoscale(to(0));
  await advance(1000);
  ops.silenceWatches();
  await settled(client('worker').acquire());
  await advance(5000);
  expect([deployment.replicas, marked()]).toEqual([3, []]);
  expect(warnings).toMatchObject([{ message: expect.stringContaining('watch is behind') }]);
});

test('nor does it shrink when that watch has shown it no pod to mark', async () => {
  const { autoscale, client, deployment } = start({ replicas: 1, startupMs: 0 });
  const { ops } = autoscale(to(0));
  await advance(1000);
  ops.silenceWatches();
  await settled(client('worker').use(() => {}));
  await advance(5000);
  expect(deployment.replicas).toBe(1);
});

test('a step whose process was paused reads the news before it goes on', async () => {
  const { autoscale, deployment } = start({ replicas: 3 });
  autoscale(to(0));
  await advance(3050);
  const now = performance.now.bind(performance);
  const pause = vi.spyOn(performance, 'now').mockImplementation(() => now() + 5000);
  onTestFinished(() => pause.mockRestore());
  await advance(100);
  expect(deployment.replicas).toBe(3);
  await advance(100);
  expect(deployment.replicas).toBe(0);
});

test('of two autoscalers that start a step together, one marks every pod and the other stands back', async () => {
  const { autoscale, deployment } = start({ replicas: 5 }, { latencyMs: 20 });
  const rivals = [autoscale(to(0)), autoscale(to(0))];
  await advance(5000);
  const writes = rivals.map(({ ops }) => ops.calls.filter(({ method }) => /patch|setReplicas/.test(method)));
  expect([deployment.replicas, writes.map(({ length }) => length).sort()]).toEqual([0, [1, 6]]);
});

test('a pod that finishes its boot during a step is not claimed, although its mark is late', async () => {
  const { autoscale, client, marked } = start({ replicas: 4, startupMs: 600, scaleDownMs: 1000 });
  const [claimer, { ops }] = [client('worker'), autoscale(to(2))];
  ops.delayCalls({ method: 'setReplicas', delayMs: 300 });
  while (marked().length === 0) await advance(50);
  await advance(100);
  ops.delayCalls({ method: 'patch', delayMs: 2500 });
  await settled(Promise.all([claimer.acquire(), claimer.acquire()]));
  const third = claimer.acquire({ timeoutMs: 30_000 });
  await advance(20_000);
  expect([(await third).signal.aborted, claimer.stats().held]).toEqual([false, 3]);
});
