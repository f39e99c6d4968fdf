// Follows redirects as kubectl does, except where that would lose a write or expose the credentials.
import type { IncomingMessage } from 'node:http';
import { requestError } from '../../model/message-parts.js';
import type { Agents } from './agents.js';
import { describeAccess, type ApiCall } from './api-call.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/** Where to repeat the request, or `undefined` if the reply is not a redirect. `visited` ends with the latest URL. */
export function redirectTarget(
  call: ApiCall,
  { statusCode: status = 0, headers: { location } }: IncomingMessage,
  visited: readonly URL[],
  { pinsAuthority }: Agents,
): URL | undefined {
  const from = visited.at(-1);
  if (!from || !REDIRECTS.includes(status) || !location || !URL.canParse(location, from.href))
    return undefined;
  const to = new URL(location, from);
  const refuse = (why: string): never => {
    throw requestError(
      describeAccess(call),
      `HTTP ${status} redirects to ${to.origin}, ${why}. ` +
        "Set the kubeconfig's `server` to the API server's own URL.",
      { status },
    );
  };
  if (visited.length >= MAX_REDIRECTS) refuse(`and that makes ${MAX_REDIRECTS} redirects in a row`);
  // Go repeats such a write as a GET, whose reply would pass for a write that succeeded.
  if (status < 307 && call.method !== 'GET') refuse('which would turn this write into a read');
  if (to.protocol !== from.protocol) refuse('which has another scheme');
  if (to.hostname !== from.hostname && !pinsAuthority)
    refuse('which is another host, and no `certificate-authority` can vouch for it');
  // An API server that has moved keeps the request's path. A gateway's sign-on service does not.
  if (to.origin !== from.origin && !to.pathname.endsWith(call.path.replace(/\?.*/, '')))
    refuse('with another path, so it may be a login page');
  return to;
}
