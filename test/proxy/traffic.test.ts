// What real traffic does, under each framework.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { buffer, text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { echo, GATEWAYS, start, until } from './world.js';

const sha = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex');

describe.each(Object.keys(GATEWAYS))('under %s', (gateway) => {
  test('a request reaches a pod with its method, path and body, and the pod is given up afterwards', async () => {
    const { ask, untilFree, warnings, pool } = await start(echo, { gateway });
    const path = '/a%2Fb/%E2%82%AC%20c;d?q=%26&r=a+b&q=//x';
    const reply = await ask(
      { method: 'PUT', path, headers: { 'content-type': 'application/json' } },
      '{ "a":1 }',
    );
    expect(JSON.parse(reply.text)).toMatchObject({
      method: 'PUT',
      url: path,
      body: '{ "a":1 }',
      headers: { 'content-length': '9' },
    });
    await untilFree();
    expect([warnings, pool.stats().held]).toEqual([[], 0]);
  });

  test('the headers of server-sent events come before the first event, and the pod is held until the last', async () => {
    let events!: ServerResponse;
    const { begin, busy, untilFree } = await start(
      (_, response) =>
        (events = response.writeHead(200, { 'content-type': 'text/event-stream' })).flushHeaders(),
      { gateway },
    );
    const response = await begin();
    expect(response.headers['content-type']).toBe('text/event-stream');
    events.write('data: one\n\n');
    expect(String((await once(response, 'data'))[0])).toBe('data: one\n\n');
    expect(busy()).toHaveLength(1);
    events.end();
    await once(response, 'end');
    await untilFree();
  });

  test('both bodies stream at once, and large ones arrive whole', async () => {
    const { open } = await start((request, response) => request.pipe(response), { gateway });
    const data = randomBytes(8 * 2 ** 20);
    const request = open({ method: 'POST', headers: { 'content-type': 'application/octet-stream' } });
    request.write(data.subarray(0, 10));
    const [response] = await once(request, 'response');
    request.end(data.subarray(10));
    expect(sha(await buffer(response))).toBe(sha(data));
  });

  test.each(['keeps', 'closes', 'resets'])(
    'a worker that answers before it has read the body, and %s its connection, is heard',
    async (ending) => {
      const { ask, untilFree, warnings } = await start(
        ({ socket }, response) => {
          if (ending === 'closes') response.setHeader('connection', 'close');
          response
            .writeHead(413, { 'content-length': 3 })
            .end('big', () => ending === 'resets' && socket.resetAndDestroy());
        },
        { gateway },
      );
      const headers = { 'content-type': 'application/octet-stream', connection: 'keep-alive' };
      for (let round = 0; round < 5; round++) {
        expect(await ask({ method: 'POST', headers }, Buffer.alloc(8 * 2 ** 20))).toMatchObject({
          status: 413,
          text: 'big',
        });
      }
      await untilFree();
      expect(warnings).toEqual([]);
    },
  );

  test('a caller that expects 100-continue gets exactly one', async () => {
    const { open } = await start(echo, { gateway });
    const request = open({
      method: 'POST',
      headers: { expect: '100-continue', 'content-length': 2, 'content-type': 'text/plain' },
    });
    let continues = 0;
    request.on('continue', () => ++continues === 1 && request.end('hi'));
    const seen = JSON.parse(await text((await once(request, 'response'))[0]));
    expect([continues, seen.body, seen.headers.expect]).toEqual([1, 'hi', undefined]);
  });

  test.each([
    ['HEAD', 200, '1234'],
    ['GET', 204, undefined],
    ['GET', 304, '1234'],
  ])('%s with status %i has no body, and keeps its headers', async (method, status, length) => {
    const { ask, untilFree, warnings } = await start(
      (_, response) => response.writeHead(status, { etag: '"1"', 'content-length': 1234 }).end(),
      { gateway },
    );
    const { headers, ...reply } = await ask({ method });
    expect([reply.status, reply.text, headers.etag, headers['content-length']]).toEqual([
      status,
      '',
      '"1"',
      length,
    ]);
    await untilFree();
    expect(warnings).toEqual([]);
  });

  test('cookies stay apart, and a compressed body stays as it is', async () => {
    const cookies = ['a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT', 'b=2'];
    const zipped = gzipSync('hello'.repeat(100));
    const { ask } = await start(
      (_, response) =>
        response.writeHead(201, { 'set-cookie': cookies, 'content-encoding': 'gzip' }).end(zipped),
      { gateway },
    );
    const { status, headers, bytes } = await ask({ headers: { 'accept-encoding': 'gzip' } });
    expect([status, headers['set-cookie'], headers['content-encoding'], bytes]).toEqual([
      201,
      cookies,
      'gzip',
      zipped,
    ]);
  });

  test('a body that middleware has read is a 500 whose cause names the fix, and claims no pod', async () => {
    const { ask, warnings, pool } = await start(echo, { gateway, parses: true });
    const reply = await ask({ method: 'POST', headers: { 'content-type': 'application/json' } }, '{}');
    expect([reply.status, pool.stats().requests]).toEqual([500, 0]);
    expect(warnings).toMatchObject([
      { code: 'INVALID_CONFIG', message: expect.stringMatching(/already been read.*before any middleware/) },
    ]);
  });

  test('a caller that leaves while it waits for a pod leaves the queue', async () => {
    const { open, pool, warnings } = await start(echo, { gateway, replicas: 0 });
    const request = open().end();
    await until(() => pool.stats().waiting === 1);
    request.destroy();
    await until(() => pool.stats().waiting === 0);
    expect(warnings).toEqual([]);
  });

  test.each(['its upload', 'the wait for the headers', 'the response'])(
    'a caller that leaves during %s gives up its pod and its connection',
    async (moment) => {
      let hasArrived = false;
      const { open, worker, untilFree, warnings } = await start(
        (request, response) => {
          hasArrived = true;
          request.resume();
          if (moment === 'the response') response.write('a');
        },
        { gateway },
      );
      const request = open({ method: 'POST', headers: { 'content-type': 'text/plain' } });
      request[moment === 'its upload' ? 'write' : 'end']('a');
      await (moment === 'the response' ? once(request, 'response') : until(() => hasArrived));
      request.destroy();
      await untilFree();
      await until(() => worker.sockets.size === 0);
      expect(warnings).toEqual([]);
    },
  );

  test.each([
    ['closes in the middle of chunks', {}, 'destroy'],
    ['closes before its length', { 'content-length': 10 }, 'destroy'],
    ['is lost, with its connection still open', {}, 'lose'],
  ])('a response whose pod %s does not end cleanly', async (_, headers, how) => {
    let sending!: ServerResponse;
    const { begin, fake, busy, untilFree, warnings } = await start(
      (_, response) => (sending = response.writeHead(200, headers)).write('half'),
      { gateway },
    );
    const response = await begin();
    if (how === 'destroy') sending.destroy();
    else fake.evict(busy()[0]!);
    await expect(buffer(response)).rejects.toThrow();
    await untilFree();
    expect(warnings).toHaveLength(1);
  });

  test('an empty pool is a 503, a missing session a 404 and a failed pod a 502, and only the warning says why', async () => {
    const { ask, route, sessions, pool, warnings, deployment } = await start(
      ({ socket }) => socket.destroy(),
      {
        gateway,
        replicas: 0,
        pool: { acquireTimeoutMs: 20 },
      },
    );
    expect(await ask()).toMatchObject({
      status: 503,
      text: 'Service Unavailable\n',
      headers: { 'retry-after': '5' },
    });
    route.target = sessions.for('ann', { create: false, timeoutMs: 30_000 });
    expect(await ask()).toMatchObject({ status: 404, text: 'Not Found\n' });
    deployment.scale(1);
    route.target = await pool.acquire({ timeoutMs: 30_000 });
    expect(await ask()).toMatchObject({ status: 502, text: 'Bad Gateway\n' });
    expect(warnings).toMatchObject([
      { code: 'POOL_EXHAUSTED' },
      { code: 'SESSION_NOT_FOUND' },
      { code: 'ECONNRESET' },
    ]);
    expect(warnings[2]!.message).toContain(route.target.name);
  });

  test('no request line, header or redirect leads to another address', async () => {
    const elsewhere = await start(echo);
    const address = `127.0.0.1:${elsewhere.worker.port}`;
    const paths: string[] = [];
    const { ask, worker } = await start(
      ({ url, headers }, response) => {
        paths.push(`${headers.host} ${url}`);
        response.writeHead(302, { location: `http://${address}/` }).end();
      },
      { gateway },
    );
    for (const path of [`http://${address}/a?b`, `//${address}/a`, `/@${address}`]) {
      const reply = await ask({ path, headers: { host: address, 'x-forwarded-host': address } });
      expect(reply).toMatchObject({ status: 302, headers: { location: `http://${address}/` } });
    }
    expect(paths).toEqual(
      ['/a?b', `//${address}/a`, `/@${address}`].map((path) => `127.0.0.1:${worker.port} ${path}`),
    );
    expect(elsewhere.worker.sockets.size).toBe(0);
  });
});
