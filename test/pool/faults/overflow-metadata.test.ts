// What an overflow pod carries when it is created, and what it gets only when a caller has it.
import { describe, expect, it } from 'vitest';
import { createClient, createWorld, pass, track } from '../world.js';
import { outcomes, overflow } from './outcomes.js';
import { wrap } from './wrap.js';

const DO_NOT_DISRUPT = {
  'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false',
  'karpenter.sh/do-not-disrupt': 'true',
};

describe('an overflow pod', () => {
  it.each([
    ['a plain caller', {}],
    ['a caller with labels', { labels: { team: 'search' } }],
    ['a caller with a key', { key: 'job-1' }],
  ])('asks not to be disrupted only from its hand-out to %s', async (_, options) => {
    const { pool, cluster, busy } = await createClient({ overflow, doNotDisrupt: true }, { replicas: 0 });
    const call = track(pool.acquire(options));
    await pass(500);
    const booting = cluster.pod(busy()[0]!)!.metadata;
    await pass(600);
    expect([outcomes([call]), call.value?.name]).toEqual([{ served: 1 }, booting.name]);
    expect(Object.keys(DO_NOT_DISRUPT).filter((key) => key in booting.annotations!)).toEqual([]);
    expect(cluster.pod(booting.name)!.metadata.annotations).toMatchObject(DO_NOT_DISRUPT);
  });

  it('never asks that with doNotDisrupt off', async () => {
    const { pool, cluster } = await createClient({ overflow, doNotDisrupt: false }, { replicas: 0 });
    const call = track(pool.acquire());
    await pass(1100);
    expect(outcomes([call])).toEqual({ served: 1 });
    const { annotations } = cluster.pod(call.value!.name)!.metadata;
    expect(Object.keys(DO_NOT_DISRUPT).filter((key) => key in annotations!)).toEqual([]);
  });

  it("has the template's finalizers, as the ReplicaSet's pods do", async () => {
    const finalizers = ['example.com/audit', 'example.com/billing'];
    const { cluster, connect } = createWorld({ replicas: 0 });
    const podOps = wrap(cluster.connect(), {
      async getPodTemplate(...args) {
        const template = await cluster.getPodTemplate(...args);
        const metadata = { ...template.metadata, finalizers };
        return { ...template, metadata };
      },
    });
    const call = track(connect({ overflow, podOps }).pool.acquire());
    await pass(1100);
    expect(outcomes([call])).toEqual({ served: 1 });
    expect(cluster.pod(call.value!.name)!.metadata).toHaveProperty('finalizers', finalizers);
  });
});
