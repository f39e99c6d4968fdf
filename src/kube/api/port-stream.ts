// One TCP connection to a port of a pod, carried by its own WebSocket to the API server.
import { Duplex } from 'node:stream';
import type { PodRef } from '../../model/pod-ops.js';
import { namespacedPath, unanswered, type Access } from '../http/api-call.js';
import type { ApiServer } from '../http/api-server.js';
import { openWebSocket } from './websocket.js';

const PROTOCOL = 'v4.channel.k8s.io';
/** Each message starts with the number of its channel. Channel 1 carries the kubelet's error messages. */
const DATA_CHANNEL = 0;
const MAX_REASON_CHARACTERS = 2000;
/** The code of a WebSocket that ended with no closing handshake. */
const CUT = 1006;

export interface PodPort extends PodRef {
  readonly port: number;
}

export function requestFor(target: PodPort): Access & { path: string } {
  const access: Access = { ...target, verb: 'get', alsoNeeds: 'create', resource: 'pods/portforward' };
  return { ...access, path: `${namespacedPath(access, target)}?ports=${target.port}` };
}

/**
 * The protocol cannot close one direction alone, so ending the stream closes both, after what was written. If the
 * connection fails, the stream gives all the data that came and then the error. It is dropped when `signal` aborts.
 */
export async function connectPort(api: ApiServer, target: PodPort, signal: AbortSignal): Promise<Duplex> {
  const request = requestFor(target);
  let failure: Error | undefined;
  let reason = '';
  const onSilence = (error: Error): void => void (failure = error);
  const { socket, send } = await openWebSocket(api, { ...request, protocols: [PROTOCOL], onSilence }, signal);

  const stream: Duplex = new Duplex({
    allowHalfOpen: false,
    // With this, `read` is called only once all that came has been taken.
    readableHighWaterMark: 0,
    read: () => void (failure ? stream.destroy(failure) : socket.resume()),
    write: (data: Buffer, _, done) => void send(DATA_CHANNEL, data).then(() => done()),
    final(done) {
      socket.close();
      done();
    },
    destroy(error, done) {
      socket.terminate();
      done(error);
    },
  });

  // Each channel's first two bytes are the port's number, and not data.
  const toSkip = [2, 2];
  socket.on('message', (message: Buffer) => {
    const channel = message[0] ?? DATA_CHANNEL;
    const skip = Math.min(toSkip[channel] ?? 0, message.length - 1);
    if (skip > 0) toSkip[channel]! -= skip;
    const data = message.subarray(1 + skip);
    if (channel !== DATA_CHANNEL) reason = (reason + data.toString()).slice(0, MAX_REASON_CHARACTERS);
    else if (data.length > 0 && !stream.push(data)) socket.pause();
  });
  socket.on('close', (code) => {
    if (reason || code === CUT) failure ??= unanswered(request, reason.trim() || 'the connection was cut');
    if (!failure) stream.push(null);
    else if (stream.readableLength === 0) stream.destroy(failure);
  });
  return stream;
}
