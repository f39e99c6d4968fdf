// A gateway on loopback in front of a pool of the fake, whose pods all lead to one server that the test scripts.
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { once } from 'node:events';
import {
  createServer,
  request,
  type IncomingMessage,
  type RequestListener,
  type RequestOptions,
  type Server,
} from 'node:http';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { PoolClient, PoolSessions, type PoolOptions } from '../../src/index.js';
import {
  proxy,
  proxyFetch,
  proxyUpgrade,
  type ProxyOptions,
  type ProxyTarget,
} from '../../src/proxy/index.js';
import { InMemoryPodOps } from '../../src/testing/index.js';

type Route = () => [ProxyTarget, ProxyOptions];

/** Each is set up as the manual shows. With `parses`, the framework reads JSON bodies before the proxy gets them. */
export const GATEWAYS: Record<string, (route: Route, parses: boolean) => Server | Promise<Server>> = {
  'node:http': (route, parses) =>
    createServer(async (request, response) => {
      if (parses) await buffer(request);
      await proxy(route()[0], request, response, route()[1]);
    }),
  Express(route, parses) {
    const app = express();
    if (parses) app.use(express.json());
    app.use((request, response) => proxy(route()[0], request, response, route()[1]));
    return createServer(app);
  },
  async Fastify(route, parses) {
    const app = Fastify();
    await app.register(async (scope) => {
      if (!parses) {
        scope.removeAllContentTypeParsers();
        scope.addContentTypeParser('*', (_request, _body, done) => done(null));
      }
      scope.all('/*', (request, reply) => proxy(route()[0], request.raw, reply.hijack().raw, route()[1]));
    });
    await app.ready();
    return app.server;
  },
  Hono(route, parses) {
    const app = new Hono();
    if (parses) app.use(async (c, next) => (await c.req.json(), next()));
    app.all('*', (c) => proxyFetch(route()[0], c.req.raw, route()[1]));
    return createAdaptorServer({ fetch: app.fetch }) as Server;
  },
};

export async function listen(server: Server) {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    sockets.forEach((socket) => socket.destroy());
  });
  return { server, sockets, port: (server.address() as AddressInfo).port };
}

export interface WorldOptions {
  gateway?: string;
  parses?: boolean;
  replicas?: number;
  pool?: Partial<PoolOptions>;
  options?: ProxyOptions;
}

export async function start(handler: RequestListener, given: WorldOptions = {}) {
  const { gateway = 'node:http', parses = false, replicas = 2 } = given;
  const worker = await listen(createServer(handler));
  const fake = new InMemoryPodOps();
  const place = { namespace: 'workers', selector: { app: 'worker' } };
  const deployment = fake.addPool({ namespace: 'workers', labels: place.selector, replicas, serve: true });
  const pool = new PoolClient({ ...place, podOps: fake, acquireTimeoutMs: 30_000, ...given.pool });
  onTestFinished(() => pool.close({ timeoutMs: 0 }).finally(() => fake.close()));
  const warnings: Error[] = [];
  pool.on('warning', (error) => warnings.push(error));

  /** A test may change these between requests. */
  const route = {
    target: pool as ProxyTarget,
    options: { port: worker.port, ...given.options } as ProxyOptions,
  };
  const front = await listen(await GATEWAYS[gateway]!(() => [route.target, route.options], parses));
  front.server.on('upgrade', (request, socket, head) =>
    proxyUpgrade(route.target, request, socket, head, route.options),
  );

  const open = (options: RequestOptions = {}) =>
    request({ host: '127.0.0.1', port: front.port, agent: false, ...options })
      .on('error', () => {})
      // When an upload fails after its response has ended, Node has already taken its own listener off the socket.
      .on('socket', (socket) => socket.on('error', () => {}));
  const begin = async (options?: RequestOptions, body?: string | Buffer): Promise<IncomingMessage> =>
    (await once(open(options).end(body), 'response'))[0];
  async function ask(options?: RequestOptions, body?: string | Buffer) {
    const response = await begin(options, body);
    const bytes = await buffer(response);
    return { status: response.statusCode, headers: response.headers, bytes, text: String(bytes) };
  }
  /** Sends these very bytes. `all` is what has come back by the time the connection ends. */
  function raw(text: string) {
    const socket = connect(front.port, '127.0.0.1');
    socket.write(text, 'latin1');
    onTestFinished(() => void socket.destroy());
    let got = '';
    socket.setEncoding('latin1').on('data', (piece) => (got += piece));
    const all = once(socket, 'close').then(() => got);
    all.catch(() => {});
    return { socket, all, soFar: () => got };
  }
  const busy = () => fake.pods('status=busy').map(({ metadata }) => metadata.name);
  const untilFree = () => expect.poll(busy, { timeout: 20_000 }).toEqual([]);
  const sessions = new PoolSessions(pool);
  return {
    fake,
    deployment,
    pool,
    sessions,
    warnings,
    worker,
    front,
    route,
    open,
    begin,
    ask,
    raw,
    busy,
    untilFree,
  };
}

/** Answers with what it was asked. */
export const echo: RequestListener = async (request, response) => {
  const { method, url, headers } = request;
  const body = await buffer(request).catch(() => '');
  response.end(JSON.stringify({ method, url, headers, body: String(body) }));
};

export const until = (check: () => unknown) =>
  expect.poll(check, { timeout: 20_000, interval: 5 }).toBeTruthy();
