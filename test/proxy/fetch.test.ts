// `proxyFetch` with no server around it, so that the test decides what becomes of the Response.
import type { ServerResponse } from 'node:http';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { proxyFetch } from '../../src/proxy/index.js';
import { echo, start, until } from './world.js';

const URL = 'https://gateway.test/a?b';
const endless = (_: unknown, response: ServerResponse) => response.write('more');

test('the pod is told the Request’s host and scheme, and no address that the caller made up', async () => {
  const { pool, route } = await start(echo);
  const request = new Request(URL, {
    method: 'POST',
    body: 'hi',
    headers: { 'x-forwarded-for': '192.0.2.1' },
  });
  const { url, body, headers } = (await (await proxyFetch(pool, request, route.options)).json()) as any;
  expect([url, body, headers['x-forwarded-host'], headers['x-forwarded-proto']]).toEqual([
    '/a?b',
    'hi',
    'gateway.test',
    'https',
  ]);
  expect(headers['x-forwarded-for']).toBeUndefined();
});

test('the bytes of a header pass unchanged both ways', async () => {
  const { pool, route } = await start(({ headers }, response) =>
    response.setHeader('x-name', headers['x-name']!).end(Buffer.of(1)),
  );
  const { headers } = await proxyFetch(
    pool,
    new Request(URL, { headers: { 'x-name': 'Zo\xeb' } }),
    route.options,
  );
  expect(headers.get('x-name')).toBe('Zo\xeb');
});

test('a short body gives up its pod before it is read, and can still be read', async () => {
  const { pool, route, untilFree } = await start((_, response) => response.end('a'.repeat(50_000)));
  const response = await proxyFetch(pool, new Request(URL), route.options);
  await untilFree();
  expect(await response.text()).toHaveLength(50_000);
});

test('a long body that nobody reads gives up its pod after 10 s, and one that is being read does not', async () => {
  const { pool, route, busy, warnings } = await start(endless);
  await until(() => pool.ready().then(() => pool.stats().ready === 2));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const unread = await proxyFetch(pool, new Request(URL), route.options);
  const reader = (await proxyFetch(pool, new Request(URL), route.options)).body!.getReader();
  await reader.read();
  await vi.advanceTimersByTimeAsync(9_999);
  expect(busy()).toHaveLength(2);
  await vi.advanceTimersByTimeAsync(1);
  expect([busy().length, warnings]).toMatchObject([1, [{ message: expect.stringContaining('Nobody read') }]]);
  await expect(unread.text()).rejects.toThrow();
  await reader.cancel();
});

test('a body that is read in part and then dropped gives up its pod when it is collected', async () => {
  const { pool, route, busy } = await start(endless);
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  await (async () =>
    void (await (await proxyFetch(pool, new Request(URL), route.options)).body!.getReader().read()))();
  await until(() => (collect(), busy().length === 0));
});

test.each(['cancel', 'abort'])('a %s gives up the pod', async (how) => {
  const { pool, route, untilFree, warnings } = await start(endless);
  const caller = new AbortController();
  const response = await proxyFetch(pool, new Request(URL, { signal: caller.signal }), route.options);
  if (how === 'cancel') await response.body!.cancel();
  else caller.abort();
  await untilFree();
  await expect(response.text()).rejects.toThrow();
  expect(warnings).toEqual([]);
});

test('a Request that has been aborted claims no pod, and resolves with 499', async () => {
  const { pool } = await start(echo);
  const { status } = await proxyFetch(pool, new Request(URL, { signal: AbortSignal.abort() }));
  expect([status, pool.stats().requests]).toEqual([499, 0]);
});

test.each(['1', '3'])('a body of 2 bytes with a Content-Length of %s is a 500', async (length) => {
  const { pool, route, warnings, untilFree } = await start(echo);
  const request = new Request(URL, { method: 'POST', body: 'hi', headers: { 'content-length': length } });
  expect([(await proxyFetch(pool, request, route.options)).status, warnings[0]?.message]).toEqual([
    500,
    expect.stringContaining('Content-Length'),
  ]);
  await untilFree();
});

test('an upload that fails does not look whole to the pod', async () => {
  const endings: boolean[] = [];
  let fail!: () => void;
  const { pool, route, untilFree } = await start((request) => {
    request.on('close', () => endings.push(request.complete)).once('data', () => fail());
  });
  const body = new ReadableStream({
    start(controller) {
      controller.enqueue(Buffer.from('half'));
      fail = () => controller.error(new Error('The source has failed.'));
    },
  });
  await proxyFetch(pool, new Request(URL, { method: 'POST', body, duplex: 'half' }), route.options);
  await untilFree();
  await expect.poll(() => endings).toEqual([false]);
});

test.each([
  ['DELETE', '', undefined],
  ['POST', '', undefined],
  ['POST', 'hi', 'chunked'],
])('a %s with a stream of %j and no length is sent with the coding %s', async (method, sent, coding) => {
  const { pool, route } = await start(echo);
  const request = new Request(URL, { method, body: new Blob([sent]).stream(), duplex: 'half' });
  const { body, headers } = (await (await proxyFetch(pool, request, route.options)).json()) as any;
  expect([body, headers['transfer-encoding']]).toEqual([sent, coding]);
});
