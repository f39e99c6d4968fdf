// Sessions, commands and files.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import {
  LeaseLostError,
  PoolClosedError,
  PoolConfigError,
  PoolSessions,
  SessionNotFoundError,
  type PoolSessionsOptions,
  type Session,
  type SessionUseOptions,
} from 'kube-idle-pool';
import {
  createReadStream,
  exec,
  ExecError,
  readFile,
  writeFile,
  type ExecFailureReason,
  type ExecOptions,
  type ExecResult,
  type HeldPod,
} from 'kube-idle-pool/exec';
import { stubLease, stubResult, stubSession } from './own-types.js';
import { startService, until } from './service.js';

const shout = (pod: HeldPod, path: string): Promise<ExecResult> => exec(pod, ['shout', path]);
const failsWith = (reason: ExecFailureReason) => (error: unknown) =>
  error instanceof ExecError && error.code === 'EXEC_FAILED' && error.reason === reason;

export async function sessions() {
  const { fake, pool, stop } = startService(2);
  const failure = new Error('No notes were kept for this user.');
  const prepared: string[] = [];
  const options: PoolSessionsOptions = {
    idleMs: 60_000,
    maxAgeMs: 3_600_000,
    async setUp(session) {
      if (session.key === 'nobody') throw failure;
      prepared.push(session.name);
      await writeFile(session, '/work/notes', `notes of ${session.key}`);
    },
  };
  const sessions = new PoolSessions(pool, options);
  const visit = async (session: Session) => {
    const { stdout } = await shout(session, '/work/notes');
    return [session.name, session.isNew, stdout];
  };
  const first: SessionUseOptions = {
    timeoutMs: 30_000,
    labels: { plan: 'free' },
    annotations: { by: 'web' },
  };
  const visits = await Promise.all([sessions.use('ann', visit, first), sessions.use('ann', visit)]);
  const [name = ''] = prepared;
  assert.deepEqual(visits, [
    [name, true, 'NOTES OF ANN'],
    [name, false, 'NOTES OF ANN'],
  ]);
  assert.equal(fake.pod(name)?.metadata.labels?.plan, 'free');
  await assert.rejects(sessions.use('bob', visit, { create: false }), SessionNotFoundError);
  await assert.rejects(sessions.use('nobody', visit), (error) => error === failure);

  const [ended, reason] = await sessions.use('ann', async ({ signal }) => {
    const [ended] = await Promise.all([
      sessions.end('ann', { timeoutMs: 30_000 }),
      signal.aborted || once(signal, 'abort'),
    ]);
    return [ended, signal.reason instanceof LeaseLostError && signal.reason.reason];
  });
  assert.deepEqual([ended, reason, await sessions.end('ann')], [true, 'ended', false]);
  await sessions.close({ timeoutMs: 1000 });
  await assert.rejects(sessions.use('ann', visit), PoolClosedError);

  const brief = new PoolSessions(pool, { idleMs: 300 });
  const idle = await brief.use('cy', (session) => session.name);
  await until('the session to expire', () => fake.pod(idle) === undefined);
  await stop();
}

export async function commands() {
  const { pool, hanging, stop } = startService(1);
  const lease = await pool.acquire();
  let heard = '';
  const options: ExecOptions = {
    stdin: 'hello',
    env: { USER: 'ann', UNSET: undefined },
    cwd: '/',
    timeoutMs: 30_000,
    maxBuffer: 1024,
    onStdout: (part) => (heard += part),
  };
  const { exitCode, stdout, stderr } = await exec(lease, ['report'], options);
  assert.deepEqual([exitCode, stdout, stderr, heard], [0, 'ann in /: hello', '', 'ann in /: hello']);
  const missing = await shout(lease, '/work/notes');
  for (const field of ['exitCode', 'stdout', 'stderr'] as const)
    assert.equal(missing[field], stubResult[field]);
  await assert.rejects(exec(lease, ['shout'], { maxBuffer: 2 }), failsWith('too-large'));

  const caller = new AbortController();
  const aborted = exec(lease, ['hang'], { signal: caller.signal });
  await until('the command to start', () => hanging.length === 1);
  caller.abort(new Error('The user has left.'));
  await assert.rejects(aborted, (error) => error === caller.signal.reason);
  assert.equal(hanging[0]?.aborted, true);
  await assert.rejects(exec(lease, ['hang'], { timeoutMs: 100 }), failsWith('timeout'));

  await lease.discard();
  await assert.rejects(shout(lease, '/work/notes'), failsWith('lease-ended'));
  for (const stub of [stubLease, stubSession])
    await assert.rejects(shout(stub, '/work/notes'), PoolConfigError);
  await stop();
}

export async function files() {
  const { pool, execOps, stop } = startService(1);
  const data = Buffer.from(Array.from({ length: 100_000 }, (_, index) => index % 251));
  await pool.use(async (lease) => {
    await writeFile(lease, '/work/data', data, { mode: 0o600 });
    assert.ok(data.equals(await readFile(lease, '/work/data')));
    await writeFile(lease, '/work/notes', Readable.from(['résu', 'mé']));
    assert.equal(await readFile(lease, '/work/notes', { encoding: 'utf8' }), 'résumé');
    assert.equal(await text(createReadStream(lease, '/work/notes')), 'résumé');
    await assert.rejects(readFile(lease, '/work/other'), failsWith('not-found'));
    await assert.rejects(readFile(lease, '/work/data', { maxBuffer: 10 }), failsWith('too-large'));
  });
  assert.ok(execOps.bytes.stdin >= data.length && execOps.bytes.stdout >= data.length);
  await stop();
}
