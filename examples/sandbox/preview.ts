// Shows each user the server that runs in their pod, WebSockets included.
//
// This is a server of its own because it needs an origin of its own. Its pages are written by the code in the pod. On
// the API's origin their scripts could call the API as the user, read the application's storage, and install a service
// worker that outlives the pod. Cookies ignore the port and can be set for a parent domain, so serve it under another
// domain, and not just on another port or subdomain.
import { createServer, type Server } from 'node:http';
import type { PoolSessions } from 'kube-idle-pool';
import { listProcesses, startProcess, stopProcess, waitForPort, writeFile } from 'kube-idle-pool/exec';
import type { PodTarget } from 'kube-idle-pool/exec';
import { proxy, proxyUpgrade } from 'kube-idle-pool/proxy';
import { refuseUpgrade, userOf } from './callers.js';
import { WORKSPACE } from './workspaces.js';

/** The one port that is previewed. The user's server has to listen on 0.0.0.0. */
export const PREVIEW_PORT = 5173;
const PROGRAM = '/tmp/preview';

/** Replaces the user's server with this program, and resolves once it listens. */
export async function startPreview(
  pod: PodTarget,
  program: Buffer,
  interpreter: string,
  timeoutMs: number,
): Promise<void> {
  if ((await listProcesses(pod)).some(({ name }) => name === 'preview')) await stopProcess(pod, 'preview');
  await writeFile(pod, PROGRAM, program);
  await startProcess(pod, 'preview', [interpreter, PROGRAM], {
    cwd: WORKSPACE,
    env: { PORT: String(PREVIEW_PORT) },
  });
  await waitForPort(pod, PREVIEW_PORT, { timeoutMs });
}

export function createPreviewServer(sessions: PoolSessions, port: number | string = PREVIEW_PORT): Server {
  // A tab that was left open neither starts a session nor keeps one alive.
  const podOf = (user: string) => sessions.for(user, { create: false, keepAlive: false });
  // The cookie is what the gateway knows the user by, so the code in the pod must not see it.
  const options = { port, headers: { cookie: null, 'x-user': null } };

  return createServer((request, response) => {
    const user = userOf(request);
    if (typeof user === 'number') response.writeHead(user).end();
    else void proxy(podOf(user), request, response, options);
  }).on('upgrade', (request, socket, head) => {
    const user = userOf(request);
    if (typeof user === 'number') refuseUpgrade(socket, user);
    else void proxyUpgrade(podOf(user), request, socket, head, options);
  });
}
