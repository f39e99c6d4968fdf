// The smallest command, through the library and on a bare WebSocket.
import { exec, type HeldPod } from 'kube-idle-pool/exec';
import { once } from 'node:events';
import type { RequestOptions } from 'node:https';
import { createSecureContext } from 'node:tls';
import { WebSocket } from 'ws';
import { kubeConfig, podsPath } from '../../test/cluster/harness/api.js';
import { timed, type Contender } from './timing.js';

export const ECHO = ['echo', 'hello'];
export const HELLO = 'hello\n';

/** It has a `timeoutMs`, as a careful caller's command does. */
export const echo = async (pod: HeldPod) => (await exec(pod, ECHO, { timeoutMs: 30_000 })).stdout;

/** The yardstick: a new stream that runs `echo` with no shell around it, timed until its status arrives. */
export async function bareEcho({ namespace, name }: HeldPod): Promise<Contender> {
  const credentials: RequestOptions = {};
  await kubeConfig.applyToHTTPSOptions(credentials);
  const { ca, cert, key, headers } = credentials;
  const options = {
    headers: headers as Record<string, string>,
    secureContext: createSecureContext({ ca, cert, key }),
  };
  const query = `container=worker&stdout=true&stderr=true&command=${ECHO.join('&command=')}`;
  const url = `${kubeConfig.getCurrentCluster()!.server}${podsPath(namespace)}/${name}/exec?${query}`;
  async function call() {
    const socket = new WebSocket(url, 'v5.channel.k8s.io', options);
    let stdout = '';
    socket.on('message', (message: Buffer) => {
      if (message[0] === 1) stdout += message.subarray(1).toString();
      if (message[0] === 3 && message.length > 1) socket.emit('status');
    });
    await once(socket, 'status');
    socket.terminate();
    return stdout;
  }
  return () => timed(call, HELLO);
}
