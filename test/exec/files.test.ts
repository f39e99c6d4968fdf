import { createReadStream as fromDisk } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setImmediate as tick } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { createReadStream, exec, readFile, writeFile } from '../../src/exec/index.js';
import { failureOf, hold, playShell } from './fixture.js';

it('reads back text, bytes and streams', async () => {
  const { lease } = await hold();
  const bytes = Buffer.of(0, 0xff, 10, 0xff);
  for (const data of [bytes, new Uint8Array(bytes), Readable.from([bytes]), new Blob([bytes]).stream()]) {
    await writeFile(lease, '/app/a', '');
    expect(await readFile(lease, '/app/a', { encoding: 'utf8' })).toBe('');
    await writeFile(lease, 'app/a', data);
    expect(await readFile(lease, '/app/a')).toEqual(bytes);
  }
  expect(await buffer(createReadStream(lease, '/app/a'))).toEqual(bytes);
});

it("shares a pod's files with its commands, and with no other pod", async () => {
  const { lease, pool } = await hold(({ files }) => void files.set('/out', files.get('/in')!));
  await writeFile(lease, '/in', 'é');
  await exec(lease, ['cp']);
  expect(await readFile(lease, '/out', { encoding: 'utf8' })).toBe('é');
  await expect(readFile(await pool.acquire(), '/out')).rejects.toMatchObject({ reason: 'not-found' });
});

it.each(['fails', 'is aborted', 'is cut off'])('leaves the old file if a write %s', async (how) => {
  const { lease, ops } = await hold();
  await writeFile(lease, '/a', 'old');
  const [source, stop] = [new PassThrough(), new AbortController()];
  source.write('new'.repeat(100));
  const failure = failureOf(writeFile(lease, '/a', source, { signal: stop.signal }));
  await tick();
  if (how === 'fails') source.destroy(new Error(how));
  else if (how === 'is aborted') stop.abort(new Error(how));
  else ops.outage()();
  expect(await failure).toMatchObject(how === 'is cut off' ? { reason: 'disconnected' } : { message: how });
  expect(source.destroyed).toBe(true);
  expect(await readFile(lease, '/a', { encoding: 'utf8' })).toBe('old');
});

it('rejects with the error of a source that fails before it is read', async () => {
  const { lease, ops } = await hold();
  ops.delayCalls({ method: 'exec', delayMs: 20 });
  await expect(writeFile(lease, '/a', fromDisk(new URL('absent', import.meta.url)))).rejects.toMatchObject({
    code: 'ENOENT',
  });
});

it('tells a missing file, a folder and a file that is too large apart', async () => {
  const { lease } = await hold();
  await writeFile(lease, '/app/a', '1234');
  const calls = [
    readFile(lease, '/b'),
    text(createReadStream(lease, '/b')),
    readFile(lease, '/app'),
    writeFile(lease, '/app', ''),
    writeFile(lease, '/app/a/b', ''),
    readFile(lease, '/app/a', { maxBuffer: 3 }),
  ];
  const reasons = (await Promise.all(calls.map(failureOf))).map(({ reason }) => reason);
  expect(reasons).toEqual(['not-found', 'not-found', 'not-a-file', 'not-a-file', 'not-a-file', 'too-large']);
});

it('streams no faster than it is read, and stops the transfer when it is destroyed', async () => {
  const { lease, ops } = await hold();
  const seen = { chunks: 0, isStopped: false };
  ops.exec = async (_, request) => {
    const { kind, report } = (await playShell(request))!;
    if (kind === 'stop') return ((seen.isStopped = true), await report('ended 0'), 0);
    await report('started 5 6');
    while (!seen.isStopped && ++seen.chunks < 1_000) await request.onOutput('stdout', Buffer.alloc(65_536));
    return 137;
  };
  const stream = createReadStream(lease, '/a');
  await tick();
  expect(seen.chunks).toBe(0);
  await stream[Symbol.asyncIterator]().next();
  await tick();
  expect(seen.chunks).toBeLessThan(4);
  stream.destroy();
  await tick();
  expect(seen.isStopped).toBe(true);
});

it('refuses bad arguments before it sends anything', async () => {
  const { lease, sent } = await hold();
  for (const path of ['', 'a\0', 'a/', '..', 'a'.repeat(4_096)]) {
    await expect(writeFile(lease, path, '')).rejects.toThrow('`path`');
  }
  await expect(writeFile(lease, 'a', undefined as any)).rejects.toThrow('`data`');
  await expect(writeFile(lease, 'a', '', { mode: '755' as any })).rejects.toThrow('`mode`');
  await expect(readFile(lease, 'a', { encoding: 'utf9' as any })).rejects.toThrow('`encoding`');
  expect(() => createReadStream(lease, '')).toThrow('`path`');
  expect(sent()).toBe(0);
});

it("keeps the worker's files when a proxy restarts, and loses them when the worker does", async () => {
  const { lease, ops } = await hold(undefined, { proxy: 'istio-proxy' });
  await writeFile(lease, '/a', 'a');
  await expect(readFile(lease, '/a', { container: 'istio-proxy' })).rejects.toMatchObject({
    reason: 'not-found',
  });
  // The client does not hear of the restarts, so it goes on holding the pod.
  ops.silenceWatches();
  ops.restart(lease.name, { container: 'istio-proxy' });
  expect(String(await readFile(lease, '/a'))).toBe('a');
  ops.restart(lease.name);
  await expect(readFile(lease, '/a')).rejects.toMatchObject({ reason: 'not-found' });
});
