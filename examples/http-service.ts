// A gateway that passes each request, and each WebSocket, to a pod of its own.
//
//   NAMESPACE=workers SELECTOR=app=worker npx tsx examples/http-service.ts
//
// http-service-pool.yaml is a pool for it. It has to run where pod addresses can be reached, as in the cluster. Its Role
// in the pool's namespace:
//
//   rules:
//     - { apiGroups: [''], resources: [pods], verbs: [get, list, watch, patch, delete] }
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { PoolClient } from 'kube-idle-pool';
import { proxy, proxyUpgrade } from 'kube-idle-pool/proxy';

const { NAMESPACE = 'workers', SELECTOR = 'app=worker', HOST, PORT = '8080', WAIT_MS = '2000' } = process.env;

const pool = new PoolClient({ namespace: NAMESPACE, selector: SELECTOR, acquireTimeoutMs: Number(WAIT_MS) });
pool.on('warning', (error) => console.warn(error.message));
// A wrong account or namespace should fail the start, not the first request.
await pool.ready({ timeoutMs: 30_000 });

let isStopping = false;
const server = createServer((request, response) => {
  if (isStopping) response.setHeader('connection', 'close');
  void proxy(pool, request, response);
});
server.on('upgrade', (request, socket, head) => void proxyUpgrade(pool, request, socket, head));
// The handler comes first, because an unhandled SIGTERM would cut off the requests that have been taken.
const stopped = once(process, 'SIGTERM');
await once(server.listen(Number(PORT), HOST), 'listening');
console.log(`Listening on port ${(server.address() as AddressInfo).port}.`);

// These steps fit in a pod's default 30 s, with 5 s left for the deletes.
await stopped;
// Load balancers learn of the shutdown later than this process does, so it goes on taking requests for a moment.
isStopping = true;
await sleep(3000);
server.close();
console.log('Draining.');
// Closing the pool would turn away the requests that are waiting for a pod, so that comes last.
await Promise.race([once(server, 'close'), sleep(20_000, undefined, { ref: false })]);
await pool.close({ timeoutMs: 0 });
server.closeAllConnections();
