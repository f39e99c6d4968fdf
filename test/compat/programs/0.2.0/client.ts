// What 0.2.0 added to the client, and the ways in which it lets a program listen.
import assert from 'node:assert/strict';
import type { ClaimInfo, Lease, OverflowOptions, OverflowStats, PoolEvents } from 'kube-idle-pool';
import { poolRbac } from 'kube-idle-pool/manifests';
import { podOpsContract } from 'kube-idle-pool/testing';
import { stubLease } from './own-types.js';
import { namespace, startService, until } from './service.js';

export async function overflow() {
  const overflow: OverflowOptions = { deployment: 'python', maxStarting: 5 };
  const { pool, podOps, stop } = startService(0, { overflow, holder: 'web-1', gracePeriodSeconds: 1 });
  assert.equal(await pool.tryAcquire(), undefined);
  const leases = await Promise.all(['a', 'b', 'c'].map((key) => pool.acquire({ key, maxHoldMs: 60_000 })));
  assert.deepEqual(leases.map(({ name }) => name).sort(), [...podOps.created].sort());

  const stats: OverflowStats | undefined = pool.stats().overflow;
  assert.deepEqual([stats?.starting, stats?.created, stats?.served], [0, 3, 3]);
  const claims: ClaimInfo[] = await pool.claims();
  assert.deepEqual(claims.map(({ key, holder }) => `${key} ${holder}`).sort(), [
    'a web-1',
    'b web-1',
    'c web-1',
  ]);
  for (const lease of leases) assert.equal(await lease.release(), 'discarded');
  await stop();

  const [, role] = poolRbac({ name: 'web', namespace, overflow: ['python'], exec: true });
  assert.match(JSON.stringify(role), /pods\/exec/);
}

class Tally {
  readonly names: string[] = [];

  note(...[lease]: PoolEvents['acquire']) {
    this.names.push(lease.name);
  }
}

export async function listeners() {
  const { pool, stop } = startService(3);
  const [always, first, removed] = [new Tally(), new Tally(), new Tally()];
  const { note } = Tally.prototype;
  const warnings: Error[] = [];
  const failure = new Error('The listener failed.');
  pool.on('warning', (warning) => warnings.push(warning));
  pool.once('acquire', () => {
    throw failure;
  });
  pool.on('acquire', note, always).once('acquire', note, first).addListener('acquire', note, removed);
  pool.off('acquire', note, removed);
  assert.equal(pool.listenerCount('acquire'), 3);
  assert.deepEqual(pool.listeners('acquire').slice(1), [note, note]);

  const nameOf = (lease: Lease) => lease.name;
  const names = [await pool.use(nameOf), await pool.use(nameOf)];
  assert.deepEqual([always.names, first.names, removed.names], [names, names.slice(0, 1), []]);
  await until('the warning', () => warnings.length > 0);
  assert.deepEqual(
    warnings.map(({ cause }) => cause),
    [failure],
  );

  assert.equal(pool.emit('acquire', stubLease), true);
  assert.deepEqual(always.names, [...names, 'stub']);
  pool.removeAllListeners('acquire');
  assert.deepEqual(pool.eventNames(), ['warning']);
  await stop();
}

export async function contract() {
  const { fake, podOps, stop } = startService(0);
  const checks = podOpsContract(() => ({
    podOps,
    namespace,
    createPod: (metadata) => fake.addPod(metadata),
  }));
  assert.ok(checks.length > 0);
  for (const { run } of checks) await run();
  await stop();
}
