import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import { setImmediate as tick } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { exec, readFile, writeFile } from '../../src/exec/index.js';
import { listen } from '../kube/loopback-api.js';
import { failureOf, hold, playShell } from './fixture.js';

describe.each([
  ['a web stream', () => new Blob(['new']).stream()],
  [
    'a generator',
    async function* () {
      yield 'new';
    },
  ],
  ['a Readable', () => new PassThrough().end('new')],
])('%s that is passed a second time', (_, create) => {
  it('is refused, and does not empty the file', async () => {
    const { lease } = await hold();
    const source = create();
    await writeFile(lease, '/a', source);
    await expect(writeFile(lease, '/a', source)).rejects.toThrow(/`data`.*new stream/);
    expect(String(await readFile(lease, '/a'))).toBe('new');
  });

  it('is refused after a call that failed', async () => {
    const { lease } = await hold();
    const source = create();
    await writeFile(lease, '/folder/a', 'old');
    await expect(writeFile(lease, '/folder', source)).rejects.toMatchObject({ reason: 'not-a-file' });
    await expect(writeFile(lease, '/folder/a', source)).rejects.toThrow(/`data`.*new stream/);
    expect(String(await readFile(lease, '/folder/a'))).toBe('old');
  });

  it('is refused while the first call reads it, and that call gets all of it', async () => {
    const { lease } = await hold();
    const source = create();
    const first = writeFile(lease, '/a', source);
    await expect(exec(lease, ['cat'], { stdin: source })).rejects.toThrow(/`stdin`.*new stream/);
    await first;
    expect(String(await readFile(lease, '/a'))).toBe('new');
  });
});

it('refuses a stream that something else has read', async () => {
  const { lease } = await hold();
  const [readable, response] = [new PassThrough().end('old'), new Response('old')];
  await Promise.all([once(readable.resume(), 'end'), response.text()]);
  for (const source of [readable, response.body!]) {
    await expect(writeFile(lease, '/a', source)).rejects.toThrow(/`data`.*new stream/);
  }
});

it('takes an iterable that starts anew each time as often as it is passed', async () => {
  const { lease } = await hold();
  const source = {
    async *[Symbol.asyncIterator]() {
      yield 'again';
    },
  };
  for (const path of ['/a', '/b']) await writeFile(lease, path, source);
  expect(String(await readFile(lease, '/b'))).toBe('again');
});

it('stops sending a large buffer once the call has ended', async () => {
  const { lease, ops } = await hold();
  const stop = new AbortController();
  let sent = 0;
  ops.exec = async (_, request) => {
    const { stdin, report } = (await playShell(request))!;
    await report('started 5 6');
    for await (const { length } of stdin) {
      sent += length;
      stop.abort('enough');
    }
    return 1;
  };
  const data = Buffer.alloc(2 ** 23);
  expect(await failureOf(writeFile(lease, '/a', data, { signal: stop.signal }))).toBe('enough');
  expect(sent).toBeLessThan(data.length);
});

it('cancels a web stream that has stalled when the call ends', async () => {
  const { lease } = await hold();
  const [cancel, stop] = [vi.fn(), new AbortController()];
  const failure = failureOf(writeFile(lease, '/a', new ReadableStream({ cancel }), { signal: stop.signal }));
  await tick();
  stop.abort('enough');
  expect(await failure).toBe('enough');
  await tick();
  expect(cancel).toHaveBeenCalledOnce();
});

it.each(['before', 'while'])('lets a server answer an upload that fails %s it is read', async (when) => {
  const { lease } = await hold();
  await writeFile(lease, '/folder/a', '');
  const server = http.createServer(async (request, response) => {
    const path = when === 'before' ? '/folder' : '/a';
    const { reason } = await failureOf(writeFile(lease, path, request, { timeoutMs: 20 }));
    response.writeHead(400, reason).end();
  });
  const upload = http.request({ host: '127.0.0.1', port: (await listen(server)).port, method: 'PUT' });
  upload.write('the first part');
  const [{ statusMessage }] = await once(upload, 'response');
  upload.destroy();
  expect(statusMessage).toBe(when === 'before' ? 'not-a-file' : 'timeout');
});
