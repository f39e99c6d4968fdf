// Listens on loopback, and carries each connection to the pod over its own WebSocket to the API server.
import createDebug from 'debug';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { formatUrl, resolvePort } from '../../model/address.js';
import { messageOf, PoolConfigError, statusOf } from '../../model/errors.js';
import { expectOptions } from '../../model/input/expect.js';
import type { Lease } from '../../model/lease.js';
import type { PodRef } from '../../model/pod-ops.js';
import { expectAccess, isHandle, type HeldPod, type PodTarget } from '../../model/pod-target.js';
import { onAbort } from '../../model/async/time.js';
import { namespacedPath, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import type { Tunnel } from './tunnel.js';
import { openWebSocket, type Upgrade } from './websocket.js';

const debug = createDebug('kube-idle-pool:port-forward');

const LOOPBACK = '127.0.0.1';
const PROTOCOL = 'v4.channel.k8s.io';
/** Each message starts with the number of its channel. Channel 1 carries the kubelet's error messages. */
const DATA_CHANNEL = 0;

interface Target extends PodRef {
  readonly port: number;
}

function requestFor(target: Target): Access & { path: string } {
  const access: Access = { ...target, verb: 'get', alsoNeeds: 'create', resource: 'pods/portforward' };
  return { ...access, path: `${namespacedPath(access, target)}?ports=${target.port}` };
}

export async function forwardPort(
  api: ApiServer,
  pod: PodTarget,
  port: number | string | undefined,
): Promise<Tunnel> {
  if (!isHandle(pod)) return (await openTunnel(api, pod, port)).tunnel;
  return new Promise((resolve, reject) => {
    const work = async (session: HeldPod): Promise<void> => {
      const { tunnel, closed } = await openTunnel(api, session, port);
      resolve(tunnel);
      await closed;
    };
    pod.use(work).catch(reject);
  });
}

/** Any object with a lease's `ended` will do, such as a wrapper around one. */
function onEnd(pod: HeldPod & Partial<Pick<Lease, 'ended'>>, callback: () => void): void {
  if (typeof pod?.ended?.then === 'function') void pod.ended.then(callback);
  else expectAccess(pod).hold.onEnd(callback);
}

async function openTunnel(
  api: ApiServer,
  pod: HeldPod,
  podPort: number | string | undefined,
): Promise<{ tunnel: Tunnel; closed: Promise<void> }> {
  const closing = new AbortController();
  const stop = (): void => closing.abort();
  onEnd(pod, stop);
  const target: Target = { namespace: pod.namespace, name: pod.name, port: resolvePort(pod.pod, podPort) };
  await checkAccess(api, target).catch((error: unknown) => {
    if (!closing.signal.aborted) throw error;
  });
  if (closing.signal.aborted) {
    throw new PoolConfigError(
      `The lease on pod ${target.name} is over. Open a tunnel while the pod is held.`,
    );
  }

  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => socket.destroy());
    relay(api, target, socket, closing.signal).catch((error: unknown) => {
      debug('no connection to %s:%d: %s', target.name, target.port, messageOf(error));
      socket.destroy();
    });
  });
  await once(server.listen(0, LOOPBACK), 'listening');
  server.on('error', (error) => debug('cannot accept a connection: %s', error.message));
  const { port } = server.address() as AddressInfo;
  const closed = new Promise<void>((resolve) => server.once('close', resolve));
  void closed.then(onAbort(api.closed, stop));
  onAbort(closing.signal, () => server.close());

  const close = (): Promise<void> => {
    stop();
    return closed;
  };
  const tunnel: Tunnel = {
    port,
    url(path = '/', options = {}) {
      const { scheme = 'http' } = expectOptions('options', options, ['scheme']);
      return formatUrl(scheme, LOOPBACK, port, path);
    },
    close,
    [Symbol.asyncDispose]: close,
  };
  return { tunnel, closed };
}

/**
 * Makes a missing permission fail `portForward()` itself, and not some later connection. It sends the request without
 * the WebSocket upgrade. The API server authorises that as usual and then answers 400, so the pod sees no connection.
 */
async function checkAccess(api: ApiServer, target: Target): Promise<void> {
  try {
    await api.call({ ...requestFor(target), method: 'GET' });
  } catch (error) {
    if (statusOf(error) !== 400) throw error;
  }
}

async function relay(api: ApiServer, target: Target, socket: Socket, closing: AbortSignal): Promise<void> {
  const dropped = new AbortController();
  const drop = (): void => dropped.abort();
  const unsubscribe = onAbort(closing, () => {
    drop();
    socket.destroy();
  });
  socket.once('close', drop);
  const upgrade: Upgrade = {
    ...requestFor(target),
    protocols: [PROTOCOL],
    onSilence: (error) => debug('%s', error.message),
  };
  const { socket: remote, send } = await openWebSocket(api, upgrade, dropped.signal).catch(
    (error: unknown) => {
      unsubscribe();
      throw error;
    },
  );
  // From here on the local socket's close starts a clean close, which delivers what the client wrote last.
  socket.off('close', drop);

  let openEnds = 2;
  const onEndClosed = (): void => {
    if (--openEnds === 0) unsubscribe();
  };
  // Each channel's first two bytes are the port's number, and not data.
  const toSkip = [2, 2];
  remote.on('message', (message: Buffer) => {
    const channel = message[0] ?? DATA_CHANNEL;
    const skip = Math.min(toSkip[channel] ?? 0, message.length - 1);
    if (skip > 0) toSkip[channel]! -= skip;
    const data = message.subarray(1 + skip);
    if (data.length === 0) return;
    if (channel !== DATA_CHANNEL) debug('%s:%d says: %s', target.name, target.port, data);
    else if (socket.writable && !socket.write(data)) remote.pause();
  });
  remote.on('close', () => {
    onEndClosed();
    socket.end();
  });
  socket.on('drain', () => remote.resume());
  socket.on('data', (data) => {
    socket.pause();
    void send(DATA_CHANNEL, data).then(() => socket.resume());
  });
  // The protocol cannot close one direction alone. A paused WebSocket would never read the answer to its close.
  socket.on('close', () => {
    onEndClosed();
    remote.resume();
    remote.close();
  });
  remote.resume();
}
