// A client on an in-memory cluster, which it reaches through the program's own PodOps and ExecOps.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { PoolClient, type PoolOptions } from 'kube-idle-pool';
import { InMemoryPodOps, type ExecHandler } from 'kube-idle-pool/testing';
import { MeteredExecOps, RecordingPodOps } from './own-types.js';

export const namespace = 'sandboxes';

export async function until(what: string, isMet: () => boolean) {
  for (let tries = 0; !isMet() && tries < 1500; tries++) await sleep(20);
  assert.ok(isMet(), `Gave up waiting for ${what}.`);
}

export function startService(replicas: number, options: Partial<PoolOptions> = {}) {
  /** The signal of each `hang` command, which aborts when that command is killed. */
  const hanging: AbortSignal[] = [];
  const exec: ExecHandler = ({ argv: [program, path = ''], env, cwd, stdin, files, signal }) => {
    if (program === 'hang') return new Promise(() => hanging.push(signal));
    if (program === 'report') return { stdout: `${env.USER} in ${cwd}: ${stdin}` };
    const text = files.get(path)?.toString();
    return { exitCode: text ? 0 : 3, stdout: (text ?? 'no notes').toUpperCase(), stderr: 'shouting' };
  };
  const fake = new InMemoryPodOps();
  fake.addPool({ namespace, labels: { app: 'python' }, replicas, startupMs: 20, exec });
  const execOps = new MeteredExecOps(fake);
  const podOps = new RecordingPodOps(fake, execOps);
  const pool = new PoolClient({ namespace, selector: { app: 'python' }, podOps, ...options });
  async function stop() {
    await pool.close({ timeoutMs: 1000 });
    assert.deepEqual(fake.pods('status=busy'), []);
    fake.close();
  }
  return { fake, execOps, podOps, pool, hanging, stop };
}
