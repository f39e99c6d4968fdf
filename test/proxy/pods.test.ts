// How the proxy holds its pod and its connections, and what it makes of a pod that misbehaves.
import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { proxy } from '../../src/proxy/index.js';
import { echo, listen, start, until } from './world.js';

const ok = (_: unknown, response: ServerResponse) => response.end('ok');

describe('the target', () => {
  test('a pool gives each request its own pod, at its first declared port', async () => {
    const { ask, route } = await start(ok);
    route.options = {};
    const names = (await Promise.all([ask(), ask(), ask()])).map(({ text }) => text);
    expect(new Set(names).size).toBe(3);
    expect(names[0]).toMatch(/^worker-/);
  });

  test.each([false, true])(
    'a handle’s requests share a pod and a connection, which closes with the session (tunnel: %s)',
    async (tunnel) => {
      const { ask, route, sessions, worker, busy } = await start(ok, { options: { tunnel } });
      // Neither side closes the connection for being idle.
      worker.server.keepAliveTimeout = 0;
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      onTestFinished(() => void vi.useRealTimers());
      let connections = 0;
      worker.server.on('connection', () => connections++);
      route.target = sessions.for('ann');
      for (const method of ['GET', 'HEAD', 'POST', 'GET'])
        expect((await ask({ method }, method === 'POST' ? 'a' : undefined)).status).toBe(200);
      expect([connections, busy().length]).toEqual([2, 1]);
      await Promise.all([...[...worker.sockets].map((socket) => once(socket, 'close')), sessions.end('ann')]);
    },
  );

  test('a caller that leaves a session’s response closes that request, and the session lives on', async () => {
    const { begin, route, sessions, worker, busy } = await start((_, response) => response.write('half'));
    route.target = sessions.for('ann');
    (await begin()).destroy();
    await until(() => worker.sockets.size === 0);
    expect(busy()).toHaveLength(1);
  });

  test('a lease stays held, and once it is over nothing is sent to its address', async () => {
    let requests = 0;
    const { ask, route, pool, busy, warnings } = await start((_, response) =>
      response.end(String(++requests)),
    );
    const lease = (route.target = await pool.acquire());
    expect([(await ask()).text, busy()]).toEqual(['1', [lease.name]]);
    await lease.release();
    expect([(await ask()).status, requests, warnings.length]).toEqual([502, 1, 1]);
  });

  test('a session whose call ends cuts the response', async () => {
    const { begin, route, sessions } = await start((_, response) => response.write('half'));
    const response = await sessions.use('ann', (session) => ((route.target = session), begin()));
    await expect(buffer(response)).rejects.toThrow();
  });

  test('a port that the pod does not declare is a 500', async () => {
    const { ask, warnings, untilFree } = await start(ok, { options: { port: 'metrics' } });
    expect([(await ask()).status, warnings[0]?.message]).toEqual([
      500,
      expect.stringContaining('a port name'),
    ]);
    await untilFree();
  });
});

describe('a pod', () => {
  test('that refuses the connection is a 502 whose cause mentions `tunnel`', async () => {
    const { ask, worker, warnings } = await start(ok);
    worker.server.close();
    expect((await ask()).status).toBe(502);
    expect(warnings).toMatchObject([
      { code: 'ECONNREFUSED', message: expect.stringContaining('`tunnel: true`') },
    ]);
  });

  test.each([
    ['what is not HTTP', 'hello\r\n\r\n'],
    ['a status below 100', 'HTTP/1.1 000 None\r\nContent-Length: 0\r\n\r\n'],
    ['a status above 599', 'HTTP/1.1 999 Much\r\nContent-Length: 0\r\n\r\n'],
    ['an upgrade that nobody asked for', 'HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n'],
    ['a 101 with no upgrade', 'HTTP/1.1 101 Go\r\n\r\n'],
    ['a control character in a header', 'HTTP/1.1 200 OK\r\nX: a\x01\r\n\r\n'],
    ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab'],
    ['endless headers', `HTTP/1.1 200 OK\r\nX: ${'a'.repeat(100_000)}`],
  ])('that sends %s is a 502', async (_, reply) => {
    for (const gateway of ['node:http', 'Hono']) {
      const { ask, untilFree, warnings } = await start(({ socket }) => socket.write(reply), { gateway });
      expect([(await ask()).status, warnings.length]).toEqual([502, 1]);
      await untilFree();
    }
  });

  test.each([
    ['a control character in its reason', 'HTTP/1.1 200 a\x7fb\r\nContent-Length: 2\r\n\r\nok'],
    ['more than its length', 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nokHTTP/1.1 500 No\r\n\r\n'],
    ['early hints', 'HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'],
    [
      'headers named like an object’s members',
      'HTTP/1.1 200 OK\r\n__proto__: a\r\nconstructor: b\r\nContent-Length: 2\r\n\r\nok',
    ],
  ])('that sends %s is passed on', async (_, reply) => {
    for (const gateway of ['node:http', 'Hono']) {
      const { ask } = await start(({ socket }) => socket.write(reply, 'latin1'), { gateway });
      expect(await ask()).toMatchObject({ status: 200, text: 'ok' });
    }
  });

  // Hono's server turns such bytes into UTF-8 by itself, so fetch.test.ts checks them on the Response.
  test('that names a file with bytes above 127, after the length, has them passed on', async () => {
    const disposition = 'attachment; filename="\xe2\x82\xac"';
    const reply = `HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Disposition: ${disposition}\r\n\r\nok`;
    const { ask } = await start(({ socket }) => socket.write(reply, 'latin1'));
    expect((await ask()).headers['content-disposition']).toBe(disposition);
  });

  test.each([
    ['closes', true],
    ['resets', false],
    ['dies', false],
    ['dies while its port is still open', false],
    ['is too busy for another connection', true],
  ])('that %s after a body with no length makes it whole: %s', async (ending, isWhole) => {
    let socket!: Socket;
    const { begin, worker, fake, busy } = await start((request) =>
      (socket = request.socket).write('HTTP/1.0 200 OK\r\n\r\nbody'),
    );
    const body = buffer(await begin()).then(String, () => 'cut');
    const onNext = (take: (next: Socket) => void) =>
      worker.server.removeAllListeners('connection').on('connection', take);
    if (ending.includes('busy')) onNext((next) => worker.sockets.add(next));
    if (ending.startsWith('dies')) {
      if (ending === 'dies') worker.server.close();
      // The kernel resets a connection that the dying process never accepted.
      else onNext((next) => next.resume().on('end', () => next.resetAndDestroy()));
      // The kubelet reports a death only after the connections have closed.
      fake.clearCalls();
      void until(() => fake.calls.length > 0).then(() => fake.fail(busy()[0]!));
    }
    socket[ending === 'resets' ? 'resetAndDestroy' : 'destroy']();
    expect(await body).toBe(isWhole ? 'body' : 'cut');
  });

  test('that dies resets a caller of HTTP/1.0, for whom a close would be a clean end', async () => {
    const { raw, fake, busy } = await start((_, response) => response.write('half'));
    const { all, soFar } = raw('GET / HTTP/1.0\r\n\r\n');
    await until(() => soFar().endsWith('half'));
    fake.evict(busy()[0]!);
    await expect(all).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test.each([
    ['GET', 200, 3],
    ['POST', 502, 2],
  ])('that drops a connection when it is used again makes a %s a %i', async (method, status, asked) => {
    const used = new WeakSet();
    let requests = 0;
    const { ask, route, sessions } = await start(({ socket }, response) => {
      requests++;
      if (used.has(socket)) socket.destroy();
      else response.end(void used.add(socket));
    });
    route.target = sessions.for('ann');
    await ask();
    expect([(await ask({ method })).status, requests]).toEqual([status, asked]);
  });

  test('that sends faster than its caller reads is made to wait', async () => {
    let sent = 0;
    const { begin, ask, route } = await start(async ({ url }, response) => {
      while (url === '/' && sent++ < 1000)
        if (!response.write(Buffer.alloc(2 ** 20))) await once(response, 'drain');
      response.end();
    });
    await begin();
    route.options.path = '/other';
    for (let round = 0; round < 50; round++) await ask();
    expect(sent).toBeLessThan(32);
  });
});

describe('a caller', () => {
  test('that leaves with pipelined requests gives up the pods of all of them', async () => {
    const { raw, busy, untilFree } = await start(() => {}, { replicas: 15 });
    const { socket } = raw('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(15));
    await until(() => busy().length === 15);
    socket.destroy();
    await untilFree();
  });

  test('that has left before the proxy is called claims no pod', async () => {
    const { pool, route } = await start(ok);
    let done: Promise<void> | undefined;
    const { port } = await listen(
      createServer((request, response) => {
        response.destroy().on('close', () => (done = proxy(pool, request, response, route.options)));
      }),
    );
    await expect(fetch(`http://127.0.0.1:${port}`)).rejects.toThrow();
    await until(() => done && true);
    await done;
    expect(pool.stats().requests).toBe(0);
  });

  test('is asked for its body only once there is a pod, if the server leaves `Expect` to the proxy', async () => {
    const { front, open, pool, route, deployment } = await start(echo, { replicas: 0 });
    front.server.on('checkContinue', (request, response) => proxy(pool, request, response, route.options));
    const request = open({ method: 'POST', headers: { expect: '100-continue', 'content-length': 2 } });
    request.on('continue', () => request.end('hi'));
    await until(() => pool.stats().waiting === 1);
    expect(request.writableEnded).toBe(false);
    deployment.scale(1);
    expect(String(await buffer((await once(request, 'response'))[0]))).toContain('"body":"hi"');
  });

  test('whose upload is refused can send its next request on the same connection', async () => {
    const { raw } = await start(ok, { replicas: 0, pool: { acquireTimeoutMs: 10 } });
    const upload = `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4000000\r\n\r\n${'a'.repeat(4_000_000)}`;
    const replies = await raw(`${upload}GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`).all;
    expect(replies.match(/^HTTP\/1.1 503/gm)).toHaveLength(2);
  });
});

describe('`onError`', () => {
  test('gets the cause in place of the warning, and what it throws becomes one', async () => {
    const { ask, route, warnings } = await start(({ socket }) => socket.destroy());
    const causes: Error[] = [];
    route.options.onError = (error) => causes.push(error);
    expect([(await ask()).status, causes.length, warnings]).toEqual([502, 1, []]);
    route.options.onError = () => Promise.reject(new Error('The log is full.'));
    expect([(await ask()).status, warnings]).toMatchObject([502, [{ message: 'The log is full.' }]]);
  });

  async function answering(worker: RequestListener, answer: (response: ServerResponse) => unknown) {
    const { pool, route } = await start(worker);
    const { port } = await listen(
      createServer((request, response) =>
        proxy(pool, request, response, { ...route.options, onError: () => answer(response) }),
      ),
    );
    return fetch(`http://127.0.0.1:${port}`);
  }

  test('may answer in the proxy’s place', async () => {
    const response = await answering(
      ({ socket }) => socket.destroy(),
      (each) => each.end('Starting…'),
    );
    expect(await response.text()).toBe('Starting…');
  });

  test('that answers too late does not end the process', async () => {
    const late = (each: ServerResponse) => Promise.resolve().then(() => each.end('Starting…'));
    expect((await answering(({ socket }) => socket.destroy(), late)).status).toBe(502);
  });

  test('cannot make a response that was cut look whole', async () => {
    let cut = () => {};
    const half: RequestListener = ({ socket }, each) => (
      each.write('half'),
      (cut = () => void socket.destroy())
    );
    const response = await answering(half, (each) => each.end('Starting…'));
    cut();
    await expect(response.text()).rejects.toThrow('terminated');
  });
});
