import { createServer } from 'node:http';
import { describe, expect, test } from 'vitest';
import { proxy, proxyFetch, proxyUpgrade } from '../../src/proxy/index.js';
import { echo, listen, start } from './world.js';

describe('the request', () => {
  test('loses its credentials and hop-by-hop headers, and says where it came from', async () => {
    const { ask, front, worker } = await start(echo);
    const headers = {
      ...{
        authorization: 'Bearer secret',
        'proxy-authorization': 'secret',
        te: 'trailers',
        'keep-alive': 'timeout=1',
      },
      ...{
        connection: 'close, X-Hop, x-forwarded-host',
        'x-hop': '1',
        forwarded: 'for=1.2.3.4',
        cookie: 'a=1',
      },
      ...{
        'x-forwarded-for': '192.0.2.1',
        'x-forwarded-host': 'lie',
        'x-forwarded-proto': 'https',
        'x-forwarded-port': '1',
      },
    };
    expect(JSON.parse((await ask({ headers })).text).headers).toEqual({
      host: `127.0.0.1:${worker.port}`,
      connection: 'keep-alive',
      cookie: 'a=1',
      'x-forwarded-for': '192.0.2.1, 127.0.0.1',
      'x-forwarded-host': `127.0.0.1:${front.port}`,
      'x-forwarded-proto': 'http',
    });
  });

  test('takes what `headers` restores, sets and removes', async () => {
    const { ask, route } = await start(echo);
    route.options.headers = {
      Authorization: 'kept',
      Host: 'app.test',
      Cookie: null,
      accept: undefined,
      'x-many': ['a', 'b'],
    };
    const { headers } = JSON.parse((await ask({ headers: { cookie: 'a=1', accept: 'text/html' } })).text);
    expect(headers).toMatchObject({
      authorization: 'kept',
      host: 'app.test',
      accept: 'text/html',
      'x-many': 'a, b',
    });
    expect(headers.cookie).toBeUndefined();
    route.options.headers = new Headers({ 'X-One': '1' });
    expect(JSON.parse((await ask()).text).headers['x-one']).toBe('1');
  });

  test.each([
    [
      'Connection names its length',
      'Connection: close, content-length\r\nContent-Length: 5\r\n\r\nGET /',
      {},
    ],
    [
      'Connection names its chunks',
      'Connection: close, transfer-encoding\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nGET /\r\n0\r\n\r\n',
      {},
    ],
    [
      '`headers` removes its length',
      'Connection: close\r\nContent-Length: 5\r\n\r\nGET /',
      { 'content-length': null },
    ],
    [
      '`headers` changes its length',
      'Connection: close\r\nContent-Length: 5\r\n\r\nGET /',
      { 'content-length': 0 },
    ],
  ])('keeps its body a body when %s', async (_, rest, headers) => {
    const { raw } = await start(echo, { options: { headers } });
    expect(await raw(`DELETE / HTTP/1.1\r\nHost: a\r\n${rest}`).all).toContain('"body":"GET /"');
  });

  test.each([
    ['', '/'],
    ['?a=1', '/?a=1'],
    ['@elsewhere.test/x', '/@elsewhere.test/x'],
    ['http://elsewhere.test/', '/http://elsewhere.test/'],
    ['/a b\r\nX: €%2F', '/a%20b%0D%0AX:%20%E2%82%AC%2F'],
  ])('with the `path` %j asks for %s', async (path, asked) => {
    const { ask } = await start(echo, { options: { path } });
    expect(JSON.parse((await ask({ path: '/other?dropped' })).text).url).toBe(asked);
  });

  test('keeps bytes above 127 in its headers when those are sent ahead of its body', async () => {
    const { raw } = await start((request, response) =>
      response.end(Buffer.from(request.headers['x-name'] as string, 'latin1')),
    );
    const reply = await raw(
      'POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nX-Name: \xeb\r\nContent-Length: 1\r\n\r\n',
    ).all;
    expect(reply.split('\r\n\r\n')[1]).toBe('\xeb');
  });
});

describe('the response', () => {
  test('loses its hop-by-hop headers, and keeps its reason and bytes above 127 when it is sent ahead of its body', async () => {
    const head =
      'HTTP/1.1 200 Fine\r\nConnection: x-hop\r\nX-Hop: 1\r\nTrailer: X\r\nUpgrade: h2\r\nX-Name: \xeb\r\nContent-Length: 1\r\n\r\n';
    const { begin } = await start(({ socket }) => socket.write(head, 'latin1'));
    const { statusMessage, headers } = await begin();
    const { date, ...rest } = headers;
    expect([statusMessage, rest]).toEqual([
      'Fine',
      { 'x-name': '\xeb', 'content-length': '1', connection: 'close' },
    ]);
  });

  test.each([
    ['/login?a', '/login?a'],
    ['', '/'],
    ['?a', '/?a'],
    ['//elsewhere.test', '/.//elsewhere.test'],
  ])('that redirects to the pod’s own address and %j names no address', async (rest, location) => {
    const { ask } = await start(({ headers }, response) =>
      response.writeHead(302, { location: `http://${headers.host}${rest}` }).end(),
    );
    expect((await ask()).headers.location).toBe(location);
  });

  test('cannot replace a header that the gateway has set, and adds to its cookies', async () => {
    const { pool, route } = await start((_, response) =>
      response.writeHead(200, { 'content-security-policy': 'none', 'set-cookie': 'pod=1' }).end(),
    );
    const { port } = await listen(
      createServer((request, response) => {
        response.setHeader('content-security-policy', 'sandbox').setHeader('set-cookie', 'gateway=1');
        void proxy(pool, request, response, route.options);
      }),
    );
    const { headers } = await fetch(`http://127.0.0.1:${port}`);
    expect([headers.get('content-security-policy'), headers.getSetCookie()]).toEqual([
      'sandbox',
      ['gateway=1', 'pod=1'],
    ]);
  });
});

describe('a bad argument', () => {
  test.each([
    [{ prot: 1 }, /Unknown option `prot`/],
    [{ port: 70_000 }, /`port`.*65535/],
    [{ path: 1 }, /`path` to be a string/],
    [{ tunnel: 'yes' }, /`tunnel` to be true or false/],
    [{ onError: true }, /`onError` to be a function/],
    [{ headers: [] }, /`headers` to be an object/],
    [{ headers: { a: {} } }, /`headers.a` to be text/],
    [{ headers: { 'a b': '1' } }, /"a b" in `headers` has a character/],
    [{ headers: { a: 'secret\r\nb: 1' } }, /^(?!.*secret).*"a" in `headers` has a character/],
  ])('%j is refused before a pod is claimed', async (options, message) => {
    const { pool } = await start(echo);
    await expect(
      proxyFetch(pool, new Request('http://gateway.test'), options as never),
    ).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringMatching(message),
    });
    expect(pool.stats().requests).toBe(0);
  });

  test('of the wrong kind is named, with what would be right', async () => {
    const { pool, sessions } = await start(echo);
    const request = new Request('http://gateway.test');
    await expect(proxyFetch(sessions as never, request)).rejects.toThrow('sessions.for(key)');
    await expect(proxyFetch(pool, {} as never)).rejects.toThrow('c.req.raw');
    await expect(proxy(pool, request as never, {} as never)).rejects.toThrow('proxyFetch takes a Request');
    await expect(proxyUpgrade(pool, {} as never, {} as never, Buffer.alloc(0))).rejects.toThrow(
      'request.raw',
    );
  });
});
