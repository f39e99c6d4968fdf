// A gateway to one session's server, by the library or by hand. It tells its parent its port, and its memory when asked.
import { KubePodOps, PoolClient, PoolSessions } from 'kube-idle-pool';
import { proxy } from 'kube-idle-pool/proxy';
import { createServer, request as send, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { kubeConfig } from '../../test/cluster/harness/api.js';

const { namespace, selector, way, port } = JSON.parse(process.argv[2]!);
const box = new PoolSessions(
  new PoolClient({ namespace, selector, podOps: new KubePodOps({ kubeConfig }) }),
).for('ann');
const host = await box.use(({ ip }) => ip);

const ways: Record<string, RequestListener> = {
  proxy: (request, response) => proxy(box, request, response, { port }),
  tunnel: (request, response) => proxy(box, request, response, { port, tunnel: true }),
  // The least that passes a request on. It knows the address already, holds no session and drops no header.
  pipe(request, response) {
    const { method, url: path, headers } = request;
    request.pipe(
      send({ host, port, method, path, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode!, reply.headers)),
      ),
    );
  },
};
const server = createServer(ways[way]).listen(0, '127.0.0.1', () =>
  process.send!((server.address() as AddressInfo).port),
);
server.keepAliveTimeout = 0;

let peak = 0;
process.on('message', () => {
  process.send!({ peak, now: (peak = process.memoryUsage.rss()) });
});
setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 10);
process.on('disconnect', () => process.exit());
