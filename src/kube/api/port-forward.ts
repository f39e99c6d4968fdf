// Listens on loopback, and carries each connection to the pod over its own WebSocket to the API server.
import createDebug from 'debug';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { formatUrl, resolvePort } from '../../model/address.js';
import { messageOf, PoolConfigError, statusOf } from '../../model/errors.js';
import { expectOptions } from '../../model/input/expect.js';
import type { Lease } from '../../model/lease.js';
import { accessOf } from '../../model/pod-access.js';
import { expectAccess, isHandle, type HeldPod, type PodTarget } from '../../model/pod-target.js';
import { onAbort } from '../../model/async/time.js';
import type { ApiServer } from '../http/api-server.js';
import { connectPort, requestFor, type PodPort } from './port-stream.js';
import type { Tunnel } from './tunnel.js';

const debug = createDebug('kube-idle-pool:port-forward');

const LOOPBACK = '127.0.0.1';
const WARNING_GAP_MS = 10_000;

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
  const target: PodPort = { namespace: pod.namespace, name: pod.name, port: resolvePort(pod.pod, podPort) };
  await checkAccess(api, target).catch((error: unknown) => {
    if (!closing.signal.aborted) throw error;
  });
  if (closing.signal.aborted) {
    throw new PoolConfigError(
      `The lease on pod ${target.name} is over. Open a tunnel while the pod is held.`,
    );
  }

  const report = failureReporter(pod, closing.signal);
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => socket.destroy());
    void relay(api, target, socket, { closing: closing.signal, report });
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
 * A local socket can only be closed, so the reason goes to the pool's `warning` event. A client that polls a port
 * fails many times in the same way, so a tunnel warns at most once in a while.
 */
function failureReporter(pod: HeldPod, closing: AbortSignal): (error: unknown) => void {
  let warnedAt = -Infinity;
  return (error) => {
    debug('a connection to %s failed: %s', pod.name, messageOf(error));
    if (closing.aborted || performance.now() - warnedAt < WARNING_GAP_MS) return;
    warnedAt = performance.now();
    accessOf(pod)?.client.warn(error);
  };
}

/**
 * Makes a missing permission fail `portForward()` itself, and not some later connection. It sends the request without
 * the WebSocket upgrade. The API server authorises that as usual and then answers 400, so the pod sees no connection.
 */
async function checkAccess(api: ApiServer, target: PodPort): Promise<void> {
  try {
    await api.call({ ...requestFor(target), method: 'GET' });
  } catch (error) {
    if (statusOf(error) !== 400) throw error;
  }
}

async function relay(
  api: ApiServer,
  target: PodPort,
  socket: Socket,
  { closing, report }: { closing: AbortSignal; report: (error: unknown) => void },
): Promise<void> {
  const dropped = new AbortController();
  const drop = (): void => dropped.abort();
  const unsubscribe = onAbort(closing, () => {
    drop();
    socket.destroy();
  });
  const localClosed = new Promise((resolve) => socket.once('close', resolve));
  try {
    socket.once('close', drop);
    const remote = await connectPort(api, target, dropped.signal);
    // From here on the local socket's close starts a clean close, which delivers what the client wrote last.
    socket.off('close', drop);
    remote.on('error', report);
    socket.pipe(remote, { end: false }).pipe(socket, { end: false });
    void localClosed.then(() => remote.unpipe().resume().end());
    await new Promise((resolve) => remote.once('close', resolve));
    socket.end().resume();
    await localClosed;
  } catch (error) {
    if (!dropped.signal.aborted) report(error);
    socket.destroy();
  } finally {
    unsubscribe();
  }
}
