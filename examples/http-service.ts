// An HTTP service that passes each request to a pod of its own.
//
//   NAMESPACE=workers SELECTOR=app=worker npx tsx examples/http-service.ts
//
// It has to run where pod addresses can be reached, as in the cluster. Its Role in the pool's namespace:
//
//   rules:
//     - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch, delete] }
import { once } from 'node:events';
import { createServer, request as send, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { PoolClient, PoolError, type Lease, type PoolErrorCode } from 'kube-idle-pool';

const { NAMESPACE = 'workers', SELECTOR = 'app=worker', HOST, PORT = '8080', WAIT_MS = '2000' } = process.env;
const TRY_LATER: PoolErrorCode[] = ['POOL_EXHAUSTED', 'QUEUE_FULL', 'POOL_CLOSED'];

const pool = new PoolClient({ namespace: NAMESPACE, selector: SELECTOR, acquireTimeoutMs: Number(WAIT_MS) });
pool.on('warning', (error) => console.warn(error.message));

/** Ends only when the whole reply has been passed on, because the pod is deleted after that. */
async function forward(lease: Lease, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { method, url, headers } = request;
  const reply = await new Promise<IncomingMessage>((resolve, reject) => {
    request.pipe(
      send(lease.url(url), { method, headers, signal: lease.signal }, resolve).on('error', reject),
    );
  });
  await pipeline(reply, response.writeHead(reply.statusCode ?? 502, reply.headers));
}

async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const hungUp = new AbortController();
  response.on('close', () => response.writableFinished || hungUp.abort());
  try {
    await pool.use((lease) => forward(lease, request, response), { signal: hungUp.signal });
  } catch (error) {
    if (hungUp.signal.aborted) return;
    console.warn(String(error));
    const isBusy = error instanceof PoolError && TRY_LATER.includes(error.code);
    if (response.headersSent) response.destroy();
    else if (isBusy) response.writeHead(503, { 'retry-after': '5' }).end('No worker is free.\n');
    else response.writeHead(502).end('The worker failed.\n');
  }
}

// A wrong account or namespace should fail the start, not the first request.
await pool.ready({ timeoutMs: 30_000 });
const server = createServer((request, response) => void answer(request, response));
await once(server.listen(Number(PORT), HOST), 'listening');
console.log(`Listening on port ${(server.address() as AddressInfo).port}.`);

await once(process, 'SIGTERM');
server.close();
console.log('Draining.');
// Waiters get their 503 now. Running work has 20 s, which leaves time for the deletes in a pod's default 30 s.
await pool.close({ timeoutMs: 20_000 });
server.closeIdleConnections();
