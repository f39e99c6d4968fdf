// A load balancer in front of the API server, which a test can make misbehave.
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { KubePodOps } from '../../../src/index.js';
import { loadKubeConfig } from './api.js';
import { onTestFinished } from './concurrent.js';

/** It cuts a connection after 20 s with no traffic. */
export async function behindBalancer() {
  const config = loadKubeConfig();
  const cluster = config.getCurrentCluster()!;
  const { hostname, port } = new URL(cluster.server);
  const sockets: Socket[] = [];
  let refusesUntil = 0;
  const balancer = createServer((client) => {
    if (performance.now() < refusesUntil) return void client.resetAndDestroy();
    const upstream = connect(Number(port || 443), hostname);
    const cut = () => [client, upstream].forEach((socket) => socket.destroy());
    client.setTimeout(20_000, cut).on('error', cut).pipe(upstream.on('error', cut)).pipe(client);
    sockets.push(client, upstream);
  });
  await once(balancer.listen(0, '127.0.0.1'), 'listening');
  const server = `https://127.0.0.1:${(balancer.address() as AddressInfo).port}`;
  Object.assign(cluster, {
    server,
    tlsServerName: cluster.tlsServerName ?? (hostname === '127.0.0.1' ? undefined : hostname),
  });
  const podOps = new KubePodOps({ kubeConfig: config });
  const dropAll = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => {
    podOps.close();
    balancer.close();
    dropAll();
  });
  return {
    podOps,
    /** The connections that are open carry nothing more, and neither end is told. New ones work. */
    goSilent: () => sockets.forEach((socket) => socket.setTimeout(0).unpipe()),
    /** Drops every connection, and refuses new ones for a while. */
    reset(refusesMs: number) {
      refusesUntil = performance.now() + refusesMs;
      dropAll();
    },
  };
}
